"""A game's setup and moves."""

import re

from indexer.games.go.moves import COLOURS
from indexer.games.go.sgf import terms
from indexer.games.go.sgf.syntax import TAGS, Property, main_line
from indexer.games.record import Record, Unplayable, name_of

Stone = tuple[str, str]
"""A colour and a point."""

_CYBERORO = (("EV", "TE"), ("DT", "RD"), ("KM", "KO"), ("HA", "HD"))
_SPELLED_OUT = {r"\r\n": "\n", r"\r": "\n", r"\n": "\n", r"\t": " "}


def read(text: str) -> Record | None:
    record = Record("go", ("", ""))
    # Fox's server hands its files out with the line ends spelled out.
    text = re.sub(r"(?<=[^\\]\])(\\r\\n)+", "\n", text)
    if "AP[foxwq" in text:
        text = re.sub(r"\\r\\n|\\.", lambda escape: _SPELLED_OUT.get(escape[0], escape[0]), text)
    try:
        if (line := main_line(text, record.warnings)) is None:
            return None
        _fill(record, line)
    except Unplayable as fault:
        record.fault = str(fault)
    return record


def _fill(record: Record, line: list[Property]) -> None:
    root = {one.name: one.text for one in reversed(line) if one.name not in ("B", "W", "C", "TX")}
    black, white = (name_of(root.get(f"P{c}", ""), root.get(f"{c}N", "")) for c in COLOURS)
    record.names = black, white
    if root.get("GM", "1") not in ("", "1"):
        raise Unplayable(f"it is not Go, but SGF's game {root['GM'][:20]}")
    ours = "AU" in root and re.fullmatch("[0-9a-f]{64}", root.get("GN", ""))
    fox = any(re.search("foxwq|野狐", one.value) for one in line if one.name in ("AP", "PC"))
    if not ours:
        root = _in_usual_names(root, fox)
    record.tags = {tag: root[name] for name, tag in TAGS.items() if root.get(name, "").strip("?")}
    if ours:
        record.tags["SourceId"] = root["GN"]
    width, _, height = (root.get("SZ") or "19").partition(":")
    record.options = {
        "board-width": int(terms.number(width, "SZ")),
        "board-height": int(terms.number(height or width, "SZ")),
        "komi": terms.komi(root.get("KM") or "0"),
    }
    if rules := terms.rule_set(root.get("RU", "")):
        record.options["rules"] = rules
        del record.tags["Rules"]
    if not ours:
        terms.mend_komi(record, fox)
    moves = _place_handicap(record, line, int(terms.number(root.get("HA") or "0", "HA")))
    _alternate(record, moves)
    terms.read_result(record, root.get("RE", ""))
    if not ours:
        terms.check_whole_komi(record, fox, root.get("HA"))


def _in_usual_names(root: dict[str, str], fox: bool) -> dict[str, str]:
    """Another program's RN is not ours, which holds the GN of the game's first record."""
    found = {} if "GM" in root else {name: root[own] for name, own in _CYBERORO if own in root}
    if fox and root.get("TC", "").strip("0") and "TT" in root:
        found["OT"] = f"{root['TC']}x{root['TT']} byo-yomi"
    return found | root | {"RN": root.get("GN", "")}


def _place_handicap(record: Record, line: list[Property], handicap: int) -> list[Stone]:
    """Returns the moves that follow it."""
    stones: list[str] = []
    moves: list[Stone] = []
    for name, value in line:
        value = "".join(value.split())
        if value and (name in ("AW", "AE") or (name == "AB" and moves)):
            raise Unplayable("it sets up stones that are no handicap")
        if name == "AB":
            stones += _points(value)
        elif name in ("B", "W"):
            moves.append((name, "" if value.lower() == "pass" else value))
    if not stones and handicap > 1:
        # Servers with free placement record the handicap as Black's first moves.
        if [colour for colour, _ in moves[:handicap]] == ["B"] * handicap:
            stones, moves = [point for _, point in moves[:handicap]], moves[handicap:]
        elif not moves or moves[0][0] == "W":
            record.options["handicap"] = handicap
            return moves
    if handicap > 1 and handicap != len(stones):
        record.warnings.append(f"its HA is {handicap}, but it sets up {len(stones)} stones")
    if stones:
        record.options |= {"handicap": len(stones), "black-stones": stones}
    return moves


def _alternate(record: Record, moves: list[Stone]) -> None:
    turn, missing = int("handicap" in record.options), []
    for colour, point in moves:
        if colour != COLOURS[turn]:
            record.moves.append(f";{COLOURS[turn]}[]".encode())
            missing.append(str(len(record.moves)))
        if not re.fullmatch("([a-z]{2})?", point):
            raise Unplayable(f"move {len(record.moves) + 1} is {point[:20]}, which is no point")
        record.moves.append(f";{colour}[{point}]".encode())
        turn = 1 - COLOURS.index(colour)
    if missing:
        which = ", ".join(missing[:5]) + ", ..." * (len(missing) > 5)
        record.warnings.append(f"a side is left out, so a pass is supplied as move {which}")


def _points(listed: str) -> list[str]:
    """One point, or a rectangle of them."""
    if not re.fullmatch("[a-z]{2}:[a-z]{2}", listed):
        return [listed] if listed else []
    left, top, _, right, bottom = map(ord, listed)
    return [chr(x) + chr(y) for x in range(left, right + 1) for y in range(top, bottom + 1)]
