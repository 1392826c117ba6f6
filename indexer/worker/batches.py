"""Reading blocks ahead of the referee, in batches of bounded size."""

import time
from collections.abc import Generator, Iterator
from concurrent.futures import ThreadPoolExecutor

from indexer.errors import GameChainError
from indexer.node.chain import Block

MAX_BLOCKS = 2000
MAX_BYTES = 1_500_000
"""Of message transactions. Other people's are dropped as each block is scanned."""
MAX_SECONDS = 2.0


def prefetched(blocks: Iterator[Block]) -> Generator[list[Block], None, None]:
    """The blocks in batches. A thread reads the next batch while the caller works on this one."""
    batches = _batches(blocks)
    with ThreadPoolExecutor(1, "prefetch") as pool:
        ahead = pool.submit(next, batches, None)
        while batch := ahead.result():
            ahead = pool.submit(next, batches, None)
            yield batch


def _batches(blocks: Iterator[Block]) -> Iterator[list[Block]]:
    batch: list[Block] = []
    size, began = 0, time.monotonic()
    try:
        for block in blocks:
            batch.append(block)
            size += sum(len(envelope.raw) for envelope in block.envelopes)
            overdue = time.monotonic() - began > MAX_SECONDS
            if size >= MAX_BYTES or len(batch) >= MAX_BLOCKS or overdue:
                yield batch
                batch, size, began = [], 0, time.monotonic()
    except GameChainError:
        # A node that fails every so often must not undo the progress made in between.
        if batch:
            yield batch
        raise
    if batch:
        yield batch
