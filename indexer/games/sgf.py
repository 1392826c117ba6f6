"""Go in SGF: the writer, and a reader for files as servers and editors really write them.

sgfmill's reader gives up on a game at its first stray byte or unescaped bracket.
"""

import json
import re
import unicodedata
import warnings
from collections import defaultdict
from collections.abc import Iterator, Mapping
from datetime import datetime
from fractions import Fraction
from typing import NamedTuple

from indexer.games.goban import COLOURS, SCORE, Setup, outcome_of, read_node
from indexer.games.record import Record, RecordFormat, Sheet, Syntax, Unplayable, name_of
from indexer.text import printable

# From Python 3.12 on, compiling it warns of an escape in one of its docstrings.
with warnings.catch_warnings(action="ignore", category=SyntaxWarning):
    from sgfmill import sgf_grammar as sgf_grammar

MEDIA_TYPE = "application/x-go-sgf"

_TAGS = {
    "EV": "Event",
    "PC": "Site",
    "DT": "Date",
    "RO": "Round",
    "RU": "Rules",
    "BR": "BlackRank",
    "WR": "WhiteRank",
    "BT": "BlackTeam",
    "WT": "WhiteTeam",
    "TM": "TimeControl",
    "OT": "Overtime",
    "ON": "Opening",
    "GC": "Comment",
    "SO": "Source",
    "AN": "Annotator",
    "US": "User",
    "CP": "Copyright",
    "RN": "GameName",
}
"""The tag for each property that describes the game. RN is our own."""
_RULE_NAMES = {
    "chinese": "Chinese",
    "japanese": "Japanese",
    "aga": "AGA",
    "tromp-taylor": "Tromp-Taylor",
}
_ENDING_NAMES = {"concession": "Resign", "timeout": "Time", "forfeit": "Forfeit"}


def write(game: Sheet) -> str:
    """BN, WN, BK, WK, BE, WE, FT, ET, AU, LT and TX are properties of our own."""
    goban, handicap, komi, rules = Setup.of(game.options)
    stones = [goban.sgf(point) for point in handicap]
    root: dict[str, str | None] = {
        "FF": "4",
        "GM": "1",
        "CA": "UTF-8",
        "SZ": str(goban.width) + f":{goban.height}" * (goban.height != goban.width),
        "KM": str(komi),
        "HA": str(len(stones)) if len(stones) > 1 else None,
        "GN": game.id,
        "PB": game.player(0),
        "PW": game.player(1),
        "RE": _result(game),
    }
    root |= {} if game.imported else _game_info(game)
    root |= {name: game.tags[tag] for name, tag in _TAGS.items() if tag in game.tags}
    if rules:
        root["RU"] = _RULE_NAMES[rules]
    for colour, seat in zip(COLOURS, game.seats, strict=True):
        root |= {f"{colour}K": seat.key} if game.by_name else {f"{colour}N": seat.name}
        root[f"{colour}E"] = None if seat.rating is None else str(seat.rating)
    root |= {"FT": _time(game.first_time), "ET": _time(game.last_time)}
    root |= {"AU": game.auth, "LT": game.head}
    setup = "AB" + "".join(f"[{point}]" for point in stones) + "PL[W]" if stones else ""
    return "\n".join([f"({_node(root)}{setup}", *_nodes(game), ")\n"])


def _game_info(game: Sheet) -> dict[str, str | None]:
    """Of a game that was played on the chain."""
    days = dict.fromkeys(f"{time:%Y-%m-%d}" for time in (game.first_time, game.last_time) if time)
    found: dict[str, str | None] = {"DT": ",".join(days) or None}
    for colour, seat in zip(COLOURS, game.seats, strict=True):
        found[f"{colour}R"] = None if seat.rating is None else str(seat.rating)
    if game.clock:
        type, seconds = game.clock
        found |= {"TM": "0", "OT": f"{seconds} simple"} if type == "fixed" else {"TM": str(seconds)}
    return found


def _nodes(game: Sheet) -> Iterator[str]:
    remarks = defaultdict(list)
    for ply, data in game.remarks:
        if comment := _comment(data):
            remarks[ply].append(_node({"C": comment}))
    yield from remarks[0]
    for ply, move in enumerate(game.moves, 1):
        point = "" if move.notation == "pass" else move.data[3:5].decode()
        txid = move.txid.hex() if game.head else None
        yield _node({COLOURS[move.seat]: point, "TX": txid, "C": _comment(move.data)})
        yield from remarks[ply]


def _comment(data: bytes) -> str | None:
    """That of a node, or else all of the data, as with a word at a concession."""
    node = read_node(data)
    text = sgf_grammar.text_value(node.comment) if node else data
    return "\n".join(map(printable, text.decode(errors="replace").split("\n"))) or None


def _node(properties: Mapping[str, str | None]) -> str:
    given = ((name, value) for name, value in properties.items() if value is not None)
    return ";" + "".join(f"{name}[{_escape(value)}]" for name, value in given)


def _escape(value: str) -> str:
    """An opening bracket too, which a reader could take for the start of a property."""
    return value.replace("\\", "\\\\").replace("]", "\\]").replace("[", "\\[")


def _time(time: datetime | None) -> str | None:
    return f"{time:%Y-%m-%dT%H:%M:%SZ}" if time else None


def _result(game: Sheet) -> str | None:
    if game.outcome is None:
        return None
    if game.outcome.winner is None:
        return "0"
    return (
        game.outcome.score
        or f"{COLOURS[game.outcome.winner]}+{_ENDING_NAMES.get(game.ending or '', '')}"
    )


# Reading: the properties of a game's main line

_ROOT = "GM|FF|SZ|CA|AP|PB|PW|KM|EV|DT|RE|TE|GN|HA|RU"
_START = re.compile(r"\(\s*+(?:;[\s;]*+\S?[A-Za-z]++|\S?[A-Z]{2})\s*\[(?!%)")
_MOVE = re.compile(r";\s*+[BW]\[[a-z]{2}\]")
# Unlike _START, it finds no variation.
_ROOT_NODE = re.compile(rf"\(\s*+;?\s*+(?:[A-Z]{{1,2}}\[[^\]]{{0,200}}\]\s*){{0,8}}?(?:{_ROOT})\[")
# What shows, outside any brackets, that a game has lost its beginning.
_HEADLESS = re.compile(rf"{_MOVE.pattern}|[;\]]\s*+(?:{_ROOT})\[")
_AFTER_HEADLESS = re.compile(rf"{_ROOT_NODE.pattern}|(?<=\))\s*+;?\s*+(?:{_ROOT})\[")
_NEXT_GAME = rf"^\(\s*+;?\s*+(?:{_ROOT})\["
_DAMAGED = rf"[A-Z][^\s\]]\[|(?:{_ROOT}|BR|WR)[^\[\]]{{0,200}}+\]"
# A bracket that nothing of SGF's follows is part of the value, as in PB[Ann [3d]].
_CLOSE = rf"\](?=[^\s\]]?\s*+(?:[;()\[]|[A-Za-z]{{1,64}}+\s*+\[|\Z|{_DAMAGED}))"
_TOKEN = re.compile(
    rf"(?P<next>{_NEXT_GAME})|(?P<mark>[;()])"
    rf"|(?:(?P<name>[A-Za-z]{{1,64}}+)\s*+)?"
    rf"\[(?P<value>(?:[^\\\]\n]++|\\.|\n(?!{_NEXT_GAME})|(?!{_CLOSE})\])*+)\]?|(?P<stray>\S)",
    re.DOTALL | re.MULTILINE,
)
# Where a damaged byte has taken a closing bracket with it.
_RUN_TOGETHER = re.compile(
    rf"(?<![A-Z])({_ROOT}|AB|{'|'.join(_TAGS)})\[|;([BW])\[(?=[a-z]{{2}}\Z)",
)
_ROOT_PROPERTY = re.compile(rf"(?<![A-Za-z])(?:{_ROOT})\[")
_ESCAPE = re.compile(r"((?:\\u[0-9a-fA-F]{4})++)|\\.", re.DOTALL)
_PLAYER = re.compile(r"[;\]]\s*P[BW]\[")


class Property(NamedTuple):
    name: str
    value: str
    """Still escaped."""

    @property
    def text(self) -> str:
        value = _ESCAPE.sub(_from_json, self.value)
        raw = sgf_grammar.simpletext_value(value.encode(errors="replace"))
        return str(raw.decode(errors="replace").strip())


def _from_json(escape: re.Match[str]) -> str:
    """Servers such as Fox leave JSON's escapes of characters in their files."""
    return json.loads(f'"{escape[1]}"').replace("\\", "\\\\") if escape[1] else escape[0]


def _game_end(text: str, start: int) -> int:
    """At its last bracket, or where the next game begins if that is missing."""
    first, depth = _START.search(text, start), 1
    if headless := _HEADLESS.search(text, start, first.start() if first else len(text)):
        # Its variations are no games.
        following = _AFTER_HEADLESS.search(text, headless.end())
        return following.start() if following else len(text)
    if first is None:
        return len(text)
    for token in _TOKEN.finditer(text, first.start() + 1):
        if token["next"]:
            return token.start()
        depth += {"(": 1, ")": -1}.get(token["mark"], 0)
        if not depth:
            # Moves with no root of their own are this game's, which was closed too soon.
            following = _START.search(text, token.end())
            rest = text[token.end() : following.start() if following else len(text)]
            if not _MOVE.search(rest) or _ROOT_PROPERTY.search(rest):
                return token.end()
            following = _AFTER_HEADLESS.search(text, token.end())
            return following.start() if following else len(text)
    return len(text)


def _main_line(text: str, notes: list[str]) -> list[Property] | None:
    """Each value in order, with `notes` of what was mended. None if the text holds no game."""
    first = _START.search(text)
    if _HEADLESS.search(text, 0, first.start() if first else len(text)):
        raise Unplayable(
            "it is not well-formed SGF (its moves lie outside any brackets): "
            'if only its first "(" is missing, put that back'
        )
    if first is None:
        return None
    found: list[Property] = []
    name, branched = "", False
    # The main line takes the first of all variations, so it ends at the first closing bracket.
    for token in _TOKEN.finditer(text, first.start() + 1):
        branched |= token["mark"] == "("
        if token["mark"] == ")":
            if not branched and _MOVE.search(text, token.end()):
                raise Unplayable("it is not well-formed SGF (moves follow its closing bracket)")
            if _PLAYER.search(text, token.end()):
                notes.append("its variations name players, but only the first is read as a game")
            return _split_run_together(found, notes)
        if token["value"] is None:
            name = ""
            if token["stray"] and not notes:
                notes.append(f"a stray {token['stray']} is left out")
            continue
        # Old files spell names out, as in AddBlack.
        name = re.sub("[a-z]", "", token["name"]) if token["name"] else name
        if not name and re.fullmatch("[a-z]{2}", token["value"]):
            raise Unplayable(
                f"it is not well-formed SGF (the point {token['value']} has no colour)"
            )
        found.append(Property(name, token["value"]))
    raise Unplayable("it is not well-formed SGF (it stops before its closing bracket)")


def _split_run_together(found: list[Property], notes: list[str]) -> list[Property]:
    names, mended = {one.name for one in found}, []
    for one in found:
        inner = _RUN_TOGETHER.search(one.value)
        if inner and inner[1] not in names and (one.name != "C" or inner[2]):
            notes.append(f"its {one.name} is damaged")
            mended.append(Property(one.name, re.sub(r"\\\]?$", "", one.value[: inner.start()])))
            one = Property(inner[1] or inner[2], one.value[inner.end() :])
        mended.append(one)
    return mended


# Reading: the setup and the moves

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
        if (line := _main_line(text, record.warnings)) is None:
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
    record.tags = {tag: root[name] for name, tag in _TAGS.items() if root.get(name, "").strip("?")}
    if ours:
        record.tags["SourceId"] = root["GN"]
    width, _, height = (root.get("SZ") or "19").partition(":")
    record.options = {
        "board-width": int(_number(width, "SZ")),
        "board-height": int(_number(height or width, "SZ")),
        "komi": _read_komi(root.get("KM") or "0"),
    }
    if rules := _rule_set(root.get("RU", "")):
        record.options["rules"] = rules
        del record.tags["Rules"]
    if not ours:
        _mend_komi(record, fox)
    moves = _place_handicap(record, line, int(_number(root.get("HA") or "0", "HA")))
    _alternate(record, moves)
    _read_result(record, root.get("RE", ""))
    if not ours:
        _check_whole_komi(record, fox, root.get("HA"))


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
            stones += _rectangle(value)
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


def _rectangle(listed: str) -> list[str]:
    """One point, or a rectangle of them."""
    if not re.fullmatch("[a-z]{2}:[a-z]{2}", listed):
        return [listed] if listed else []
    left, top, _, right, bottom = map(ord, listed)
    return [chr(x) + chr(y) for x in range(left, right + 1) for y in range(top, bottom + 1)]


# Reading: the komi, the rules and the result, in the many ways that servers write them

_RULE_SPELLINGS = {
    "chinese": "chinese|china|cn|chn|zh|中[国國].*|중국.*",
    "japanese": "japanese|japan|jp|jpn|ja|日本.*|일본.*",
    "aga": "aga|american",
    "tromp-taylor": r"tromp\W?taylor|tt",
}
_SIDE = re.compile(r"(?:(B(?:LACK)?(?![A-Z])|黑|黒|흑)|W(?:HITE)?(?![A-Z])|白|백)[方棋番]?\s*(.*)")
_ENDING_SPELLINGS = {
    "Resign": r"^\W*R\b|^\+RES|RESIGN|中[盘盤押]|불계|[认認][输輸]|投了|기권",
    "Time": r"^\W*T\b|TIME|[时時]|시간",
    "Forfeit": r"^\W*F\b|FORFEIT",
}
# What follows the side must say whether it won or lost. Other words could mean either.
_WON = re.compile(r"^\W*$|^\+|^W[IO]NS?\b|^BY\b|^[0-9.]+$|^[RTF]$|^[^黑黒白흑백]*[胜勝승赢贏]")
_LOST = re.compile(
    r"^(?:LOS[ET]|RESIGN[SE]|FORFEIT[SE]|TIMED OUT|RAN OUT)"
    r"|^[^黑黒白흑백]*(?:[负負敗败패输輸]|投了|기권$|超[时時]$|時間切れ$)"
)
# As in 6.5, 6目半, 반집 and 3又3/4子. A stone is two points.
_POINTS = re.compile(
    r"(?P<whole>[0-9]{1,4}(?:\.[0-9]{1,8})?(?![0-9]*/))? ?又?(?P<part>[1-3]/[24])? ?"
    r"(?P<before>半|반)?(?:(?P<stones>子|ZI\b)|目|집|点|點|POINTS?|PTS?)?(?P<after>半|반)?"
)


def _number(text: str, name: str) -> float:
    if not re.fullmatch(r"[+-]?([0-9]{1,6}\.?|[0-9]{0,6}\.[0-9]{1,8})", plain := _normalised(text)):
        raise Unplayable(f"its {name} is {text[:20]!r}, which is no number")
    return float(plain)


def _read_komi(text: str) -> float:
    spelled = _POINTS.fullmatch(_normalised(text))
    return (spelled and _points(spelled)) or _number(text, "KM")


def _rule_set(text: str) -> str | None:
    text = re.sub(r" rules?$", "", text.lower())
    return next(
        (name for name, forms in _RULE_SPELLINGS.items() if re.fullmatch(forms, text)), None
    )


def _mend_komi(record: Record, fox: bool) -> None:
    """Fox writes hundredths. Under Chinese rules it counts stones, each of which is two points."""
    written = komi = record.options["komi"]
    hundredths = written % 25 == 0 and (fox or written not in (-25, 25, 75))
    if hundredths or (fox and abs(written) >= 50):
        komi = written / 100
        # Some of its files give points under Chinese rules too.
        komi *= 2 if record.options.get("rules") == "chinese" and abs(komi) < 5 else 1
    elif written in (55, 65, 75):
        komi = written / 10
    # No rules have a quarter of a point.
    if komi % 0.5 == 0.25:
        komi *= 2
    record.options["komi"] = komi
    if komi != written and not fox:
        record.warnings.append(f"its KM of {written:g} is read as a komi of {komi:g} points")
    elif abs(komi) >= 50:
        record.warnings.append(f"its komi is {komi:g}, which is hard to believe")


def _check_whole_komi(record: Record, fox: bool, handicap: str | None) -> None:
    """Fox writes a komi of 0 for many even games. It marks one that has no komi with HA[1]."""
    komi, chinese = record.options["komi"], record.options.get("rules") == "chinese"
    counted = re.search("[0-9.]+", record.outcome.score or "") if record.outcome else None
    margin = float(counted[0]) if counted else None
    # A margin under Chinese rules may be in stones, each of which is two points.
    impossible = margin is not None and not komi % 1 and margin % (0.5 if chinese else 1)
    even = "handicap" not in record.options and not _number(handicap or "0", "HA")
    if fox and even and not komi and (impossible or (handicap and (margin is None or margin % 1))):
        record.options["komi"] = komi = 7.5 if chinese else 6.5
        record.warnings.append(f"its KM of 0 is read as {komi:g}, Fox's komi for an even game")
    elif impossible:
        record.warnings.append(f"its margin of {margin:g} can't come from its komi of {komi:g}")


def _read_result(record: Record, text: str) -> None:
    result = _normalised(text)
    side = _SIDE.match(result)
    if re.fullmatch(r"0|0\.0|=|D|DRAW|JIGO|和[棋局]?|持碁|무승부", result):
        score = "0"
    elif side and bool(won := _WON.search(side[2])) != bool(_LOST.search(side[2])):
        way = next(
            (way for way, signs in _ENDING_SPELLINGS.items() if re.search(signs, side[2])), ""
        )
        score = f"{'B' if bool(side[1]) == bool(won) else 'W'}+{way or _margin(side[2])}"
        score = score if re.fullmatch(SCORE, score) else score[:2]
    else:
        if result not in ("", "?", "VOID", "UNFINISHED"):
            record.warnings.append(f"its RE, {text[:20]}, names no winner, so it stays unfinished")
        return
    record.outcome, record.last_word = outcome_of(score), f";RE[{score}]".encode()


def _margin(words: str) -> str:
    """As it is written, if that is as a plain number. One after other words may count moves."""
    words = re.sub(r"^(?:\W|W[IO]NS?|LOS(?:ES|T)|BY|[胜勝负負赢贏输輸])*(?<![.])", "", words)
    if plain := re.match(r"[0-9]+(?:\.[0-9]{1,2})?(?=0*$| ?[({])", words):
        return plain[0]
    spelled = _POINTS.match(words)
    return f"{_points(spelled):g}" if spelled and _points(spelled) else ""


def _normalised(text: str) -> str:
    text = unicodedata.normalize("NFKC", text[:100].replace("\u00bd", " 1/2")).upper()
    return text.replace("\u2212", "-").replace(",", ".").strip()


def _points(match: re.Match[str]) -> float:
    half = 0.5 * bool(match["before"] or match["after"])
    count = float(match["whole"] or 0) + float(Fraction(match["part"] or 0)) + half
    return count * (2 if match["stones"] else 1)


_HINT = re.compile(f"{_START.pattern}|{_HEADLESS.pattern}")
FORMAT = RecordFormat(Syntax("sgf", _ROOT_NODE, _game_end, _HINT), MEDIA_TYPE, write, read)
