"""Reading back what the referee needs of the confirmed chain."""

from collections.abc import Collection, Iterable
from itertools import groupby

from sqlalchemy import Connection, select

from indexer.protocol.envelope import Envelope
from indexer.protocol.messages import Protocol
from indexer.referee.referee import Parent, Referee, Thread
from indexer.referee.verdict import Moment, Status
from indexer.store.bulk import one_of
from indexer.store.rows import BlockRow, MessageRow
from indexer.store.tables import CONFIRMED, ConfirmedLayer


def last_block(connection: Connection, layer: ConfirmedLayer = CONFIRMED) -> BlockRow | None:
    blocks = layer.blocks
    row = connection.execute(select(blocks).order_by(blocks.c.height.desc()).limit(1)).first()
    return BlockRow(*row) if row else None


def block_at(connection: Connection, height: int) -> BlockRow | None:
    blocks = CONFIRMED.blocks
    row = connection.execute(select(blocks).where(blocks.c.height == height)).first()
    return BlockRow(*row) if row else None


def headers(connection: Connection, first: int, last: int) -> list[bytes]:
    c = CONFIRMED.blocks.c
    query = select(c.header).where(c.height.between(first, last)).order_by(c.height)
    return list(connection.scalars(query))


def mined(connection: Connection, txids: Collection[bytes]) -> set[bytes]:
    txid = CONFIRMED.messages.c.txid
    return set(connection.scalars(select(txid).where(one_of(txid, txids))))


def parents(
    connection: Connection, layer: ConfirmedLayer, txids: Collection[bytes]
) -> dict[bytes, Parent]:
    """Those of the messages that are judged."""
    if not txids:
        return {}
    c = layer.messages.c
    query = select(c.txid, c.protocol, c.root).where(
        one_of(c.txid, txids), c.status != Status.WAITING.value
    )
    return {txid: Parent(Protocol(name), root) for txid, name, root in connection.execute(query)}


def threads(
    connection: Connection,
    layer: ConfirmedLayer,
    roots: Collection[bytes],
    up_to: int | None = None,
) -> dict[bytes, Thread]:
    """The games and offers as they stand, or as they stood at the height `up_to`."""
    if not roots:
        return {}
    c = layer.messages.c
    query = select(layer.messages).where(one_of(c.root, roots), c.effective)
    if up_to is not None:
        query = query.where(c.judged_height <= up_to)
    query = query.order_by(c.root, c.judged_height, c.judged_order)
    with connection.execute(query, execution_options={"yield_per": 2000}) as result:
        rows = (MessageRow.read(row) for row in result)
        replayed = (replay(its) for _, its in groupby(rows, lambda row: row.root))
        return {thread.id: thread for thread in replayed}


def replay(rows: Iterable[MessageRow]) -> Thread:
    """A game or offer from its effective messages, in the order judged."""
    referee = Referee()
    for row in rows:
        referee.submit(*as_judged(row))
    [thread] = referee.threads.values()
    return thread


def as_judged(row: MessageRow) -> tuple[Envelope, Moment]:
    """An effective message, ready to be judged again with no second check of its signatures."""
    assert row.signer and row.judged_height is not None and row.judged_time is not None
    envelope = row.envelope()
    envelope.trust(row.signer, row.bound)
    return envelope, Moment(row.judged_height, row.judged_time)
