"""Making blocks of stored headers and transactions, for `verify` and `rebuild`.

Child processes load this file, so it imports nothing of the database.
"""

from indexer.errors import GameChainError
from indexer.node.chain import Block
from indexer.protocol import merkle
from indexer.protocol.envelope import open_envelope
from indexer.protocol.transaction import BadTransaction

StoredHeader = tuple[int, bytes, int]
"""The height, the header and the median time."""
StoredTransaction = tuple[int, int, bytes, bytes]
"""The height, the index in the block, the raw transaction and the branch."""
StoredBlocks = tuple[list[StoredHeader], list[StoredTransaction]]


def open_blocks(stored: StoredBlocks, thorough: bool) -> list[Block]:
    """Each transaction is checked against its header, and its signatures are verified: unless
    `thorough`, only those that a long sync verifies."""
    headers, transactions = stored
    blocks = {height: Block(height, header, time, []) for height, header, time in headers}
    opened = {}
    for height, index, raw, branch in transactions:
        try:
            envelope = open_envelope(raw, height, index) if height in blocks else None
        except BadTransaction:
            envelope = None
        if envelope is None:
            raise damaged(f"transaction {index} at height {height}")
        envelope.verify_ahead(mined=not thorough)
        envelope.branch, opened[height, index] = branch, envelope
    checkers = {height: merkle.BranchChecker(block.header) for height, block in blocks.items()}
    for (height, index), envelope in opened.items():
        copy = opened.get((height, index ^ 1))
        branch = merkle.with_twin(envelope.branch, copy.txid) if copy else envelope.branch
        part = checkers[height].own_part(envelope.txid, index, branch)
        if part is None:
            which = f"{index} or {index ^ 1}" if copy else index
            raise damaged(f"transaction {which} at height {height}")
        envelope.branch = merkle.without_twin(part) if copy else part
        blocks[height].envelopes.append(envelope)
    return list(blocks.values())


def damaged(what: str) -> GameChainError:
    return GameChainError(
        f"the database's copy of {what} is damaged: "
        "restore a backup, or sync into an empty database"
    )
