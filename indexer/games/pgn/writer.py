"""A game's record, with a blank line after it."""

from collections.abc import Iterable, Iterator, Mapping

from indexer.games.parts import Numbering
from indexer.games.record import Sheet

MEDIA_TYPE = "application/x-chess-pgn"

_RESULTS = {0: "1-0", 1: "0-1", None: "1/2-1/2"}
_TERMINATIONS = {"timeout": "time forfeit", "forfeit": "rules infraction"}
_WIDTH = 79


def write(
    game: Sheet,
    sides: tuple[str, ...],
    setup: Mapping[str, str],
    numbering: Numbering,
    moves: Iterable[str],
) -> str:
    """`setup` holds the tags by which a reader knows the game and its opening position."""
    result = _RESULTS[game.outcome.winner] if game.outcome else "*"
    tags = {"Event": "?", "Site": "?", "Date": "????.??.??", "Round": "?"}
    tags |= {side: game.player(seat) for seat, side in enumerate(sides)} | {"Result": result}
    if not game.imported:
        tags |= _occasion(game, sides)
    if game.ending:
        tags["Termination"] = "normal"
    tags |= game.tags
    if game.ending in _TERMINATIONS:
        tags["Termination"] = _TERMINATIONS[game.ending]
    if game.opening:
        tags.setdefault("ECO", game.opening.eco)
        tags.setdefault("Opening", game.opening.name)
    for side, seat in zip(sides, game.seats, strict=True):
        tags |= {f"{side}Key": seat.key} if game.by_name else {f"{side}Name": seat.name or ""}
    tags |= {"GameId": game.id, "LastTxid": game.head or "", "Auth": game.auth, **setup}
    head = [f'[{name} "{_escape(value)}"]' for name, value in tags.items() if value]
    lines = _with_txids(game, numbering, moves) if game.head else _wrapped(numbering, moves)
    return "\n".join([*head, "", *lines, result, "", ""])


def _occasion(game: Sheet, sides: tuple[str, ...]) -> dict[str, str]:
    """Of a game that was played on the chain."""
    tags = {"Event": "GameChain game", "Site": "GameChain", "Round": "-"}
    if game.first_time:
        tags["Date"] = f"{game.first_time:%Y.%m.%d}"
    for side, seat in zip(sides, game.seats, strict=True):
        if seat.rating is not None:
            tags[f"{side}Elo"] = str(seat.rating)
    if game.clock:
        type, seconds = game.clock
        tags["TimeControl"] = f"{'1/' * (type == 'fixed')}{seconds}"
    return tags


def _with_txids(game: Sheet, numbering: Numbering, moves: Iterable[str]) -> Iterator[str]:
    for ply, (text, move) in enumerate(zip(moves, game.moves, strict=True), 1):
        number, second = numbering.of(ply)
        yield f"{number}{'...' if second else '.'} {text} {{[%txid {move.txid.hex()}]}}"


def _wrapped(numbering: Numbering, moves: Iterable[str]) -> Iterator[str]:
    line = ""
    for ply, text in enumerate(moves, 1):
        move = f" {numbering.label(ply)} {text}".replace("  ", " ")
        if len(line) + len(move) > _WIDTH:
            yield line[1:]
            line = ""
        line += move
    if line:
        yield line[1:]


def _escape(value: str) -> str:
    return value.replace("\\", "\\\\").replace('"', '\\"')
