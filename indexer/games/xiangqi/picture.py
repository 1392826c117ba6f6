"""The board, with each piece's character and its letter in WXF."""

from indexer.games.svg import BLUE, INK, PAPER, RED, WOOD, Grid, Picture, disc, label, line, tag
from indexer.games.xiangqi.board import FILES, grid
from indexer.games.xiangqi.notation import LETTERS

# Strokes of 帅仕相兵, 将士象卒 and 马车炮 in a square of 20: many machines have no such font.
_STROKES = {
    "K": "M2 4V13M6 1V12Q6 17 2 19M10 15V6H18V14H16.5M14 1V19",
    "A": "M6 1Q4 7 1 10M4 7V19M7 8H19M13 1V18M8 18H18",
    "B": "M1 6H9M5 1V19M5 6Q4 12 1 15M5 9L8 12M11 19V2H18V19M11 7H18M11 12H18M11 17H18",
    "P": "M16 1L5 3V13M5 7H17M13 7V13M1 13H19M7 15L3 19M13 15L17 19",
    "k": "M5 1V19M1 5L3 8M1 15L5 12M13 1L8 5M12 3H18Q15 8 8 10M11 5L13 7M7 12H19M16 9V19H13"
    "M10 14L12 16",
    "a": "M1 8H19M10 1V18M3 18H17",
    "b": "M8 0L3 5M7 2H13L11 5M4 5H16V9H4ZM10 5Q9 10 2 12M8 10Q13 14 11 19H8M10 12L2 15M11 15L2 19"
    "M17 11L12 13M12 11Q14 16 19 18",
    "p": "M10 0V3M2 4H18M7 5Q6 9 2 11M6 8L9 10M14 5Q13 9 10 11M13 8L18 11M1 14H19M10 12V20",
    "n": "M3 2H14L13 10M6 5L5 10H18Q18 17 16 19H12M1 15H14",
    "r": "M2 4H18M9 1L4 10H17M1 15H19M11 7V20",
    "c": "M1 6V10M8 5L6 8M4 1V11Q4 16 1 19M4 13L7 16M12 1L9 7M11 4H18V13H16M11 8H14.5V12H11"
    "M11 8V18H19V16",
}
_KINDS = ("general", "advisor", "elephant", "horse", "chariot", "cannon", "soldier")
_NAMES = dict(zip("kabnrcp", _KINDS, strict=True))


def draw(position: str, last: str, turned: bool) -> Picture:
    points = Grid(9, 10, 50, 48, turned)

    def at(file: int, rank: int) -> tuple[float, float]:
        return points.at(file, 9 - rank)

    parts: list[str] = []
    for rank in range(10):
        parts += line(*at(0, rank), *at(8, rank)), label(12, at(0, rank)[1], str(rank), 14)
    for file in range(9):
        spans = [(0, 9)] if file in (0, 8) else [(0, 4), (5, 9)]
        parts += (line(*at(file, low), *at(file, high)) for low, high in spans)
        parts.append(label(at(file, 0)[0], points.size[1] - 13, FILES[file], 14))
    for low in (0, 7):
        parts += line(*at(3, low), *at(5, low + 2)), line(*at(5, low), *at(3, low + 2))
    for point, radius in ((last[:2], 7), (last[2:4], 26.5)):
        if point:
            parts.append(disc(*at(FILES.index(point[0]), int(point[1])), radius, BLUE))
    spots = []
    for row, pieces in enumerate(grid(position)):
        for file, piece in enumerate(pieces):
            holds = ""
            if piece != ".":
                side, colour = ("red", RED) if piece.isupper() else ("black", INK)
                (x, y), holds = points.at(file, row), f"{side} {_NAMES[piece.lower()]}"
                parts.append(disc(x, y, 23, PAPER, colour, 2))
                parts.append(_character(x, y - 6, piece, colour))
                parts.append(label(x, y + 13.5, LETTERS[piece.lower()], 14, colour))
            spots.append(points.spot(f"{FILES[file]}{9 - row}", file, row, holds))
    return Picture(*points.size, WOOD, parts, spots)


def _character(x: float, y: float, piece: str, colour: str) -> str:
    strokes = _STROKES.get(piece) or _STROKES[piece.lower()]
    pen = {"stroke": colour, "stroke_width": 1.6, "stroke_linecap": "round", "fill": "none"}
    return tag("path", "", d=strokes, transform=f"translate({x - 11} {y - 11}) scale(1.1)", **pen)
