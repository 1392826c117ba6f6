"""/v1/events"""

from collections.abc import AsyncIterator
from contextlib import aclosing
from typing import Annotated

from fastapi import APIRouter, Header, Query, Request
from sse_starlette import EventSourceResponse
from starlette.exceptions import HTTPException
from starlette.responses import Response

from api.database import Db
from api.hub import Hub, sse
from api.middleware import HEAD
from api.params import Player, Txid
from api.problems import documented, gives
from indexer.store import events, state

router = APIRouter(tags=["events"])

MAX_LISTENERS = 2000

_MAX_ID = 2**63 - 1
_NEVER = 10**9


@router.get(
    "/v1/events", response_class=Response, responses=gives("text/event-stream") | documented(409)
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
    hub: Hub = request.app.state.hub
    if hub.listeners >= MAX_LISTENERS:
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
            yield sse(newest, events.Kind.RESET if forgotten else "ready", "{}")
        async with aclosing(hub.follow(start, events.EventFilter(game, player))) as pages:
            async for page in pages:
                yield page

    # Its own pings could fall between two pieces of an event, so the hub sends them.
    return EventSourceResponse(stream(), ping=_NEVER, sep="\n")
