"""Games in full, a bounded piece at a time."""

from collections.abc import Callable, Generator, Iterator

from api import game_json
from api.database import Database
from api.problems import not_found
from indexer.games.record import RecordFormat
from indexer.games.registry import rules_for
from indexer.records.export import write as write_record
from indexer.store.queries import games, messages, steps
from indexer.store.queries.game_filter import GameFilter
from indexer.store.queries.games import Found
from indexer.store.queries.messages import PAGE_BYTES, ThreadFilter
from indexer.store.queries.snapshot import Place, Snapshot
from indexer.store.queries.transcripts import transcripts

NDJSON = "application/x-ndjson"

Chunks = Generator[bytes, None, None]
Writer = Callable[[Snapshot, list[Found], int], Iterator[bytes]]
"""Writes some games as they stood at a number of confirmations."""

_PAGE = 200
_MOVES_AT_ONCE = 1000


def require_game(snapshot: Snapshot, id: bytes, min_confirmations: int = 0) -> Found:
    if found := games.find_games(snapshot, [id], min_confirmations).get(id):
        return found
    raise not_found("game with that id" + (" at that depth" if min_confirmations else ""))


def export(
    db: Database, filter: GameFilter, after: Place | None, limit: int | None, write: Writer
) -> Chunks:
    with db.snapshot() as snapshot:
        while limit != 0:
            found, after = games.list_games(snapshot, filter, after, min(limit or _PAGE, _PAGE))
            for group in _within_budget(found):
                yield from write(snapshot, group, filter.min_confirmations)
            if after is None:
                return
            limit = limit and limit - len(found)


def json_lines(snapshot: Snapshot, found: list[Found], min_confirmations: int) -> Iterator[bytes]:
    if is_heavy(found[0]):
        yield from _in_pieces(snapshot, found[0], min_confirmations)
        yield b"\n"
        return
    its = steps.load(snapshot, [game.row.id for game in found], min_confirmations)
    yield b"".join(game_json.whole(snapshot, game, its[game.row.id]) + b"\n" for game in found)


def pgn_records(
    snapshot: Snapshot, found: list[Found], min_confirmations: int, names: bool, txids: bool
) -> Iterator[bytes]:
    games = [one for one in found if (its := record_format(one.row.game)) and its.name == "pgn"]
    records = (
        write_record(one, names, txids) for one in transcripts(snapshot, games, min_confirmations)
    )
    yield "".join(records).encode()


def record_format(game: str | None) -> RecordFormat | None:
    return rules_for(game).record_format() if game else None


def heavy_game(db: Database, id: bytes, min_confirmations: int) -> Chunks:
    with db.snapshot() as snapshot:
        yield from _in_pieces(
            snapshot, require_game(snapshot, id, min_confirmations), min_confirmations
        )


def is_heavy(game: Found) -> bool:
    return game.row.data_bytes > PAGE_BYTES


def _within_budget(found: list[Found]) -> Iterator[list[Found]]:
    """Runs of games. A heavy one is alone in its own."""
    group: list[Found] = []
    size = 0
    for game in found:
        size += game.row.data_bytes
        if group and size > PAGE_BYTES:
            yield group
            group, size = [], game.row.data_bytes
        group.append(game)
    if group:
        yield group


def _in_pieces(snapshot: Snapshot, game: Found, min_confirmations: int) -> Iterator[bytes]:
    id = game.row.id
    yield game_json.opening(snapshot, game, steps.load(snapshot, [id], min_confirmations, 0)[id])
    filter = ThreadFilter(True, min_confirmations=min_confirmations, moves=True)
    after, more = None, True
    while more:
        rows, more = messages.thread_messages(snapshot, id, filter, after, _MOVES_AT_ONCE)
        played = (tuple(getattr(row, name) for name in steps.MOVE_COLUMNS) for row in rows)
        yield game_json.moves(snapshot, played) + b"," * more
        after = rows[-1].judged_place if rows else None
    yield game_json.END
