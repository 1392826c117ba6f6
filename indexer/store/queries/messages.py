"""Finding messages."""

from collections.abc import Collection, Iterator, Sequence
from typing import Any, NamedTuple

from sqlalchemy import ColumnElement, Select, false, func, select, true, tuple_, union_all

from indexer.protocol.envelope import MEMPOOL
from indexer.store.bulk import one_of
from indexer.store.queries.snapshot import Place, Snapshot, unshadowed
from indexer.store.rows import MessageRow
from indexer.store.tables import CONFIRMED, PENDING

PAGE_BYTES = 500_000
"""A page ends with the item that takes its bytes from the chain past this."""


class MessagePage(NamedTuple):
    rows: list[MessageRow]
    more: bool


class ThreadFilter(NamedTuple):
    effective: bool | None = None
    signer: bytes | None = None
    min_confirmations: int = 0
    moves: bool | None = None


def find_message(snapshot: Snapshot, txid: bytes) -> MessageRow | None:
    row = snapshot.first(lambda layer: select(layer.messages).where(layer.messages.c.txid == txid))
    return MessageRow.read(row) if row else None


def thread_messages(
    snapshot: Snapshot, root: bytes, filter: ThreadFilter, after: Place | None, limit: int
) -> MessagePage:
    """The messages of a game or offer, in the order judged."""

    def wanted(c: Any, effective: bool) -> Iterator[ColumnElement[bool]]:
        yield c.root == root
        yield c.effective if effective else ~c.effective
        yield c.judged_height <= snapshot.cutoff(filter.min_confirmations)
        if filter.signer and effective:
            # A player's row may leave the signer out.
            seats = CONFIRMED.seats.c
            seat = select(seats.seat).where(seats.game_id == root, seats.key == filter.signer)
            yield (c.signer == filter.signer) | (c.signer.is_(None) & c.seat.in_(seat))
        elif filter.signer:
            yield c.signer == filter.signer
        if filter.moves is not None:
            yield c.ply.is_not(None) if filter.moves else c.ply.is_(None)
        if after:
            yield tuple_(c.judged_height, c.judged_order) > after

    # Each kind has an index of its own.
    sources = [
        select(table).where(*wanted(table.c, kind))
        for table in (CONFIRMED.messages, PENDING.messages)
        for kind in ((True, False) if filter.effective is None else (filter.effective,))
    ]
    return _page(snapshot, sources, ("judged_height", "judged_order"), limit)


def to_replay(snapshot: Snapshot, root: bytes, min_confirmations: int = 0) -> list[MessageRow]:
    """The effective messages, from which the referee can make the game again."""
    snapshot.require_same_rules()
    rows: list[MessageRow] = []
    for messages in (CONFIRMED.messages, PENDING.messages):
        c = messages.c
        query = select(messages).where(c.root == root, c.effective)
        query = query.where(c.judged_height <= snapshot.cutoff(min_confirmations))
        query = query.order_by(c.judged_height, c.judged_order)
        rows += (MessageRow.read(row) for row in snapshot.connection.execute(query))
    return rows


def search_messages(
    snapshot: Snapshot,
    prefix: str,
    types: Collection[str],
    status: str | None,
    after: bytes | None,
    limit: int,
) -> MessagePage:
    """The messages whose txids begin with the hex digits, by txid."""
    low, high = (bytes.fromhex(prefix.ljust(64, digit)) for digit in "0f")
    sources = []
    for messages in (CONFIRMED.messages, PENDING.messages):
        c = messages.c
        query = select(messages).where(c.txid.between(low, high), c.txid > (after or b""))
        if types:
            query = query.where(one_of(c.type, types))
        if status:
            query = query.where(c.status == status)
        if messages is CONFIRMED.messages:
            query = query.where(unshadowed(messages, PENDING.messages))
        sources.append(query)
    return _page(snapshot, sources, ("txid",), limit)


def count_unmined(snapshot: Snapshot) -> int:
    query = select(func.count()).where(PENDING.messages.c.height == MEMPOOL)
    return snapshot.connection.scalar(query) or 0


def _page(
    snapshot: Snapshot, sources: list[Select[Any]], order: Sequence[str], limit: int
) -> MessagePage:
    """The first rows of all the sources. Those past the budget never leave the database."""
    each = (one.order_by(*(one.selected_columns[name] for name in order)) for one in sources)
    merged = union_all(*(one.limit(limit + 1) for one in each)).subquery()
    size, keys = func.octet_length(merged.c.raw), [merged.c[name] for name in order]
    spent = (func.sum(size).over(order_by=keys, rows=(None, 0)) - size).label("spent")
    more = func.lead(true(), 1, false()).over(order_by=keys, rows=(None, 0)).label("more")
    sized = select(merged, spent, more).order_by(*keys).limit(limit).subquery()
    query = select(sized).where(sized.c.spent < PAGE_BYTES).order_by(*(sized.c[n] for n in order))
    rows = snapshot.connection.execute(query).all()
    return MessagePage([MessageRow.read(row[:-2]) for row in rows], bool(rows and rows[-1].more))
