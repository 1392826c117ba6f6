"""The whole index. Each change is one transaction: chain, mempool, events and checkpoint."""

from collections.abc import Mapping, Sequence

from sqlalchemy import Connection

from indexer.node.chain import Block
from indexer.protocol.envelope import MEMPOOL, Envelope
from indexer.store import events, history
from indexer.store.rows import UNJUDGED, BlockRow, MessageRow
from indexer.worker.chain_index import ChainIndex, Rows
from indexer.worker.mempool_index import MempoolIndex

FIRST_SYNC_EVENTS = 5000
"""A first sync of more messages is logged as a reset: nobody has a copy to keep up to date."""

_UNDO_AT_ONCE = 20_000
"""Messages. A deeper reorg is undone in steps, each of which leaves a valid index."""


class Index:
    """After any exception it must be thrown away, and a new one read from the database."""

    def __init__(self, connection: Connection, kept_events: int = events.KEPT) -> None:
        self._connection = connection
        self._kept_events = kept_events
        self._events_skipped = False
        with connection.begin():
            self._chain = ChainIndex(connection)
            self._mempool = MempoolIndex(connection, self._chain)
            in_first_sync = self.tip is None or events.is_only_a_reset(connection)
            self._first_sync_messages = 0 if in_first_sync else None
            self._rejudge_mempool(self.unmined, {}, {})

    @property
    def tip(self) -> BlockRow | None:
        return self._chain.tip

    @property
    def unmined(self) -> list[Envelope]:
        return list(self._mempool.envelopes.values())

    def extend(self, blocks: Sequence[Block]) -> BlockRow:
        """In the caller's transaction, which must `flush` before it commits. Returns the tip."""
        written = self._chain.extend(blocks)
        if self._first_sync_messages is not None:
            self._first_sync_messages += sum(len(block.envelopes) for block in blocks)
            self._events_skipped = self._first_sync_messages > FIRST_SYNC_EVENTS
        if self._mempool.rows:
            self._chain.flush()
            mined = {envelope.txid for block in blocks for envelope in block.envelopes}
            self._rejudge_mempool([e for e in self.unmined if e.txid not in mined], {}, written)
        else:
            self._announce({}, written)
        assert self.tip
        return self.tip

    def flush(self) -> BlockRow:
        self._chain.flush()
        if self._events_skipped:
            events.start_over(self._connection)
            self._events_skipped = False
        assert self.tip
        return self.tip

    def end_first_sync(self) -> None:
        self._first_sync_messages = None

    def roll_back(self, height: int) -> None:
        while self.tip and self.tip.height > height:
            with self._connection.begin():
                undone = self._chain.roll_back(self._next_undo_height(self.tip, height))
                by_txid = None if undone is None else {row.txid: row for row in undone}
                self._rejudge_mempool(self.unmined, by_txid, {})

    def set_mempool(self, envelopes: Sequence[Envelope]) -> None:
        known = self._mempool.envelopes
        arrivals = [envelope for envelope in envelopes if envelope.txid not in known]
        departed = known.keys() - {envelope.txid for envelope in envelopes}
        if not arrivals and not departed:
            return
        with self._connection.begin():
            mined = history.mined(self._connection, [envelope.txid for envelope in arrivals])
            arrivals = [envelope for envelope in arrivals if envelope.txid not in mined]
            self._announce(*self._mempool.change(departed, arrivals))

    def _rejudge_mempool(
        self, envelopes: Sequence[Envelope], undone: Rows | None, written: Rows | None
    ) -> None:
        """Put the mempool back on top of the chain, and announce all that readers will notice."""
        old, new = self._mempool.rows, self._mempool.replace(envelopes)
        if undone is None or written is None:
            self._announce({}, None)
        else:
            self._announce(_merged(undone, old), _merged(written, new))

    def _announce(self, before: Rows, after: Rows | None) -> None:
        """`after` is None if the changes are too many to list, and a reset is logged instead."""
        if self._events_skipped:
            return
        if after is None:
            events.announce_reset(self._connection)
            return
        height = self.tip.height if self.tip else -1
        # Still mined, and no longer judged: their parent has gone.
        after = {
            txid: row._replace(**UNJUDGED)
            for txid, row in before.items()
            if txid not in after and row.height != MEMPOOL and row.height <= height
        } | after
        if before or after:
            events.announce(self._connection, before, after)
            events.trim(self._connection, self._kept_events)

    def _next_undo_height(self, tip: BlockRow, height: int) -> int:
        while height < tip.height - 1:
            block = history.block_at(self._connection, height)
            if tip.messages - (block.messages if block else 0) <= _UNDO_AT_ONCE:
                break
            height = (height + tip.height) // 2
        return height


def _merged(lower: Mapping[bytes, MessageRow], upper: Mapping[bytes, MessageRow]) -> Rows:
    return {txid: row for txid, row in lower.items() if txid not in upper} | dict(upper)
