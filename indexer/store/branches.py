"""Merkle branches, which neighbours in a block share.

A stored message keeps only the low part of its branch, up to where its path meets that of the
block's message before it. So the first message of any subtree has that subtree's sibling. And
where the lowest sibling is a message too, its txid is not stored twice.
"""

from collections.abc import Iterator, Sequence

from sqlalchemy import ARRAY, Connection, Integer, bindparam, func, select, true

from indexer.protocol import merkle
from indexer.protocol.envelope import MEMPOOL
from indexer.store.rows import MessageRow
from indexer.store.tables import CONFIRMED


def completed(connection: Connection, rows: Sequence[MessageRow]) -> list[MessageRow]:
    """The rows with whole branches."""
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
    arrays = (bindparam(None, list(side), ARRAY(Integer)) for side in zip(*places, strict=True))
    asked = func.unnest(*arrays).table_valued("height", "start").render_derived()
    first = (
        select(c.txid, c.branch)
        .where(c.height == asked.c.height, c.tx_index >= asked.c.start)
        .order_by(c.height, c.tx_index)
        .limit(1)
        .lateral()
    )
    query = select(asked.c.height, asked.c.start, *first.c).join_from(asked, first, true())
    return {(row[0], row[1]): (row[2], row[3]) for row in connection.execute(query)}
