"""Block headers and Merkle branches. Every hash here is in display order."""

from collections.abc import Iterable, Iterator
from hashlib import sha256
from operator import add

from indexer.protocol.transaction import BadTransaction, parse, sha256d

HEADER_SIZE = 80


def block_hash(header: bytes) -> bytes:
    return sha256d(header)[::-1]


def previous_hash(header: bytes) -> bytes:
    return header[4:36][::-1]


def root_and_parts(txids: list[bytes], wanted: Iterable[int]) -> tuple[bytes, list[bytes]]:
    """The root, and a part of a branch for each wanted index, ascending, all in internal order.

    The first part is a whole branch. Each later one stops where its path joins the one before.
    """
    levels = []
    level = [txid[::-1] for txid in txids]
    while len(level) > 1:
        if len(level) % 2:
            level.append(level[-1])
        levels.append(level)
        pairs = map(add, level[::2], level[1::2])
        level = [sha256(sha256(pair).digest()).digest() for pair in pairs]
    parts, before = [], None
    for index in wanted:
        own = levels if before is None else levels[: (index ^ before).bit_length()]
        parts.append(b"".join([nodes[(index >> depth) ^ 1] for depth, nodes in enumerate(own)]))
        before = index
    return level[0], parts


def without_twin(part: bytes) -> bytes:
    """For a transaction whose first sibling is known anyway. An odd byte stands in its place."""
    return b"\0" + part[32:]


def lacks_twin(part: bytes) -> bool:
    return len(part) % 32 == 1


def with_twin(part: bytes, twin: bytes) -> bytes:
    return twin[::-1] + part[1:] if lacks_twin(part) else part


class BranchChecker:
    """Checks a block's transactions in ascending order, each by its own part of the branch."""

    def __init__(self, header: bytes) -> None:
        self._header = header
        self._index: int | None = None
        self._branch = b""
        self._path: list[bytes] = []
        """The nodes above the last transaction, from itself up."""

    def own_part(self, txid: bytes, index: int, branch: bytes) -> bytes | None:
        """None if the transaction is not at that index. The branch may hold more than its part."""
        if self._index is None:
            depth, sound = len(branch) // 32, proves(self._header, txid, index, branch)
        else:
            depth = (index ^ self._index).bit_length()
            sound = index > self._index and depth <= len(self._path) and len(branch) >= 32 * depth
        if not sound:
            return None
        path, top = [txid[::-1]], 32 * (depth - 1)
        for level in range(depth - 1):
            node, sibling = path[-1], branch[32 * level : 32 * level + 32]
            if index >> level & 1 and sibling == node:
                return None
            path.append(sha256d(sibling + node if index >> level & 1 else node + sibling))
        if self._index is not None:
            left, right = self._path[depth - 1], self._branch[top : top + 32]
            if (branch[top : top + 32], path[-1]) != (left, right) or left == right:
                return None
        part = branch[: 32 * depth]
        self._index, self._branch = index, part + self._branch[len(part) :]
        self._path[:depth] = path
        return part


def proves(header: bytes, txid: bytes, index: int, branch: bytes) -> bool:
    """Whether the branch puts the transaction at that index of the header's block."""
    if len(branch) % 32 or not 0 <= index < 1 << len(branch) // 32:
        return False
    node = txid[::-1]
    for level, (pair, parent) in enumerate(_steps(txid, index, branch)):
        # An odd level repeats its last node, and the repeat on the right is no transaction's.
        if index >> level & 1 and pair[:32] == pair[32:]:
            return False
        node = parent
    return node == header[36:68]


def depth_of(transactions: int) -> int:
    """The siblings in each branch of a block with so many."""
    return (transactions - 1).bit_length()


def may_pass_a_leaf(txid: bytes, index: int, branch: bytes) -> bool:
    """Whether two hashes on the path up also read as a transaction. If that one was mined, the
    branch starts below the tree, and proves nothing (BIP 54)."""
    return any(_is_transaction(pair) for pair, _ in _steps(txid, index, branch))


def _steps(txid: bytes, index: int, branch: bytes) -> Iterator[tuple[bytes, bytes]]:
    """From the leaf up, each pair of nodes and its parent."""
    node = txid[::-1]
    for level in range(len(branch) // 32):
        sibling = branch[32 * level : 32 * level + 32]
        pair = sibling + node if index >> level & 1 else node + sibling
        yield pair, (node := sha256d(pair))


def _is_transaction(pair: bytes) -> bool:
    try:
        # There is room for one input, and a txid covers no witness.
        return pair[4] == 1 and bool(parse(pair).output_scripts)
    except BadTransaction:
        return False
