"""Finding messages."""

from collections.abc import Callable, Collection, Iterable, Iterator
from typing import Any, NamedTuple

from sqlalchemy import ColumnElement, func, select, tuple_

from indexer.protocol.envelope import MEMPOOL
from indexer.store.bulk import one_of
from indexer.store.queries.snapshot import Place, Snapshot, unshadowed
from indexer.store.rows import MessageRow
from indexer.store.tables import CONFIRMED, PENDING


class ThreadFilter(NamedTuple):
    effective: bool | None = None
    signer: bytes | None = None
    min_confirmations: int = 0


def find_message(snapshot: Snapshot, txid: bytes) -> MessageRow | None:
    row = snapshot.first(lambda layer: select(layer.messages).where(layer.messages.c.txid == txid))
    return MessageRow._make(row) if row else None


def thread_messages(
    snapshot: Snapshot, root: bytes, filter: ThreadFilter, after: Place | None, limit: int
) -> list[MessageRow]:
    """The messages of a game or offer, in the order judged."""

    def wanted(c: Any) -> Iterator[ColumnElement[bool]]:
        yield c.judged_height <= snapshot.cutoff(filter.min_confirmations)
        if filter.effective is not None:
            yield c.effective == filter.effective
        if filter.signer:
            yield c.signer == filter.signer
        if after:
            yield tuple_(c.judged_height, c.judged_order) > after

    return _in_order(snapshot, root, limit, wanted)


def to_replay(snapshot: Snapshot, root: bytes, min_confirmations: int = 0) -> list[MessageRow]:
    """The effective messages, from which the referee can make the game again."""
    snapshot.require_same_rules()
    cutoff = snapshot.cutoff(min_confirmations)
    return _in_order(snapshot, root, None, lambda c: [c.effective, c.judged_height <= cutoff])


def other_than_moves(snapshot: Snapshot, root: bytes, limit: int) -> list[MessageRow]:
    """A game's table, offers, answers and rejected messages, in the order judged."""
    return _in_order(snapshot, root, limit, lambda c: [c.ply.is_(None)])


def search_messages(
    snapshot: Snapshot,
    prefix: str,
    types: Collection[str],
    status: str | None,
    after: bytes | None,
    limit: int,
) -> list[MessageRow]:
    """The messages whose txids begin with the hex digits, by txid."""
    low, high = (bytes.fromhex(prefix.ljust(64, digit)) for digit in "0f")
    rows: list[MessageRow] = []
    for messages in (CONFIRMED.messages, PENDING.messages):
        c = messages.c
        query = select(messages).where(c.txid.between(low, high), c.txid > (after or b""))
        if types:
            query = query.where(one_of(c.type, types))
        if status:
            query = query.where(c.status == status)
        if messages is CONFIRMED.messages:
            query = query.where(unshadowed(messages, PENDING.messages))
        query = query.order_by(c.txid).limit(limit)
        rows += (MessageRow(*row) for row in snapshot.connection.execute(query))
    return sorted(rows, key=lambda row: row.txid)[:limit]


def count_unmined(snapshot: Snapshot) -> int:
    query = select(func.count()).where(PENDING.messages.c.height == MEMPOOL)
    return snapshot.connection.scalar(query) or 0


def _in_order(
    snapshot: Snapshot,
    root: bytes,
    limit: int | None,
    wanted: Callable[[Any], Iterable[ColumnElement[bool]]],
) -> list[MessageRow]:
    rows: list[MessageRow] = []
    for messages in (CONFIRMED.messages, PENDING.messages):
        c = messages.c
        query = select(messages).where(c.root == root, *wanted(c))
        query = query.order_by(c.judged_height, c.judged_order).limit(limit)
        rows += (MessageRow(*row) for row in snapshot.connection.execute(query))
    return rows[:limit]
