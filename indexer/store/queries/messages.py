"""Finding messages.

Building the query of a page takes longer than Postgres does to answer it. So each shape of query is
built once, with its values left open.
"""

from collections.abc import Collection, Iterator, Sequence
from functools import cache, lru_cache
from typing import Any, NamedTuple

from sqlalchemy import (
    ColumnElement,
    LargeBinary,
    Select,
    bindparam,
    false,
    func,
    select,
    true,
    tuple_,
    union_all,
)

from indexer.protocol.envelope import MEMPOOL
from indexer.store.bulk import one_of
from indexer.store.queries.snapshot import Place, Snapshot, number, unshadowed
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
    query = _thread_query(filter.effective, filter.moves, bool(filter.signer), bool(after))
    height, order = after or (0, 0)
    cutoff = snapshot.cutoff(filter.min_confirmations)
    return _page(
        snapshot,
        query,
        limit,
        root=root,
        cutoff=cutoff,
        key=filter.signer,
        height=height,
        order=order,
    )


@cache
def _thread_query(
    only_effective: bool | None, moves: bool | None, by_signer: bool, resumes: bool
) -> Select[Any]:
    root, key = bindparam("root", type_=LargeBinary), bindparam("key", type_=LargeBinary)

    def wanted(c: Any, effective: bool) -> Iterator[ColumnElement[bool]]:
        yield c.root == root
        yield c.effective if effective else ~c.effective
        yield c.judged_height <= number("cutoff")
        if by_signer and effective:
            # A player's row may leave the signer out.
            seats = CONFIRMED.seats.c
            seat = select(seats.seat).where(seats.game_id == root, seats.key == key)
            yield (c.signer == key) | (c.signer.is_(None) & c.seat.in_(seat))
        elif by_signer:
            yield c.signer == key
        if moves is not None:
            yield c.ply.is_not(None) if moves else c.ply.is_(None)
        if resumes:
            place = tuple_(number("height"), number("order"))
            yield tuple_(c.judged_height, c.judged_order) > place

    # Each kind has an index of its own.
    sources = [
        select(table).where(*wanted(table.c, kind))
        for table in (CONFIRMED.messages, PENDING.messages)
        for kind in ((True, False) if only_effective is None else (only_effective,))
    ]
    return _paged(sources, ("judged_height", "judged_order"))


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
    query = _search_query(frozenset(types), status)
    return _page(snapshot, query, limit, low=low, high=high, after=after or b"")


@lru_cache(64)
def _search_query(types: frozenset[str], status: str | None) -> Select[Any]:
    low, high, after = (bindparam(name, type_=LargeBinary) for name in ("low", "high", "after"))
    sources = []
    for messages in (CONFIRMED.messages, PENDING.messages):
        c = messages.c
        query = select(messages).where(c.txid.between(low, high), c.txid > after)
        if types:
            query = query.where(one_of(c.type, types))
        if status:
            query = query.where(c.status == status)
        if messages is CONFIRMED.messages:
            query = query.where(unshadowed(messages, PENDING.messages))
        sources.append(query)
    return _paged(sources, ("txid",))


def count_unmined(snapshot: Snapshot) -> int:
    query = select(func.count()).where(PENDING.messages.c.height == MEMPOOL)
    return snapshot.connection.scalar(query) or 0


def _paged(sources: list[Select[Any]], order: Sequence[str]) -> Select[Any]:
    """The first rows of all the sources. Those past the budget never leave the database."""
    each = (one.order_by(*(one.selected_columns[name] for name in order)) for one in sources)
    merged = union_all(*(one.limit(number("limit_of_each")) for one in each)).subquery()
    size, keys = func.octet_length(merged.c.raw), [merged.c[name] for name in order]
    spent = (func.sum(size).over(order_by=keys, rows=(None, 0)) - size).label("spent")
    more = func.lead(true(), 1, false()).over(order_by=keys, rows=(None, 0)).label("more")
    sized = select(merged, spent, more).order_by(*keys).limit(number("limit")).subquery()
    query = select(sized).where(sized.c.spent < number("budget"))
    return query.order_by(*(sized.c[name] for name in order))


def _page(snapshot: Snapshot, query: Select[Any], limit: int, **values: object) -> MessagePage:
    values |= {"limit": limit, "limit_of_each": limit + 1, "budget": PAGE_BYTES}
    rows = snapshot.connection.execute(query, values).all()
    return MessagePage([MessageRow.read(row[:-2]) for row in rows], bool(rows and rows[-1].more))
