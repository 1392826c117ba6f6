"""The mempool's messages, judged after the confirmed chain and stored apart from it."""

from collections.abc import Sequence
from itertools import count

from sqlalchemy import Connection, select

from indexer.protocol.envelope import MEMPOOL, Envelope
from indexer.referee.referee import Referee
from indexer.referee.verdict import Moment
from indexer.store import writes
from indexer.store.rows import MessageRow, message_row
from indexer.store.tables import PENDING
from indexer.worker.ledger import Ledger, changed_roots


class Overlay:
    def __init__(self, connection: Connection, ledger: Ledger) -> None:
        """Picks up what the last worker stored. `replace` must come before any `add`."""
        self._connection = connection
        self._ledger = ledger
        self._referee = Referee()
        self._orders = count()
        messages = PENDING.messages
        stored = connection.execute(select(messages).order_by(messages.c.judged_order))
        self.rows = {row.txid: MessageRow(*row) for row in stored}
        """With the mined messages that were waiting for an unmined one. In the order judged."""
        unmined = (row for row in self.rows.values() if row.height == MEMPOOL)
        self.envelopes = {r.txid: r.envelope() for r in sorted(unmined, key=lambda r: r.tx_index)}
        """In the order seen."""

    def replace(self, envelopes: Sequence[Envelope]) -> dict[bytes, MessageRow]:
        """Judge everything afresh: a message has left, or the chain beneath has changed."""
        if self.rows:
            writes.clear(self._connection, PENDING)
        self._referee, self._orders = Referee(), count()
        self.rows, self.envelopes = {}, {}
        return self.add(envelopes)

    def add(self, envelopes: Sequence[Envelope]) -> dict[bytes, MessageRow]:
        """Judge new arrivals. Returns the rows written, in the order judged."""
        referee, tip = self._referee, self._ledger.tip
        now = Moment(MEMPOOL, tip.median_time, tip.height) if tip else Moment(MEMPOOL, 0, -1)
        self._ledger.brief(referee, envelopes, copies=True)
        rows: dict[bytes, MessageRow] = {}
        for envelope in envelopes:
            last = next(reversed(self.envelopes.values()), None)
            # A message keeps its number while it stays, so that a cursor keeps its meaning.
            envelope.tx_index = max(envelope.tx_index, last.tx_index + 1 if last else 0)
            self.envelopes[envelope.txid] = envelope
            for verdict in referee.submit(envelope, now):
                rows.pop(verdict.envelope.txid, None)
                rows[verdict.envelope.txid] = message_row(verdict, next(self._orders))
        released = [txid for txid in rows if self.rows.pop(txid, None)]
        self.rows |= rows
        changed = [referee.threads[root] for root in changed_roots(rows.values())]
        writes.save_messages(self._connection, PENDING, rows.values(), released)
        writes.save_threads(self._connection, PENDING, changed)
        return rows
