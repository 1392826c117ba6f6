"""Merkle branches, which neighbours in a block share.

A stored message keeps only the low part of its branch, up to where its path meets that of the
block's message before it. So the first message of any subtree has that subtree's sibling.
"""

from collections.abc import Iterator, Sequence

from sqlalchemy import ARRAY, Connection, Integer, bindparam, func, select, true

from indexer.protocol.envelope import MEMPOOL
from indexer.store.rows import MessageRow
from indexer.store.tables import CONFIRMED


def completed(connection: Connection, rows: Sequence[MessageRow]) -> list[MessageRow]:
    """The rows with whole branches."""
    mined = [row for row in rows if row.height != MEMPOOL]
    places = {(row.height, start) for row in mined for start in _subtrees(row.tx_index)}
    parts = _first_from(connection, list(places)) if places else {}

    def whole(row: MessageRow) -> MessageRow:
        branch = row.branch
        for start in _subtrees(row.tx_index):
            branch += parts[row.height, start][len(branch) :]
        return row._replace(branch=branch)

    return [row if row.height == MEMPOOL else whole(row) for row in rows]


def _subtrees(index: int) -> Iterator[int]:
    """Where the subtrees that hold the index begin, from the smallest up."""
    while index:
        index &= index - 1
        yield index


def _first_from(
    connection: Connection, places: list[tuple[int, int]]
) -> dict[tuple[int, int], bytes]:
    c = CONFIRMED.messages.c
    arrays = (bindparam(None, list(side), ARRAY(Integer)) for side in zip(*places, strict=True))
    asked = func.unnest(*arrays).table_valued("height", "start").render_derived()
    first = (
        select(c.branch)
        .where(c.height == asked.c.height, c.tx_index >= asked.c.start)
        .order_by(c.height, c.tx_index)
        .limit(1)
        .lateral()
    )
    query = select(asked.c.height, asked.c.start, first.c.branch).join_from(asked, first, true())
    return {(height, start): branch for height, start, branch in connection.execute(query)}
