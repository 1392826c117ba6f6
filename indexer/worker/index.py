"""The whole index. Each change is one transaction: chain, mempool, events and checkpoint."""

from collections.abc import Container, Mapping, Sequence

from sqlalchemy import Connection

from indexer.node.chain import Block
from indexer.protocol.envelope import MEMPOOL, Envelope
from indexer.store import events, history
from indexer.store.rows import UNJUDGED, BlockRow, MessageRow
from indexer.worker.ledger import Ledger
from indexer.worker.overlay import Overlay

_UNDO_AT_ONCE = 20_000
"""Messages. A deeper reorg is undone in steps, each of which leaves a valid index."""


class Index:
    """After any exception it must be thrown away, and a new one read from the database."""

    def __init__(self, connection: Connection, kept_events: int = events.KEPT) -> None:
        self._connection = connection
        self._kept_events = kept_events
        with connection.begin():
            self._ledger = Ledger(connection)
            self._overlay = Overlay(connection, self._ledger)
            self._rejudge_mempool(self.unmined, {}, {})

    @property
    def tip(self) -> BlockRow | None:
        return self._ledger.tip

    @property
    def unmined(self) -> list[Envelope]:
        return list(self._overlay.envelopes.values())

    def extend(self, blocks: Sequence[Block]) -> BlockRow:
        """In the caller's transaction. Returns the new tip."""
        written = self._ledger.extend(blocks)
        self._rejudge_mempool(self._unmined_but(written), {}, written)
        assert self.tip
        return self.tip

    def roll_back(self, height: int) -> None:
        while self.tip and self.tip.height > height:
            with self._connection.begin():
                undone = self._ledger.roll_back(self._step_down(self.tip, height))
                self._rejudge_mempool(self.unmined, {row.txid: row for row in undone}, {})

    def set_mempool(self, envelopes: Sequence[Envelope]) -> None:
        known = self._overlay.envelopes
        arrivals = [envelope for envelope in envelopes if envelope.txid not in known]
        departed = known.keys() - {envelope.txid for envelope in envelopes}
        if not arrivals and not departed:
            return
        with self._connection.begin():
            mined = history.mined(self._connection, [envelope.txid for envelope in arrivals])
            arrivals = [envelope for envelope in arrivals if envelope.txid not in mined]
            if departed:
                self._rejudge_mempool(self._unmined_but(departed) + arrivals, {}, {})
            else:
                self._announce({}, self._overlay.add(arrivals))

    def _unmined_but(self, txids: Container[bytes]) -> list[Envelope]:
        return [envelope for envelope in self.unmined if envelope.txid not in txids]

    def _rejudge_mempool(
        self,
        envelopes: Sequence[Envelope],
        undone: Mapping[bytes, MessageRow],
        written: Mapping[bytes, MessageRow],
    ) -> None:
        """Put the mempool back on top of the chain, and announce all that readers will notice."""
        before = _stack(undone, self._overlay.rows)
        after = _stack(written, self._overlay.replace(envelopes))
        height = self.tip.height if self.tip else -1
        for txid, row in before.items():
            # Still mined, and no longer judged: its parent has gone.
            if txid not in after and row.height != MEMPOOL and row.height <= height:
                after[txid] = row._replace(**UNJUDGED)
        self._announce(before, after)

    def _announce(
        self, before: Mapping[bytes, MessageRow], after: Mapping[bytes, MessageRow]
    ) -> None:
        events.announce(self._connection, before, after)
        events.trim(self._connection, self._kept_events)

    def _step_down(self, tip: BlockRow, height: int) -> int:
        while height < tip.height - 1:
            block = history.block_at(self._connection, height)
            if tip.messages - (block.messages if block else 0) <= _UNDO_AT_ONCE:
                break
            height = (height + tip.height) // 2
        return height


def _stack(
    lower: Mapping[bytes, MessageRow], upper: Mapping[bytes, MessageRow]
) -> dict[bytes, MessageRow]:
    return {txid: row for txid, row in lower.items() if txid not in upper} | dict(upper)
