"""Long responses, sent a bounded piece at a time from one snapshot of the database."""

import threading
from collections.abc import AsyncIterator, Callable, Generator, Iterator

import anyio
from anyio.to_thread import run_sync
from starlette.concurrency import iterate_in_threadpool
from starlette.exceptions import HTTPException
from starlette.responses import StreamingResponse
from starlette.types import Receive, Scope, Send

from api import game_json, views
from api.database import Database
from api.middleware import HEAD, ResponseAborted
from indexer.games.record import RecordFormat
from indexer.games.registry import rules_for
from indexer.records.export import write as write_record
from indexer.store.queries import game_moves, games
from indexer.store.queries.game_filter import GameFilter
from indexer.store.queries.game_moves import GameMoves
from indexer.store.queries.games import Found, transcript_of
from indexer.store.queries.messages import PAGE_BYTES
from indexer.store.queries.snapshot import Head, Place, Snapshot

NDJSON = "application/x-ndjson"
MAX_EXPORTS = 4

Chunks = Generator[bytes, None, None]
Writer = Callable[[Head, Found, GameMoves], bytes]

_PAGE, _GROUP = 500, 50
"""How many games one query lists, and for how many one query gets the moves."""
_slots = threading.BoundedSemaphore(MAX_EXPORTS)


class ExportResponse(StreamingResponse):
    def __init__(self, chunks: Chunks, media_type: str) -> None:
        """It takes the first chunk at once, so that an early fault still gets its status."""
        if not _slots.acquire(blocking=False):
            raise HTTPException(503, f"{MAX_EXPORTS} exports are running already")
        try:
            first = next(chunks, b"")
        except BaseException:
            _slots.release()
            raise
        self._chunks = chunks
        super().__init__(self._stream(first), media_type=media_type)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if HEAD in scope:
            self.body_iterator = iterate_in_threadpool(())
        try:
            await super().__call__(scope, receive, send)
        finally:
            with anyio.CancelScope(shield=True):
                await run_sync(self._close)

    async def _stream(self, first: bytes) -> AsyncIterator[bytes]:
        chunk: bytes | None = first
        while chunk is not None:
            yield chunk
            try:
                chunk = await run_sync(next, self._chunks, None)
            except HTTPException:
                raise ResponseAborted from None

    def _close(self) -> None:
        try:
            self._chunks.close()
        finally:
            _slots.release()


def export(
    db: Database, filter: GameFilter, after: Place | None, limit: int | None, write: Writer
) -> Chunks:
    """Each group of games is written while Postgres gathers the moves of the next."""
    with db.snapshot() as snapshot:
        cutoff, gathered = (
            snapshot.cutoff(filter.min_confirmations),
            list[tuple[Found, GameMoves]](),
        )

        def flush() -> bytes:
            text = b"".join(write(snapshot, *game) for game in gathered)
            gathered.clear()
            return text

        for group in _groups(snapshot, filter, after, limit):
            if write is json_line and is_large(group[0]):
                yield flush()
                yield from _in_pieces(snapshot, group[0], filter.min_confirmations)
                yield b"\n"
                continue
            search = game_moves.of_many([game.row.id for game in group], cutoff)
            rows, text = snapshot.fetch_during(search, flush)
            found = game_moves.read_many(rows, cutoff)
            gathered += ((game, found[game.row.id]) for game in group)
            yield text
        yield flush()


def json_line(head: Head, game: Found, moves: GameMoves) -> bytes:
    return game_json.whole(head, game, moves) + b"\n"


def pgn_record(head: Head, game: Found, moves: GameMoves, names: bool, txids: bool) -> bytes:
    format = record_format(game.row.game)
    if format is None or format.name != "pgn":
        return b""
    return write_record(transcript_of(game, moves), names, txids).encode()


def record_format(game: str | None) -> RecordFormat | None:
    return rules_for(game).record_format() if game else None


def large_game(db: Database, id: bytes, min_confirmations: int) -> Chunks:
    with db.snapshot() as snapshot:
        yield from _in_pieces(
            snapshot, views.require_game(snapshot, id, min_confirmations), min_confirmations
        )


def is_large(game: Found) -> bool:
    return game.row.data_bytes > PAGE_BYTES


def _groups(
    snapshot: Snapshot, filter: GameFilter, after: Place | None, limit: int | None
) -> Iterator[list[Found]]:
    while limit != 0:
        found, after = games.list_games(snapshot, filter, after, min(limit or _PAGE, _PAGE))
        yield from _within_budget(found)
        if after is None:
            return
        limit = limit and limit - len(found)


def _within_budget(found: list[Found]) -> Iterator[list[Found]]:
    """Runs of games. A large one is alone in its own."""
    group: list[Found] = []
    size = 0
    for game in found:
        size += game.row.data_bytes
        if group and (size > PAGE_BYTES or len(group) == _GROUP):
            yield group
            group, size = [], game.row.data_bytes
        group.append(game)
    if group:
        yield group


def _in_pieces(snapshot: Snapshot, game: Found, min_confirmations: int) -> Iterator[bytes]:
    pieces = game_moves.in_pieces(snapshot, game.row.id, min_confirmations, PAGE_BYTES)
    yield game_json.before_moves(snapshot, game, next(pieces))
    for number, piece in enumerate(pieces):
        yield b"," * (number > 0) + game_json.moves(snapshot, piece.moves)
    yield game_json.END
