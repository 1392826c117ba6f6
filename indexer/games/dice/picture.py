"""The die, and how far each seat has come."""

from indexer.games.svg import BLUE, INK, PAPER, RED, Picture, disc, label, tag

STAGES = {".": "to commit", "c": "committed", "r": "revealed", "x": "left"}

_FAINT = "#b3a78f"
_SEATS = {".": (_FAINT, "none"), "c": (PAPER, BLUE), "r": (BLUE, BLUE), "x": (RED, RED)}


def draw(position: str) -> Picture:
    seats, modulo, outcome = position.split(" ")
    look = {"rx": 26, "fill": "#fff", "stroke": INK, "stroke_width": 3}
    parts = [tag("rect", "", x=100, y=50, width=160, height=160, **look)]
    face = "?" if outcome == "-" else outcome
    parts.append(label(180, 130, face, min(84, 230 // len(face)), INK if face != "?" else _FAINT))
    parts.append(label(180, 240, f"0 to {int(modulo) - 1}", 17))
    step = min(40, 320 // len(seats))
    for seat, stage in enumerate(seats):
        x = 180 + step * (seat - (len(seats) - 1) / 2)
        parts.append(
            disc(x, 288, step * (0.12 if stage == "." else 0.3), *_SEATS[stage], step * 0.12)
        )
    counts = (f"{seats.count(stage)} {word}" for stage, word in STAGES.items() if stage in seats)
    parts.append(label(180, 326, ", ".join(counts), 13, "#6b5d49"))
    return Picture(360, 360, PAPER, parts)
