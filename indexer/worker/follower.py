"""Following the node: each step looks at it once, and then syncs blocks, undoes a reorg or takes
the mempool. Before anything is undone, the node must be on the index's own network."""

import itertools
import logging
import threading
import time
from bisect import bisect_left
from collections.abc import Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

from sqlalchemy import Connection

from indexer.errors import GameChainError
from indexer.node import chain
from indexer.node.chain import Block, ChainInfo, read_blocks
from indexer.node.mempool import MempoolWatcher
from indexer.node.rpc import Node, NodeStarting, NodeUnavailable
from indexer.protocol import merkle
from indexer.store import history
from indexer.store.rows import BlockRow
from indexer.store.state import IndexState
from indexer.worker.heartbeat import Heartbeat, Progress
from indexer.worker.index import Index

log = logging.getLogger(__name__)

# Work up to these sizes is over in a moment, and the index counts as synced throughout.
# Otherwise every block would take the API out of its load balancer.
_FEW_BLOCKS = 20
_FEW_MESSAGES = 200

_COMMIT_SECONDS = 10
"""Each commit of a long sync rewrites the games in progress, and leaves their old rows on disk."""

# The limits of a batch of blocks, which is read while the one before it is judged.
BATCH_BLOCKS = 2000
BATCH_BYTES = 1_500_000
"""Of message transactions. Other people's are dropped as each block is scanned."""
BATCH_SECONDS = 2.0

_ADVICE = "use a node of that network, or an empty database"


class Follower:
    """Lives as long as the connection that holds the worker's lock."""

    def __init__(
        self,
        connection: Connection,
        node: Node,
        stored: IndexState,
        heartbeat: Heartbeat,
        stop: threading.Event,
        kept_events: int,
    ) -> None:
        self._connection = connection
        self._node = node
        self._state = stored
        self._stop = stop
        self._index = Index(connection, kept_events)
        self._mempool = MempoolWatcher(node, self._index.unmined)
        self._heartbeat = heartbeat
        self._node_height: int | None = None

    def step(self) -> bool:
        """Returns whether the index has caught up with the node's chain and mempool."""
        info, tip = chain.chain_info(self._node), self._index.tip
        self._node_height = info.height
        if tip and tip.hash == info.tip and info.challenge == self._state.challenge:
            return self._follow_mempool(info)
        with self._connection.begin():
            require_same_network(self._connection, self._node, info, self._state)
        if tip and tip.hash == info.tip:
            return self._follow_mempool(info)
        if tip and chain.hash_at(self._node, tip.height) != tip.hash:
            self._leave_branch(info, tip)
        elif info.height < self._state.start_height:
            raise _behind(info, f"the start height is {self._state.start_height}")
        else:
            self._catch_up(info, tip)
        return False

    def report_problem(self, fault: GameChainError) -> None:
        self._heartbeat.report(self._node_height, synced=False, problem=str(fault))

    def _follow_mempool(self, info: ChainInfo) -> bool:
        envelopes = self._mempool.poll(info.tip)
        if envelopes is not None:
            if len(envelopes) - len(self._index.unmined) > _FEW_MESSAGES:
                self._heartbeat.report(info.height, synced=False)
            self._index.set_mempool(envelopes)
        require_caught_up(self._node, info)
        self._index.end_first_sync()
        self._heartbeat.report(info.height, synced=self._mempool.complete)
        return self._mempool.complete

    def _catch_up(self, info: ChainInfo, tip: BlockRow | None) -> None:
        first = tip.height + 1 if tip else self._state.start_height
        if info.height - first >= _FEW_BLOCKS:
            self._heartbeat.report(info.height, synced=False)
        headers = chain.headers(self._node, first, info.height, tip.hash if tip else None)
        blocks = read_blocks(self._node, headers)
        progress = Progress(first, info.height)
        with closing(blocks), closing(prefetched(blocks)) as batches:
            for batch in batches:
                if batch[-1].height < info.height or _count_messages(batch) > _FEW_MESSAGES:
                    self._heartbeat.report(info.height, synced=False)
                with self._connection.begin():
                    fault = self._extend(itertools.chain([batch], batches), progress)
                    self._heartbeat.report(*self._sync_status(info, self._index.flush()))
                if fault:
                    raise fault
                if self._stop.is_set():
                    return
        if self._index.tip == tip and chain.chain_info(self._node) == info:
            raise _unconnected(first)

    def _extend(self, batches: Iterator[list[Block]], progress: Progress) -> GameChainError | None:
        """Index the batches of one transaction. A fault of the node's is returned, not raised, so
        that the transaction still commits."""
        commit_at = time.monotonic() + _COMMIT_SECONDS
        while True:
            try:
                batch = next(batches, None)
            except GameChainError as fault:
                return fault
            if batch:
                progress.reached(self._index.extend(batch))
            if not batch or time.monotonic() > commit_at or self._stop.is_set():
                return None

    def _sync_status(self, info: ChainInfo, tip: BlockRow) -> tuple[int, bool]:
        """The node's height now, since it may have moved on, and whether the index is synced."""
        try:
            info = chain.chain_info(self._node)
            require_caught_up(self._node, info)
        except GameChainError:
            return info.height, False
        return info.height, info.tip == tip.hash

    def _leave_branch(self, info: ChainInfo, tip: BlockRow) -> None:
        """Our tip is not on the node's best chain: a reorg, or a node that has yet to get there."""
        chain.require_no_fork(self._node, tip.height)
        fork = self._fork_height(min(tip.height, info.height))
        if info.height < tip.height and not chain.holds_invalid(self._node, tip.hash):
            diverged = fork < info.height and info.height >= self._state.start_height
            if info.headers > info.height or not (diverged or chain.knows(self._node, tip.hash)):
                raise _behind(info, f"the index is at {tip.height}")
        if fork == info.height < info.headers and not chain.is_settled(self._node, info):
            raise _behind(info, f"the index is at {tip.height}")
        # A node that has only invalidated our blocks has no other branch to show.
        connects = info.height <= fork or self._branch_connects(fork)
        # Headers that came meanwhile make the node know our tip, and it is still on its way.
        if chain.chain_info(self._node) != info:
            return
        if not connects:
            raise _unconnected(fork + 1)
        log.warning("reorg: undoing %d blocks above height %d", tip.height - fork, fork)
        self._heartbeat.report(info.height, synced=False)
        self._index.roll_back(fork)

    def _branch_connects(self, fork: int) -> bool:
        """Whether the node's next block follows ours at that height, and is another than we have.
        Raises if it can't be read whole."""
        header = next(chain.headers(self._node, fork + 1, fork + 1, None), None)
        if header is None:
            return False
        block = chain.read_block(self._node, header, thorough=True)
        with self._connection.begin():
            parent, rival = (history.block_at(self._connection, h) for h in (fork, fork + 1))
        follows = parent is None or parent.hash == merkle.previous_hash(block.header)
        return follows and not (rival and rival.hash == block.hash)

    def _fork_height(self, top: int) -> int:
        """The height of the last block that the index and the node agree on."""

        def differs(height: int) -> bool:
            ours = history.block_at(self._connection, height)
            return ours is None or ours.hash != chain.hash_at(self._node, height)

        start = self._state.start_height
        with self._connection.begin():
            return start + bisect_left(range(start, top + 1), True, key=differs) - 1


def _unconnected(height: int) -> NodeUnavailable:
    return NodeUnavailable(
        f"the node's block {height} does not connect to the index: check the node, or use another"
    )


def _count_messages(blocks: list[Block]) -> int:
    return sum(len(block.envelopes) for block in blocks)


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
            overdue = time.monotonic() - began > BATCH_SECONDS
            if size >= BATCH_BYTES or len(batch) >= BATCH_BLOCKS or overdue:
                yield batch
                batch, size, began = [], 0, time.monotonic()
    except GameChainError:
        # A node that fails every so often must not undo the progress made in between.
        if batch:
            yield batch
        raise
    if batch:
        yield batch


def genesis_of(node: Node) -> bytes:
    genesis = chain.hash_at(node, 0)
    if genesis is None:
        raise NodeStarting(f"the node at {node.address} has no genesis block yet")
    return genesis


def require_same_network(
    connection: Connection, node: Node, info: ChainInfo, stored: IndexState
) -> None:
    if genesis_of(node) != stored.genesis:
        raise GameChainError(
            f"the database indexes {stored.network}, and the node at {node.address} is on "
            f"{info.network}: {_ADVICE}"
        )
    if stored.network == "signet":
        _require_same_signet(connection, node, info, stored)


def _require_same_signet(
    connection: Connection, node: Node, info: ChainInfo, stored: IndexState
) -> None:
    """All signets have one genesis block, and differ in their challenge."""
    if info.challenge is not None and stored.challenge is not None:
        if info.challenge != stored.challenge:
            raise GameChainError(
                f"the database indexes the signet with challenge {stored.challenge.hex()}, and the "
                f"node at {node.address} has -signetchallenge={info.challenge.hex()}: {_ADVICE}"
            )
        return
    # An older node does not tell its challenge, and an older index did not store it.
    first = history.block_at(connection, max(stored.start_height, 1))
    if first is None or chain.knows(node, first.hash):
        return
    if info.height < first.height:
        raise _behind(info, f"the index starts at {first.height}")
    raise GameChainError(
        f"the database indexes another signet than that of the node at {node.address}, which does "
        f"not know its block {first.height}: {_ADVICE}"
    )


def _behind(info: ChainInfo, ours: str) -> NodeUnavailable:
    kind = NodeStarting if info.headers > info.height else NodeUnavailable
    return kind(f"the node is at height {info.height} and {ours}: it must catch up first")


def require_caught_up(node: Node, info: ChainInfo) -> None:
    """Being at the node's tip means nothing while the node is far from the network's."""
    if info.headers > info.height + 1 and not chain.is_settled(node, info):
        raise NodeStarting(f"the node is syncing: {info.headers} headers are known")
    if info.downloading:
        kind = NodeStarting if info.headers > info.height else NodeUnavailable
        raise kind(
            f"the node is in its initial block download, at height {info.height}: "
            "check that it has peers"
        )
