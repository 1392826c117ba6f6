"""Messages: by txid, and by game or offer."""

from typing import Annotated

from fastapi import APIRouter, Query

from api import views
from api.database import Db
from api.params import (
    DEFAULT_LIMIT,
    MAX_LIMIT,
    PLACE_CURSOR,
    TXID_CURSOR,
    Cursor,
    Id,
    Limit,
    MinConfirmations,
    Prefix,
    PublicKey,
)
from api.problems import documented
from indexer.models import Message, Page
from indexer.protocol.messages import Type
from indexer.referee.verdict import Status
from indexer.store.queries import messages
from indexer.store.queries.messages import ThreadFilter
from indexer.store.queries.snapshot import Snapshot

router = APIRouter(prefix="/v1", tags=["messages"])

Effective = Annotated[
    bool | None, Query(description="Only those that changed the game or offer, or that did not")
]


@router.get("/messages")
def search_messages(
    db: Db,
    type: Annotated[list[Type], Query(default_factory=list)],
    prefix: Prefix = "",
    status: Status | None = None,
    limit: Limit = DEFAULT_LIMIT,
    cursor: Cursor = None,
) -> Page[Message]:
    """Messages in the order of their txids. It turns a prefix into an id."""
    [after] = TXID_CURSOR.read(cursor) or [None]
    with db.snapshot() as snapshot:
        rows, more = messages.search_messages(snapshot, prefix, type, status, after, limit)
    next_cursor = TXID_CURSOR.write([rows[-1].txid] if more else None)
    return Page(items=[views.message_of(snapshot, row) for row in rows], next_cursor=next_cursor)


@router.get("/messages/{txid}", responses=documented(404))
def get_message(db: Db, txid: Id) -> Message:
    """A message, with the referee's verdict and the raw transaction."""
    with db.snapshot() as snapshot:
        return views.message_of(snapshot, views.require_message(snapshot, txid))


@router.get("/games/{id}/messages", responses=documented(404))
def list_game_messages(
    db: Db,
    id: Id,
    effective: Effective = None,
    signer: PublicKey | None = None,
    min_confirmations: MinConfirmations = 0,
    limit: Limit = MAX_LIMIT,
    cursor: Cursor = None,
) -> Page[Message]:
    """A game's messages in the order judged, rejected ones too."""
    with db.snapshot() as snapshot:
        views.require_game(snapshot, id, min_confirmations)
        filter = ThreadFilter(effective, signer, min_confirmations)
        return _thread_page(snapshot, id, filter, limit, cursor)


@router.get("/lobby/{id}/messages", responses=documented(404))
def list_offer_messages(
    db: Db,
    id: Id,
    effective: Effective = None,
    signer: PublicKey | None = None,
    limit: Limit = MAX_LIMIT,
    cursor: Cursor = None,
) -> Page[Message]:
    """An offer's messages in the order judged, rejected ones too."""
    with db.snapshot() as snapshot:
        views.require_offer(snapshot, id)
        return _thread_page(snapshot, id, ThreadFilter(effective, signer), limit, cursor)


def _thread_page(
    snapshot: Snapshot, root: bytes, filter: ThreadFilter, limit: int, cursor: str | None
) -> Page[Message]:
    after = PLACE_CURSOR.read(cursor)
    rows, more = messages.thread_messages(snapshot, root, filter, after, limit)
    next_cursor = PLACE_CURSOR.write(rows[-1].judged_place if more else None)
    return Page(items=[views.message_of(snapshot, row) for row in rows], next_cursor=next_cursor)
