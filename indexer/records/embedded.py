"""The PGN and SGF inside an archive of version 1.

An archive is checked by writing it again, so for any game that exists not a byte of this text may
change. That is why it shares nothing with the exports, which are free to grow.
"""

from collections.abc import Mapping

from indexer.games.chess import Chess
from indexer.games.go import COLOURS, Go, read_node
from indexer.games.go.sgf.syntax import sgf_grammar
from indexer.games.goban import BLACK
from indexer.games.record import Move
from indexer.records.transcript import Transcript, label
from indexer.referee.play import Ending
from indexer.text import printable

_TERMINATIONS = {Ending.TIMEOUT: "time forfeit", Ending.FORFEIT: "rules infraction"}
_WAYS = {Ending.CONCESSION: "Resign", Ending.TIMEOUT: "Time", Ending.FORFEIT: "Forfeit"}


def _pgn(game: Transcript) -> str:
    conditions, start = game.conditions, Chess.start(2, game.options, game.id.hex())
    control, set_up = conditions.time_control, "fen" in game.options or start.chess960
    result = (
        {0: "1-0", 1: "0-1", None: "1/2-1/2"}[game.result.outcome.winner] if game.result else "*"
    )
    tags = {
        "Event": label(game.options.get("event")) or "GameChain game",
        "Site": "GameChain",
        "Date": "????.??.??",
        "Round": "-",
        "White": conditions.players[0].hex(),
        "Black": conditions.players[1].hex(),
        "Result": result,
        "WhiteName": label(conditions.names[0]),
        "BlackName": label(conditions.names[1]),
        "GameId": game.id.hex(),
        "LastTxid": game.head.hex(),
        "Auth": conditions.auth,
        "TimeControl": control and f"{'1/' * (control.type == 'fixed')}{control.seconds}",
        "Termination": game.result and _TERMINATIONS.get(game.result.reason, "normal"),
        "Variant": "Chess960" if start.chess960 else None,
        "SetUp": "1" if set_up else None,
        "FEN": start.describe() if set_up else None,
    }
    escapes = str.maketrans({"\\": "\\\\", '"': '\\"'})
    lines = [*(f'[{n} "{value.translate(escapes)}"]' for n, value in tags.items() if value), ""]
    number = start.number
    for txid, seat, _, notation in game.moves:
        lines.append(f"{number}{'...' if seat else '.'} {notation} {{[%txid {txid.hex()}]}}")
        number += seat
    return "\n".join([*lines, result, "", ""])


def _sgf(game: Transcript) -> str:
    conditions, start = game.conditions, Go.start(2, game.options, game.id.hex())
    goban = start.goban
    stones = [goban.sgf(at) for at, stone in enumerate(start.stones) if stone == BLACK]
    root = {
        "FF": "4",
        "GM": "1",
        "CA": "UTF-8",
        "SZ": str(goban.width) + f":{goban.height}" * (goban.height != goban.width),
        "KM": str(start.komi),
        "HA": str(len(stones)) if len(stones) > 1 else None,
        "RU": start.rules and ("AGA" if start.rules == "aga" else start.rules.title()),
        "GN": game.id.hex(),
        "EV": label(game.options.get("event")),
        "PB": conditions.players[0].hex(),
        "PW": conditions.players[1].hex(),
        "BN": label(conditions.names[0]),
        "WN": label(conditions.names[1]),
        "RE": _score(game),
        "AU": conditions.auth,
        "LT": game.head.hex(),
    }
    setup = "AB" + "".join(f"[{point}]" for point in stones) + "PL[W]" if stones else ""
    return "\n".join([f"({_node(root)}{setup}", *map(_move, game.moves), ")\n"])


def _move(move: Move) -> str:
    node = read_node(move.data)
    assert node
    lines = sgf_grammar.text_value(node.comment).decode(errors="replace").split("\n")
    comment = "\n".join(map(printable, lines))
    point = "" if move.notation == "pass" else node.point
    return _node({node.colour: point, "TX": move.txid.hex(), "C": comment or None})


def _node(properties: Mapping[str, str | None]) -> str:
    given = ((name, value) for name, value in properties.items() if value is not None)
    return ";" + "".join(f"{n}[{sgf_grammar.escape_text(v.encode()).decode()}]" for n, v in given)


def _score(game: Transcript) -> str | None:
    if game.result is None:
        return None
    outcome = game.result.outcome
    if outcome.winner is None:
        return "0"
    return outcome.score or f"{COLOURS[outcome.winner]}+{_WAYS[game.result.reason]}"


RECORDS = {"chess": ("application/x-chess-pgn", _pgn), "go": ("application/x-go-sgf", _sgf)}
"""Each game's media type and writer."""
