"""/v1/events, with one reader of the event log for all of a process's listeners.

It polls, because a replica has no LISTEN. Each listener has only a position in the log, so a slow
one costs no queue, holds nobody up, and borrows a connection only to read a page that it missed.
"""

import asyncio
from bisect import bisect_right
from collections.abc import AsyncGenerator, AsyncIterator
from contextlib import aclosing, suppress
from itertools import accumulate
from typing import Annotated

from anyio import CapacityLimiter
from anyio.to_thread import run_sync
from fastapi import APIRouter, Header, Query, Request
from sse_starlette import EventSourceResponse
from starlette.exceptions import HTTPException
from starlette.responses import Response

from api import views
from api.database import Database, Db
from api.middleware import HEAD
from api.params import Player, Txid
from api.problems import documented, returns
from indexer.serving import PIECE_BYTES
from indexer.store import events, state
from indexer.store.events import EventFilter, EventRow, Kind
from indexer.store.queries.snapshot import NEWEST_EVENT

router = APIRouter(tags=["events"])

KEEP_ALIVE_SECONDS = 10
MAX_LISTENERS = 2000

_POLL_SECONDS = 0.02
_RETRY_SECONDS = 0.5
_RECENT, _RECENT_BYTES = 1000, 4_000_000
_PAGE = 500
_SCAN = 100_000
"""How many ids one query may look through for a filter's matches."""
_MAX_ID = 2**63 - 1
_NEVER = 10**9

Rendered = tuple[EventRow, bytes]


@router.get(
    "/v1/events", response_class=Response, responses=returns("text/event-stream") | documented(409)
)
def stream_events(
    request: Request,
    db: Db,
    game: Annotated[Txid | None, Query(description="The id of a game or an offer")] = None,
    player: Player | None = None,
    after: Annotated[
        int | None, Query(ge=0, le=_MAX_ID, description="As `Last-Event-ID`, which overrides it")
    ] = None,
    last_event_id: Annotated[int | None, Header(ge=0, le=_MAX_ID)] = None,
) -> Response:
    """Server-sent events: `message`, `confirmation`, `retraction` and `reset`.

    A stream that does not resume begins with `ready`, whose id marks the present. One that
    resumes from before the oldest event in the log begins with `reset`.
    """
    feed: EventFeed = request.app.state.event_feed
    if feed.listeners >= MAX_LISTENERS:
        raise HTTPException(503, f"this process serves at most {MAX_LISTENERS} event streams")
    resume = after if last_event_id is None else last_event_id
    with db.snapshot() as snapshot:
        newest = snapshot.newest_event
        # A replica may simply not have that event yet.
        if resume is not None and resume > newest and not state.is_replica(snapshot.connection):
            raise HTTPException(409, "that event id is from another index: connect without it")
        forgotten = resume is not None and events.forgotten(snapshot.connection, resume)

    async def stream() -> AsyncIterator[bytes]:
        if HEAD in request.scope:
            return
        start = newest if resume is None or forgotten else resume
        if resume is None or forgotten:
            yield _frame(newest, Kind.RESET if forgotten else "ready", "{}")
        async with aclosing(feed.follow(start, EventFilter(game, player))) as pages:
            async for page in pages:
                yield page

    # Its own pings could fall between two pieces of an event, so the feed sends them.
    return EventSourceResponse(stream(), ping=_NEVER, sep="\n")


class EventFeed:
    def __init__(self, database: Database) -> None:
        self.listeners = 0
        self._database = database
        self._recent: list[Rendered] = []
        self._floor = self._newest = 0
        """`_recent` holds every event above the floor, up to the newest."""
        self._generation = 0
        """Counts the times that the log went backwards, as it does when a backup is restored."""
        self._height = -1
        """A block moves every clock, so each listener gets a keep-alive for it at once."""
        self._news = asyncio.Event()
        self._has_listeners = asyncio.Event()
        # Listeners that catch up must leave connections for everyone else.
        self._catching_up = CapacityLimiter(2)
        self._polling = CapacityLimiter(1)

    async def run(self) -> None:
        while True:
            await self._has_listeners.wait()
            pause = _RETRY_SECONDS
            with suppress(HTTPException):
                if not await self._is_quiet():
                    self._append(*await run_sync(self._read_news, limiter=self._polling))
                pause = _POLL_SECONDS
            await asyncio.sleep(pause)

    async def follow(self, after: int, wanted: EventFilter) -> AsyncGenerator[bytes, None]:
        """Every event above `after` that passes the filter, in order, for as long as the log is
        the same one. A piece may end within an event."""
        generation, clock = self._generation, asyncio.get_running_loop().time
        ping_at, height = clock() + KEEP_ALIVE_SECONDS, self._height
        self.listeners += 1
        self._has_listeners.set()
        try:
            while generation == self._generation:
                if clock() >= ping_at or (height != self._height and after >= self._newest):
                    ping_at, height = clock() + KEEP_ALIVE_SECONDS, self._height
                    yield b": ping\n\n"
                elif after >= self._newest:
                    with suppress(TimeoutError):
                        async with asyncio.timeout_at(ping_at):
                            await self._news.wait()
                elif after >= self._floor:
                    # All listeners share a large event, and each has only a piece of its own.
                    text, after = self._next_recent(after, wanted)
                    for at in range(0, len(text), PIECE_BYTES):
                        yield text[at : at + PIECE_BYTES]
                else:
                    # This page is the listener's own. Handed over whole, it counts as unread
                    # output, and the empty piece then waits for the client with nothing in hand.
                    text, after = await self._missed(after, wanted)
                    yield text
                    yield (text := b"")
        finally:
            self.listeners -= 1
            if not self.listeners:
                self._has_listeners.clear()
                # Nobody watches the log from here on, so it could be replaced unnoticed.
                self._recent, self._floor, self._newest = [], 0, 0

    async def _is_quiet(self) -> bool:
        """Most polls find nothing, and one statement tells that for a fraction of a snapshot's
        cost. It never queues behind searches."""
        if self._database.fetch_would_wait:
            return False
        return await self._database.fetch(NEWEST_EVENT, lambda rows: rows == [(self._newest,)])

    def _next_recent(self, after: int, wanted: EventFilter) -> tuple[bytes, int]:
        """One event, or as many as fit in a piece, and the id that they reach."""
        start = bisect_right(self._recent, after, key=lambda entry: entry[0].id)
        page, size = list[bytes](), 0
        for row, text in self._recent[start:]:
            if wanted.passes(row):
                if (size := size + len(text)) > PIECE_BYTES and page:
                    return b"".join(page), row.id - 1
                page.append(text)
        return b"".join(page), self._newest

    def _append(self, height: int, floor: int, newest: int, news: list[Rendered]) -> None:
        if (height, newest) == (self._height, self._newest):
            return
        self._height = height
        if newest < self._newest:
            self._generation += 1
        if floor != self._newest:
            self._recent, self._floor = [], floor
        self._recent += news
        sizes = accumulate(len(text) for _, text in reversed(self._recent[-_RECENT:]))
        kept = bisect_right(list(sizes), _RECENT_BYTES)
        if dropped := len(self._recent) - kept:
            self._floor = self._recent[dropped - 1][0].id
            self._recent = self._recent[dropped:]
        self._newest = newest
        self._news.set()
        self._news = asyncio.Event()

    def _read_news(self) -> tuple[int, int, int, list[Rendered]]:
        """The tip's height, the id below the new events, the newest id, and those events."""
        with self._database.snapshot() as snapshot:
            known, newest = self._newest, snapshot.newest_event
            if newest < known and state.is_replica(snapshot.connection):
                return snapshot.height, known, known, []
            if newest <= known:
                return snapshot.height, newest, newest, []
            floor = max(known, newest - _RECENT)
            rows, newest = events.read(snapshot.connection, floor, newest, EventFilter(), _RECENT)
        return snapshot.height, floor, newest, [(row, _render(row)) for row in rows]

    async def _missed(self, after: int, wanted: EventFilter) -> tuple[bytes, int]:
        up_to = min(self._floor, after + _SCAN)

        def read() -> tuple[bytes, int]:
            with self._database.snapshot() as snapshot:
                # Behind one address there may be several replicas, and this one may lag.
                end = max(after, min(up_to, snapshot.newest_event))
                rows, end = events.read(snapshot.connection, after, end, wanted, _PAGE)
            return b"".join(map(_render, rows)), end

        with suppress(HTTPException):
            page, reached = await run_sync(read, limiter=self._catching_up)
            if reached > after:
                return page, reached
        await asyncio.sleep(_RETRY_SECONDS)
        return b"", after


def _render(row: EventRow) -> bytes:
    # In ASCII, since some readers of lines also break at U+2028 and its kin.
    data = (
        "{}" if row.kind == Kind.RESET else views.event_of(row).model_dump_json(ensure_ascii=True)
    )
    return _frame(row.id, row.kind, data)


def _frame(id: int, kind: str, data: str) -> bytes:
    return f"id: {id}\nevent: {kind}\ndata: {data}\n\n".encode()
