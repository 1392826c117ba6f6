"""The confirmed index: a pure function of the blocks that it has been given."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field

from sqlalchemy import Connection

from indexer.node.chain import Block
from indexer.protocol.envelope import Envelope
from indexer.protocol.messages import Type
from indexer.referee.game import Game
from indexer.referee.referee import EMPTY_STATE_HASH, Judged, Referee, StateHash, Thread
from indexer.referee.verdict import Moment
from indexer.store import history, profiles, ratings, statistics, waiting, writes
from indexer.store.bulk import copying, insert_rows
from indexer.store.footprints import Footprint, footprints
from indexer.store.message_rows import MessageRow, message_row
from indexer.store.moves import Additions
from indexer.store.rows import BlockRow
from indexer.store.tables import CONFIRMED, ConfirmedLayer
from indexer.store.waiting import Waiter
from indexer.worker import cache, releases
from indexer.worker.releases import Run

# How much may be judged before the games' rows are written. A game that moves many times meanwhile
# is written once.
UNSETTLED_MESSAGES = 100_000
UNSETTLED_WEIGHT = cache.CAPACITY
UNSETTLED_BYTES = 10_000_000

Rows = dict[bytes, MessageRow]
_PARTS = (Type.STT, Type.STC)


@dataclass
class _Unsettled:
    referee: Referee = field(default_factory=Referee)
    before: dict[bytes, Footprint] = field(default_factory=dict)
    changed: dict[bytes, None] = field(default_factory=dict)
    """New games among them are in the order in which their conditions were completed."""
    decided: list[tuple[Game, Moment]] = field(default_factory=list)
    additions: Additions = field(default_factory=Additions)


@dataclass
class _OpenBlock:
    hash: StateHash
    verdicts: int = 0
    games: int = 0


class Ledger:
    """It works inside the caller's transaction. If that fails, the ledger must be thrown away,
    since its memory may be ahead of the database."""

    def __init__(self, connection: Connection, layer: ConfirmedLayer = CONFIRMED) -> None:
        self._connection = connection
        self._layer = layer
        self._cache = cache.ThreadCache()
        self._unsettled = _Unsettled()
        self._open: _OpenBlock | None = None
        self.tip = history.last_block(connection, layer)

    def extend(self, blocks: Sequence[Block]) -> Rows | None:
        """Judge and store the blocks. `settle` must follow before the transaction commits.

        Returns the rows written, in the order judged, or None if they were too many to hold.
        """
        connection, layer = self._connection, self._layer
        envelopes = {one.txid: one for block in blocks for one in block.envelopes}
        awaited = waiting.awaited(connection, layer, envelopes)
        named = {one.message.previous for one in envelopes.values()}
        unknown = named.difference(envelopes).difference(self._unsettled.referee.judged)
        if not awaited and len(unknown) <= releases.PIECE_MESSAGES:
            runs = [Run(block, block.envelopes, last=True) for block in blocks]
            return self._judge(runs, envelopes, ordered=False)
        judged = history.parents(connection, layer, named).keys()
        written: Rows = {}
        released = 0
        for runs in releases.pieces(connection, layer, blocks, awaited, judged):
            items = [item for run in runs for item in run.items]
            waiters = [item for item in items if isinstance(item, Waiter)]
            taken = waiting.take(connection, layer, [waiter.txid for waiter in waiters])
            present = {one.txid: one for one in (*taken, *items) if isinstance(one, Envelope)}
            rows = self._judge(runs, present, ordered=True)
            released += sum(waiter.size + writes.ROW_BYTES for waiter in waiters)
            for txid in rows:
                written.pop(txid, None)
            written = written | rows if released <= writes.HELD_BYTES else {}
        return written if released <= writes.HELD_BYTES else None

    def settle(self) -> None:
        """Write the games, moves, offers, ratings and statistics that have changed."""
        connection, layer, work = self._connection, self._layer, self._unsettled
        changed = [work.referee.threads[root] for root in work.changed]
        ratings.rate_games(connection, layer, work.decided)
        writes.save_threads(connection, layer, changed)
        work.additions.save(connection, layer)
        before = {id: work.before[id] for id in work.changed if id in work.before}
        statistics.account(connection, layer, before, footprints(changed))
        self._cache.keep(work.referee.threads.values())
        self._unsettled = _Unsettled()

    def roll_back(self, height: int) -> list[MessageRow] | None:
        """Undo every block above the height. Returns the rows undone, as they were, or None if
        they were too many to hold."""
        connection, layer = self._connection, self._layer
        roots = writes.roots_above(connection, layer, height)
        before = footprints(self._threads(roots))
        undone = writes.undo_blocks(connection, layer, height)
        ratings.undo_ratings(connection, layer, height)
        for root in roots:
            self._cache.drop(root)
        survivors = self._threads(roots)
        writes.restore_threads(connection, layer, roots, survivors)
        statistics.account(connection, layer, before, footprints(survivors))
        self.tip = history.last_block(connection, layer)
        return undone

    def brief(self, referee: Referee, envelopes: Collection[Envelope]) -> list[Thread]:
        """Tell the referee of the messages' stored parents. Returns the games and offers that it
        then lacks, which are the ledger's own."""
        named = {one.message.previous for one in envelopes} - {one.txid for one in envelopes}
        unknown = [txid for txid in named if txid and txid not in referee.judged]
        referee.restore(history.parents(self._connection, self._layer, unknown))
        roots = {parent.root for txid in named if (parent := referee.judged.get(txid))}
        return self._threads([root for root in roots if root and root not in referee.threads])

    def _judge(self, runs: list[Run], envelopes: dict[bytes, Envelope], ordered: bool) -> Rows:
        """With `ordered`, each released message is among the items, and the referee holds none."""
        connection, layer, work = self._connection, self._layer, self._unsettled
        referee = work.referee
        threads = self.brief(referee, envelopes.values())
        referee.restore(threads=threads)
        work.before |= footprints(threads)
        rows: Rows = {}
        block_rows = []
        # Rows go out as they are judged, so that Postgres indexes them meanwhile.
        with copying(connection, layer.messages) as write:
            for block, items, last in runs:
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
        weight = sum(map(cache.weight_of, referee.threads.values()))
        if len(referee.judged) >= UNSETTLED_MESSAGES or weight >= UNSETTLED_WEIGHT:
            self.settle()
        elif work.additions.size >= UNSETTLED_BYTES:
            work.additions.save(connection, layer)
        return rows

    def _record(
        self,
        messages: list[Judged],
        block: _OpenBlock,
        rows: Rows,
        write: Callable[[Sequence[object]], None],
    ) -> None:
        work = self._unsettled
        for order, judged in enumerate(messages, block.verdicts):
            row = message_row(judged, order)
            rows.pop(row.txid, None)
            rows[row.txid] = row
            if row.judged_height is not None:
                write(row.lean())
            if row.effective and (root := row.root):
                if row.type in _PARTS:
                    block.games += row.type is Type.STT
                    if not row.reason:
                        work.changed.pop(root, None)
                work.changed[root] = None
                work.additions.record(judged)
                if judged.verdict.rates and isinstance(game := work.referee.threads[root], Game):
                    work.decided.append((game, judged.moment))
        block.hash.add(messages)
        block.verdicts += len(messages)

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
