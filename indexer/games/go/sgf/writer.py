"""A game's record. BN, WN, BK, WK, BE, WE, FT, ET, AU, LT and TX are properties of our own."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from datetime import datetime

from indexer.games.go.moves import COLOURS, read_node
from indexer.games.go.rules import Go
from indexer.games.go.sgf.syntax import TAGS, sgf_grammar
from indexer.games.goban import BLACK
from indexer.games.record import Sheet
from indexer.text import printable

MEDIA_TYPE = "application/x-go-sgf"
_RULE_NAMES = {
    "chinese": "Chinese",
    "japanese": "Japanese",
    "aga": "AGA",
    "tromp-taylor": "Tromp-Taylor",
}

_WAYS = {"concession": "Resign", "timeout": "Time", "forfeit": "Forfeit"}


def write(game: Sheet) -> str:
    start = Go.start(2, game.options, game.id)
    goban = start.goban
    stones = [goban.sgf(at) for at, stone in enumerate(start.stones) if stone == BLACK]
    root: dict[str, str | None] = {
        "FF": "4",
        "GM": "1",
        "CA": "UTF-8",
        "SZ": str(goban.width) + f":{goban.height}" * (goban.height != goban.width),
        "KM": str(start.komi),
        "HA": str(len(stones)) if len(stones) > 1 else None,
        "GN": game.id,
        "PB": game.player(0),
        "PW": game.player(1),
        "RE": _result(game),
    }
    root |= {} if game.imported else _occasion(game)
    root |= {name: game.tags[tag] for name, tag in TAGS.items() if tag in game.tags}
    if start.rules:
        root["RU"] = _RULE_NAMES[start.rules]
    for colour, seat in zip(COLOURS, game.seats, strict=True):
        root |= {f"{colour}K": seat.key} if game.by_name else {f"{colour}N": seat.name}
        root[f"{colour}E"] = None if seat.rating is None else str(seat.rating)
    root |= {"FT": _time(game.first_time), "ET": _time(game.last_time)}
    root |= {"AU": game.auth, "LT": game.head}
    setup = "AB" + "".join(f"[{point}]" for point in stones) + "PL[W]" if stones else ""
    return "\n".join([f"({_node(root)}{setup}", *_nodes(game), ")\n"])


def _occasion(game: Sheet) -> dict[str, str | None]:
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
        game.outcome.score or f"{COLOURS[game.outcome.winner]}+{_WAYS.get(game.ending or '', '')}"
    )
