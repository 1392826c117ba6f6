"""Judging blocks into the confirmed tables, and undoing them. The tables depend on the blocks
alone, however those were batched.

A stored message may be waiting for its parent. The block that brings the parent releases it, and
it is judged then.
"""

from collections import OrderedDict, defaultdict
from collections.abc import Callable, Collection, Container, Iterable, Iterator, Sequence, Set
from dataclasses import dataclass, field
from typing import NamedTuple

from sqlalchemy import Connection

from indexer.node.chain import Block
from indexer.protocol.envelope import Envelope
from indexer.protocol.messages import Malformed, Type
from indexer.referee.game import Game
from indexer.referee.referee import EMPTY_STATE_HASH, Judged, Referee, StateHash, Thread
from indexer.referee.verdict import Moment
from indexer.store import history, opening_tree, profiles, ratings, statistics, writes
from indexer.store.bulk import copying, insert_rows
from indexer.store.history import WaitingMessage
from indexer.store.moves import MoveBuffer
from indexer.store.rows import BlockRow, MessageRow, message_row
from indexer.store.statistics import Contribution, Contributions, contributions
from indexer.store.tables import CONFIRMED, ConfirmedLayer

# Games and offers are cached, so that a move does not replay its game. Weights are in messages, of
# about 150 bytes each.
CACHE_WEIGHT = 600_000
_THREAD_WEIGHT = 20

# Any number of stored messages may wait for one parent, and each message of a block may name
# another stored game. Such blocks are judged in pieces, each of which loads at most this much.
PIECE_MESSAGES = 2500
PIECE_BYTES = 5_000_000


# How much may be judged before the games' rows are written. A game that moves many times meanwhile
# is written once.
FLUSH_MESSAGES = 100_000
FLUSH_WEIGHT = CACHE_WEIGHT
FLUSH_BYTES = 10_000_000

Rows = dict[bytes, MessageRow]
_CONDITIONS = (Type.STT, Type.STC)


class _BlockPart(NamedTuple):
    """Messages of one block, and those that they release, in the order of their verdicts."""

    block: Block
    items: Sequence[Envelope | WaitingMessage]
    last: bool
    """Whether the block ends with it."""


@dataclass
class _Unflushed:
    referee: Referee = field(default_factory=Referee)
    before: dict[bytes, Contribution] = field(default_factory=dict)
    changed: dict[bytes, None] = field(default_factory=dict)
    """New games among them are in the order in which their conditions were completed."""
    decided: list[tuple[Game, Moment]] = field(default_factory=list)
    moves: MoveBuffer = field(default_factory=MoveBuffer)


@dataclass
class _OpenBlock:
    hash: StateHash
    verdicts: int = 0
    games: int = 0


class ChainIndex:
    """It works inside the caller's transaction. If that fails, it must be thrown away, since
    its memory may be ahead of the database."""

    def __init__(self, connection: Connection, layer: ConfirmedLayer = CONFIRMED) -> None:
        self._connection = connection
        self._layer = layer
        self._cache = _ThreadCache()
        self._unflushed = _Unflushed()
        self._open: _OpenBlock | None = None
        self.tip = history.last_block(connection, layer)

    def extend(self, blocks: Sequence[Block]) -> Rows | None:
        """Judge and store the blocks. `flush` must follow before the transaction commits.

        Returns the rows written, in the order judged, or None if they were too many to hold.
        """
        connection, layer = self._connection, self._layer
        envelopes = {one.txid: one for block in blocks for one in block.envelopes}
        awaited = history.awaited(connection, layer, envelopes)
        named = {one.message.previous for one in envelopes.values()}
        unknown = named.difference(envelopes).difference(self._unflushed.referee.judged)
        if not awaited and len(unknown) <= PIECE_MESSAGES:
            parts = [_BlockPart(block, block.envelopes, last=True) for block in blocks]
            return self._judge(parts, envelopes, ordered=False)
        judged = history.parents(connection, layer, named).keys()
        written: Rows = {}
        released = 0
        for parts in _pieces(connection, layer, blocks, awaited, judged):
            items = [item for part in parts for item in part.items]
            waiting = [item for item in items if isinstance(item, WaitingMessage)]
            taken = history.take_waiting(connection, layer, [one.txid for one in waiting])
            present = {one.txid: one for one in (*taken, *items) if isinstance(one, Envelope)}
            rows = self._judge(parts, present, ordered=True)
            released += sum(one.size + writes.ROW_BYTES for one in waiting)
            for txid in rows:
                written.pop(txid, None)
            written = written | rows if released <= writes.HELD_BYTES else {}
        return written if released <= writes.HELD_BYTES else None

    def flush(self) -> None:
        """Write the games, moves, offers, ratings and statistics that have changed."""
        connection, layer, work = self._connection, self._layer, self._unflushed
        changed = [work.referee.threads[root] for root in work.changed]
        ratings.rate_games(connection, layer, work.decided)
        writes.save_threads(connection, layer, changed)
        work.moves.save(connection, layer)
        before = {id: work.before[id] for id in work.changed if id in work.before}
        self._update_statistics(before, contributions(changed))
        self._cache.keep(work.referee.threads.values())
        self._unflushed = _Unflushed()

    def roll_back(self, height: int) -> list[MessageRow] | None:
        """Undo every block above the height. Returns the rows undone, as they were, or None if
        they were too many to hold."""
        connection, layer = self._connection, self._layer
        roots = writes.roots_above(connection, layer, height)
        before = contributions(self._threads(roots))
        undone = writes.undo_blocks(connection, layer, height)
        ratings.undo_ratings(connection, layer, height)
        for root in roots:
            self._cache.drop(root)
        survivors = self._threads(roots)
        writes.restore_threads(connection, layer, roots, survivors)
        self._update_statistics(before, contributions(survivors))
        self.tip = history.last_block(connection, layer)
        return undone

    def load_parents(self, referee: Referee, envelopes: Collection[Envelope]) -> list[Thread]:
        """Tell the referee of the messages' stored parents. Returns the games and offers that it
        then lacks, which belong to this index's cache."""
        named = {one.message.previous for one in envelopes} - {one.txid for one in envelopes}
        unknown = [txid for txid in named if txid and txid not in referee.judged]
        referee.restore(history.parents(self._connection, self._layer, unknown))
        roots = {parent.root for txid in named if (parent := referee.judged.get(txid))}
        return self._threads([root for root in roots if root and root not in referee.threads])

    def _judge(
        self, parts: list[_BlockPart], envelopes: dict[bytes, Envelope], ordered: bool
    ) -> Rows:
        """With `ordered`, each released message is among the items, and the referee holds none."""
        connection, layer, work = self._connection, self._layer, self._unflushed
        referee = work.referee
        threads = self.load_parents(referee, envelopes.values())
        referee.restore(threads=threads)
        work.before |= contributions(threads)
        rows: Rows = {}
        block_rows = []
        # Rows go out as they are judged, so that Postgres indexes them meanwhile.
        with copying(connection, layer.messages) as write:
            for block, items, last in parts:
                now = Moment(block.height, block.median_time)
                before = self.tip.state_hash if self.tip else EMPTY_STATE_HASH
                self._open = self._open or _OpenBlock(StateHash(before, block.hash))
                judged = []
                for item in items:
                    judged += referee.submit(envelopes[item.txid], now)
                    if ordered:
                        referee.forget_waiting()
                self._record(judged, self._open, rows, write)
                if last:
                    self.tip, self._open = self._block_row(block, self._open), None
                    block_rows.append(self.tip)
        referee.forget_waiting()
        held = [row for row in rows.values() if row.judged_height is None]
        insert_rows(connection, layer.messages, held)
        insert_rows(connection, layer.blocks, block_rows)
        profiles.refresh(connection, layer, rows.values())
        weight = sum(map(_weight, referee.threads.values()))
        if len(referee.judged) >= FLUSH_MESSAGES or weight >= FLUSH_WEIGHT:
            self.flush()
        elif work.moves.size >= FLUSH_BYTES:
            work.moves.save(connection, layer)
        return rows

    def _record(
        self,
        messages: list[Judged],
        block: _OpenBlock,
        rows: Rows,
        write: Callable[[Sequence[object]], None],
    ) -> None:
        work = self._unflushed
        for order, judged in enumerate(messages, block.verdicts):
            row = message_row(judged, order)
            rows.pop(row.txid, None)
            rows[row.txid] = row
            if row.judged_height is not None:
                write(row.compact())
            if row.effective and (root := row.root):
                if row.type in _CONDITIONS:
                    block.games += row.type is Type.STT
                    if not row.reason:
                        work.changed.pop(root, None)
                work.changed[root] = None
                work.moves.record(judged)
                if judged.verdict.rates and isinstance(game := work.referee.threads[root], Game):
                    work.decided.append((game, judged.moment))
        block.hash.add(messages)
        block.verdicts += len(messages)

    def _update_statistics(self, before: Contributions, after: Contributions) -> None:
        """The games' rows must be up to date."""
        if changes := statistics.changes_between(before, after):
            statistics.update_counts(self._connection, self._layer, changes)
            opening_tree.update_tree(self._connection, self._layer, changes)
            statistics.delete_seats(self._connection, self._layer, changes)

    def _threads(self, roots: Collection[bytes]) -> list[Thread]:
        found = {root: thread for root in roots if (thread := self._cache.get(root))}
        missing = [root for root in roots if root not in found]
        found |= history.threads(self._connection, self._layer, missing)
        self._cache.keep(found.values())
        return list(found.values())

    def _block_row(self, block: Block, judged: _OpenBlock) -> BlockRow:
        tip = self.tip
        return BlockRow(
            block.height,
            block.hash,
            block.header,
            block.median_time,
            judged.hash.digest(),
            (tip.games if tip else 0) + judged.games,
            (tip.messages if tip else 0) + len(block.envelopes),
        )


def _weight(thread: Thread) -> int:
    return thread.size + _THREAD_WEIGHT


class _ThreadCache:
    """Least recently used first out. What it lacks is replayed from the database."""

    def __init__(self) -> None:
        self._threads: OrderedDict[bytes, tuple[Thread, int]] = OrderedDict()
        self._weight = 0

    def get(self, root: bytes) -> Thread | None:
        entry = self._threads.get(root)
        return entry[0] if entry else None

    def keep(self, threads: Iterable[Thread]) -> None:
        for thread in threads:
            self.drop(thread.id)
            weight = _weight(thread)
            self._threads[thread.id] = thread, weight
            self._weight += weight
        while self._weight > CACHE_WEIGHT:
            self.drop(next(iter(self._threads)))

    def drop(self, root: bytes) -> None:
        if entry := self._threads.pop(root, None):
            self._weight -= entry[1]


def _pieces(
    connection: Connection,
    layer: ConfirmedLayer,
    blocks: Sequence[Block],
    awaited: Container[bytes],
    stored: Set[bytes],
) -> Iterator[list[_BlockPart]]:
    """`awaited` are the blocks' messages for which stored ones wait, and `stored` their judged
    parents. The order is the referee's: depth first, and siblings by their place in the chain."""
    replies: dict[bytes, list[WaitingMessage]] = defaultdict(list)
    judged = set(stored)
    named = {one.message.previous for block in blocks for one in block.envelopes}

    def released(parent: bytes) -> Iterator[WaitingMessage]:
        if parent in awaited:
            for previous, waiting in history.waiting_descendants(
                connection, layer, parent, blocks[0].height
            ):
                replies[previous].append(waiting)
        if parent in named:
            judged.add(parent)
        return iter(sorted(replies.pop(parent, ()), reverse=True))

    def with_released(envelope: Envelope) -> Iterator[Envelope | WaitingMessage]:
        yield envelope
        message = envelope.message
        previous = message.previous
        if previous and previous not in judged and not isinstance(message, Malformed):
            place = envelope.height, envelope.tx_index
            replies[previous].append(WaitingMessage(*place, envelope.txid, len(envelope.raw)))
            return
        stack = list(released(envelope.txid))
        while stack:
            yield (waiting := stack.pop())
            stack += released(waiting.txid)

    piece: list[_BlockPart] = []
    count = size = 0
    for block in blocks:
        items: list[Envelope | WaitingMessage] = []
        for item in (item for envelope in block.envelopes for item in with_released(envelope)):
            if isinstance(item, WaitingMessage) or item.message.previous in stored:
                if count >= PIECE_MESSAGES or size >= PIECE_BYTES:
                    yield [*piece, _BlockPart(block, items, last=False)]
                    piece, items, count, size = [], [], 0, 0
                count += 1
                size += item.size if isinstance(item, WaitingMessage) else 0
            items.append(item)
        piece.append(_BlockPart(block, items, last=True))
    yield piece
