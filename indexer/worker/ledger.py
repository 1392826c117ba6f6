"""The confirmed index: a pure function of the blocks that it has been given."""

from collections.abc import Collection, Mapping, Sequence

from sqlalchemy import Connection

from indexer.node.chain import Block
from indexer.protocol.envelope import Envelope
from indexer.protocol.messages import Type
from indexer.referee import state_hash
from indexer.referee.game import Game
from indexer.referee.referee import Referee, Thread
from indexer.referee.verdict import Moment, Verdict
from indexer.store import history, profiles, ratings, statistics, writes
from indexer.store.bulk import copying, insert_rows
from indexer.store.rows import BlockRow, MessageRow, message_row
from indexer.store.tables import CONFIRMED, ConfirmedLayer
from indexer.worker.cache import ThreadCache


class Ledger:
    """It works inside the caller's transaction. If that fails, the ledger must be thrown away,
    since its memory may be ahead of the database."""

    def __init__(self, connection: Connection, layer: ConfirmedLayer = CONFIRMED) -> None:
        self._connection = connection
        self._layer = layer
        self._cache = ThreadCache()
        self.tip = history.last_block(connection, layer)

    def extend(self, blocks: Sequence[Block]) -> dict[bytes, MessageRow]:
        """Judge and store the blocks. Returns the rows written, in the order judged."""
        referee, first = Referee(), blocks[0].height
        self.brief(referee, [envelope for block in blocks for envelope in block.envelopes])
        before = statistics.footprints(referee.threads.values())
        connection, layer = self._connection, self._layer
        rows: dict[bytes, MessageRow] = {}
        block_rows, decided = [], []
        # Rows go out block by block, so that Postgres indexes one while the next is judged.
        with copying(connection, layer.messages) as write:
            for block in blocks:
                now = Moment(block.height, block.median_time)
                verdicts = [v for one in block.envelopes for v in referee.submit(one, now)]
                for order, verdict in enumerate(verdicts):
                    row = message_row(verdict, order)
                    rows.pop(row.txid, None)
                    rows[row.txid] = row
                    if row.judged_height is not None and row.height >= first:
                        write(row)
                    if verdict.rates and isinstance(game := referee.threads[row.root or b""], Game):
                        decided.append((game, now))
                self.tip = self._next_block(block, verdicts)
                block_rows.append(self.tip)
        held = [row for row in rows.values() if row.judged_height is None or row.height < first]
        writes.save_messages(connection, layer, held, [r.txid for r in held if r.height < first])
        insert_rows(connection, layer.blocks, block_rows)
        profiles.refresh(connection, layer, rows.values())
        ratings.rate_games(connection, layer, decided)
        changed = {root: referee.threads[root] for root in changed_roots(rows.values())}
        writes.save_threads(connection, layer, changed.values())
        after = statistics.footprints(changed[root] for root in _seating_order(rows, changed))
        statistics.account(
            connection, layer, {id: before[id] for id in changed if id in before}, after
        )
        self._cache.keep(referee.threads.values())
        return rows

    def roll_back(self, height: int) -> list[MessageRow]:
        """Undo every block above the height. Returns the rows undone, as they were."""
        connection, layer = self._connection, self._layer
        roots = writes.roots_above(connection, layer, height)
        before = statistics.footprints(self._threads(roots))
        undone = writes.undo_blocks(connection, layer, height)
        ratings.undo_ratings(connection, layer, height)
        for root in roots:
            self._cache.drop(root)
        survivors = self._threads(roots)
        writes.delete_threads(connection, layer, roots)
        writes.save_threads(connection, layer, survivors)
        statistics.account(connection, layer, before, statistics.footprints(survivors))
        self.tip = history.last_block(connection, layer)
        return undone

    def brief(self, referee: Referee, envelopes: Sequence[Envelope], copies: bool = False) -> None:
        """Give the referee all that is stored and that these messages can reach.

        With `copies`, whatever it does to the games leaves the confirmed ones alone.
        """
        if not envelopes:
            return
        txids = {envelope.txid for envelope in envelopes}
        for envelope in history.waiting_for(self._connection, self._layer, txids):
            referee.waiting.setdefault(envelope.message.previous, []).append(envelope)
        named = {envelope.message.previous for envelope in envelopes} - txids - {b""}
        unknown = [txid for txid in named if txid not in referee.judged]
        parents = history.parents(self._connection, self._layer, unknown)
        referee.judged.update(parents)
        roots = {p.root for p in parents.values() if p.root and p.root not in referee.threads}
        for thread in self._threads(roots):
            referee.threads[thread.id] = thread.copy() if copies else thread

    def _threads(self, roots: Collection[bytes]) -> list[Thread]:
        found = {root: thread for root in roots if (thread := self._cache.get(root))}
        missing = [root for root in roots if root not in found]
        found |= history.threads(self._connection, self._layer, missing)
        self._cache.keep(found.values())
        return list(found.values())

    def _next_block(self, block: Block, verdicts: list[Verdict]) -> BlockRow:
        tip, block_hash = self.tip, block.hash
        before = tip.state_hash if tip else state_hash.EMPTY
        games = sum(v.effective and v.envelope.message.type is Type.STT for v in verdicts)
        return BlockRow(
            block.height,
            block_hash,
            block.header,
            block.median_time,
            state_hash.next_state_hash(before, block_hash, verdicts),
            (tip.games if tip else 0) + games,
            (tip.messages if tip else 0) + len(block.envelopes),
        )


def changed_roots(rows: Collection[MessageRow]) -> set[bytes]:
    return {row.root for row in rows if row.effective and row.root}


def _seating_order(rows: Mapping[bytes, MessageRow], roots: Collection[bytes]) -> list[bytes]:
    """The roots, by the last of their conditions among the rows."""
    parts = (row for row in rows.values() if row.type in (Type.STT, Type.STC) and not row.reason)
    last = {row.root: at for at, row in enumerate(parts)}
    return sorted(roots, key=lambda root: last.get(root, -1))
