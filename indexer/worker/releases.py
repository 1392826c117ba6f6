"""Cutting blocks into pieces, when judging them takes much that earlier blocks stored.

Any number of messages may wait for one parent, so they are put in order by their places alone, and
read a piece at a time. So are the games of a block whose every message names another.
"""

from collections import defaultdict
from collections.abc import Container, Iterator, Sequence, Set
from typing import NamedTuple

from sqlalchemy import Connection

from indexer.node.chain import Block
from indexer.protocol.envelope import Envelope
from indexer.protocol.messages import Malformed
from indexer.store import waiting
from indexer.store.tables import ConfirmedLayer
from indexer.store.waiting import Waiter

PIECE_MESSAGES = 2500
PIECE_BYTES = 5_000_000


class Run(NamedTuple):
    """Messages of one block, and those that they release, in the order of their verdicts."""

    block: Block
    items: Sequence[Envelope | Waiter]
    last: bool
    """Whether the block ends with it."""


def pieces(
    connection: Connection,
    layer: ConfirmedLayer,
    blocks: Sequence[Block],
    awaited: Container[bytes],
    stored: Set[bytes],
) -> Iterator[list[Run]]:
    """`awaited` are the blocks' messages for which stored ones wait, and `stored` their judged
    parents. The order is the referee's: depth first, and siblings by their place in the chain."""
    replies: dict[bytes, list[Waiter]] = defaultdict(list)
    judged = set(stored)
    named = {one.message.previous for block in blocks for one in block.envelopes}

    def released(parent: bytes) -> Iterator[Waiter]:
        if parent in awaited:
            for previous, waiter in waiting.descendants(
                connection, layer, parent, blocks[0].height
            ):
                replies[previous].append(waiter)
        if parent in named:
            judged.add(parent)
        return iter(sorted(replies.pop(parent, ()), reverse=True))

    def with_released(envelope: Envelope) -> Iterator[Envelope | Waiter]:
        yield envelope
        message = envelope.message
        previous = message.previous
        if previous and previous not in judged and not isinstance(message, Malformed):
            place = envelope.height, envelope.tx_index
            replies[previous].append(Waiter(*place, envelope.txid, len(envelope.raw)))
            return
        stack = list(released(envelope.txid))
        while stack:
            yield (waiter := stack.pop())
            stack += released(waiter.txid)

    piece: list[Run] = []
    count = size = 0
    for block in blocks:
        items: list[Envelope | Waiter] = []
        for item in (item for envelope in block.envelopes for item in with_released(envelope)):
            if isinstance(item, Waiter) or item.message.previous in stored:
                if count >= PIECE_MESSAGES or size >= PIECE_BYTES:
                    yield [*piece, Run(block, items, last=False)]
                    piece, items, count, size = [], [], 0, 0
                count, size = count + 1, size + (item.size if isinstance(item, Waiter) else 0)
            items.append(item)
        piece.append(Run(block, items, last=True))
    yield piece
