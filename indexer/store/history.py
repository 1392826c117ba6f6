"""Reading the confirmed chain back: its blocks, its games replayed from their messages, the
messages that wait for a parent, and Merkle branches."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import groupby
from typing import Any, NamedTuple

from sqlalchemy import (
    Connection,
    Integer,
    LargeBinary,
    Select,
    Text,
    delete,
    func,
    literal_column,
    select,
    true,
)

from indexer.protocol import merkle
from indexer.protocol.envelope import MEMPOOL, Envelope
from indexer.protocol.messages import Protocol
from indexer.referee.referee import Parent, Referee, Thread
from indexer.referee.verdict import Moment, Status
from indexer.store.bulk import as_table, one_of
from indexer.store.rows import BlockRow, MessageRow
from indexer.store.tables import CONFIRMED, ConfirmedLayer

# Written into the statement, since a partial index serves only a condition that the planner sees.
_WAITING = literal_column("'waiting'", Text)


class WaitingMessage(NamedTuple):
    """A mined message whose parent is not judged. Anyone can mine any number of them."""

    height: int
    tx_index: int
    txid: bytes
    size: int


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


def awaited(connection: Connection, layer: ConfirmedLayer, txids: Collection[bytes]) -> set[bytes]:
    """Those for which a message waits."""
    c = layer.messages.c
    one = select(c.previous).where(c.status == _WAITING).limit(1)
    if not txids or connection.execute(one).first() is None:
        return set()
    given = as_table(LargeBinary, txid=txids)
    reply = one.where(c.previous == given.c.txid).lateral()
    return set(connection.scalars(select(given.c.txid).join_from(given, reply, true())))


def waiting_descendants(
    connection: Connection,
    layer: ConfirmedLayer,
    txid: bytes,
    below: int = MEMPOOL,
    limit: int | None = None,
) -> Iterator[tuple[bytes, WaitingMessage]]:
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
        yield from ((row[0], WaitingMessage(*row[1:])) for row in rows)


def read_waiting(
    connection: Connection, layer: ConfirmedLayer, txids: Collection[bytes]
) -> list[Envelope]:
    query = select(layer.messages).where(one_of(layer.messages.c.txid, txids))
    return [MessageRow(*row).envelope() for row in connection.execute(query)]


def take_waiting(
    connection: Connection, layer: ConfirmedLayer, txids: Collection[bytes]
) -> list[Envelope]:
    """As `read_waiting`, and they are deleted, to be stored again with their verdicts."""
    query = delete(layer.messages).where(one_of(layer.messages.c.txid, txids))
    return [
        MessageRow(*row).envelope() for row in connection.execute(query.returning(layer.messages))
    ]


def with_whole_branches(connection: Connection, rows: Sequence[MessageRow]) -> list[MessageRow]:
    """The rows, with the Merkle branches completed from those of their neighbours.

    A stored message keeps only the low part of its branch, up to where its path meets that of the
    block's message before it. So the first message of any subtree has that subtree's sibling. And
    where the lowest sibling is a message too, its txid is not stored twice.
    """
    mined = [row for row in rows if row.height != MEMPOOL]
    places = {(row.height, start) for row in mined for start in _subtrees(row.tx_index)}
    places |= {(r.height, r.tx_index ^ 1) for r in mined if merkle.lacks_twin(r.branch)}
    found = _first_from(connection, list(places)) if places else {}

    def whole(row: MessageRow) -> MessageRow:
        branch = row.branch
        if merkle.lacks_twin(branch):
            branch = merkle.with_twin(branch, found[row.height, row.tx_index ^ 1][0])
        for start in _subtrees(row.tx_index):
            # Another's lowest sibling is never needed.
            branch += merkle.with_twin(found[row.height, start][1], bytes(32))[len(branch) :]
        return row._replace(branch=branch)

    return [row if row.height == MEMPOOL else whole(row) for row in rows]


def _subtrees(index: int) -> Iterator[int]:
    """Where the subtrees that hold the index begin, from the smallest up."""
    while index:
        index &= index - 1
        yield index


def _first_from(
    connection: Connection, places: list[tuple[int, int]]
) -> dict[tuple[int, int], tuple[bytes, bytes]]:
    """The txid and the branch of the first message from each place on."""
    c = CONFIRMED.messages.c
    heights, starts = zip(*places, strict=True)
    asked = as_table(Integer, height=heights, start=starts)
    first = (
        select(c.txid, c.branch)
        .where(c.height == asked.c.height, c.tx_index >= asked.c.start)
        .order_by(c.height, c.tx_index)
        .limit(1)
        .lateral()
    )
    query = select(asked.c.height, asked.c.start, *first.c).join_from(asked, first, true())
    return {(row[0], row[1]): (row[2], row[3]) for row in connection.execute(query)}
