"""Mined messages that wait for their parent. A stranger decides how many there are."""

from collections.abc import Collection, Iterator
from typing import Any, NamedTuple

from sqlalchemy import (
    ARRAY,
    Connection,
    LargeBinary,
    Select,
    Text,
    bindparam,
    delete,
    func,
    literal_column,
    select,
    true,
)

from indexer.protocol.envelope import MEMPOOL, Envelope
from indexer.store.bulk import one_of
from indexer.store.rows import MessageRow
from indexer.store.tables import ConfirmedLayer

# Written into the statement, since a partial index serves only a condition that the planner sees.
_WAITING = literal_column("'waiting'", Text)


class Waiter(NamedTuple):
    height: int
    tx_index: int
    txid: bytes
    size: int


def awaited(connection: Connection, layer: ConfirmedLayer, txids: Collection[bytes]) -> set[bytes]:
    """Those for which a message waits."""
    c = layer.messages.c
    one = select(c.previous).where(c.status == _WAITING).limit(1)
    if not txids or connection.execute(one).first() is None:
        return set()
    given = func.unnest(bindparam(None, list(txids), ARRAY(LargeBinary))).table_valued("txid")
    given = given.render_derived()
    reply = one.where(c.previous == given.c.txid).lateral()
    return set(connection.scalars(select(given.c.txid).join_from(given, reply, true())))


def descendants(
    connection: Connection,
    layer: ConfirmedLayer,
    txid: bytes,
    below: int = MEMPOOL,
    limit: int | None = None,
) -> Iterator[tuple[bytes, Waiter]]:
    """Each that waits for the message, directly or through others, with its own parent.
    Only those `below` a height count."""
    c = layer.messages.c

    def replies(parent: Any) -> Select[Any]:
        size = func.octet_length(c.raw).label("size")
        # The sum keeps the planner from the index on heights.
        query = select(c.previous, c.height, c.tx_index, c.txid, size)
        return query.where(c.status == _WAITING, c.previous == parent, c.height + 0 < below)

    found = replies(txid).limit(limit).subquery().select().cte(recursive=True)
    # The OFFSET makes each level look up its own replies, and not join all that wait.
    further = replies(found.c.txid).correlate(found).offset(0).limit(limit).lateral()
    tree = found.union_all(select(further).join_from(found, further, true()))
    query = select(tree).limit(limit)
    with connection.execute(query, execution_options={"yield_per": 5000}) as rows:
        yield from ((row[0], Waiter(*row[1:])) for row in rows)


def read(connection: Connection, layer: ConfirmedLayer, txids: Collection[bytes]) -> list[Envelope]:
    query = select(layer.messages).where(one_of(layer.messages.c.txid, txids))
    return [MessageRow(*row).envelope() for row in connection.execute(query)]


def take(connection: Connection, layer: ConfirmedLayer, txids: Collection[bytes]) -> list[Envelope]:
    """As `read`, and they are deleted, to be stored again with their verdicts."""
    query = delete(layer.messages).where(one_of(layer.messages.c.txid, txids))
    return [
        MessageRow(*row).envelope() for row in connection.execute(query.returning(layer.messages))
    ]
