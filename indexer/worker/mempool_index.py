"""The mempool's messages, judged after the confirmed chain and stored apart from it."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from itertools import count

from sqlalchemy import Connection, select

from indexer.protocol.envelope import MEMPOOL, Envelope
from indexer.referee.referee import Referee
from indexer.referee.verdict import Moment
from indexer.store import history, profiles, writes
from indexer.store.bulk import delete_rows
from indexer.store.moves import MoveBuffer
from indexer.store.rows import MessageRow, message_row
from indexer.store.tables import CONFIRMED, PENDING
from indexer.worker.chain_index import ChainIndex, Rows

# A mined message may wait for a parent that is only in the mempool. It is then judged here, within
# these limits, since a sender can replace that parent for next to nothing. If more wait, they all
# go on waiting until the parent is mined.
RELEASED_BY_ONE = 100
RELEASED_IN_ALL = 1000
RELEASED_BYTES = 2_000_000

_JUDGED_AT_ONCE = 1000


class MempoolIndex:
    def __init__(self, connection: Connection, chain_index: ChainIndex) -> None:
        """Picks up what the last worker stored. `replace` must come before any `change`."""
        self._connection = connection
        self._chain_index = chain_index
        self._forget()
        messages = PENDING.messages
        stored = connection.execute(select(messages).order_by(messages.c.judged_order))
        self.rows = {row.txid: MessageRow(*row) for row in stored}
        """With the mined messages that were waiting for an unmined one. In the order judged."""
        unmined = (row for row in self.rows.values() if row.height == MEMPOOL)
        self.envelopes = {r.txid: r.envelope() for r in sorted(unmined, key=lambda r: r.tx_index)}
        """In the order seen."""

    def replace(self, envelopes: Sequence[Envelope]) -> Rows:
        """Judge everything afresh, since the chain beneath has changed, and with it the time."""
        if self.rows:
            writes.clear(self._connection, PENDING)
        self._forget()
        self.rows, self.envelopes = {}, {}
        return self.change((), envelopes)[1]

    def change(
        self, departed: Collection[bytes], arrivals: Sequence[Envelope]
    ) -> tuple[Rows, Rows]:
        """Judge the arrivals, and again what the departed had touched. Returns the rows taken away
        and the rows written, each in the order judged."""
        before = self._retract(departed) if departed else {}
        for txid in departed:
            del self.envelopes[txid]
        again = [one for txid, one in self.envelopes.items() if txid in before] if before else []
        for envelope in arrivals:
            last = next(reversed(self.envelopes.values()), None)
            # A message keeps its number while it stays, so that a cursor keeps its meaning.
            envelope.tx_index = max(envelope.tx_index, last.tx_index + 1 if last else 0)
            self.envelopes[envelope.txid] = envelope
        return before, self._judge([*again, *arrivals])

    def _forget(self) -> None:
        self._referee, self._orders = Referee(), count()
        self._released: dict[bytes, list[Envelope]] = {}
        """By the unmined message for which they waited."""

    def _judge(self, envelopes: Sequence[Envelope]) -> Rows:
        referee, tip = self._referee, self._chain_index.tip
        now = Moment(MEMPOOL, tip.median_time, tip.height) if tip else Moment(MEMPOOL, 0, -1)
        self._release([envelope.txid for envelope in envelopes])
        rows: Rows = {}
        moves = MoveBuffer()
        for start in range(0, len(envelopes), _JUDGED_AT_ONCE):
            some = envelopes[start : start + _JUDGED_AT_ONCE]
            untouched = {
                one.id: one.copy() for one in self._chain_index.load_parents(referee, some)
            }
            referee.restore(threads=untouched.values())
            for judged in (one for envelope in some for one in referee.submit(envelope, now)):
                rows.pop(judged.txid, None)
                rows[judged.txid] = message_row(judged, next(self._orders))
                if judged.verdict.effective and judged.root:
                    untouched.pop(judged.root, None)
                    moves.record(judged)
            # Otherwise rejected messages could make the worker hold every game there is.
            referee.forget(roots=untouched)
        had_waited = [txid for txid in rows if self.rows.pop(txid, None)]
        self.rows |= rows
        roots = {row.root for row in rows.values() if row.effective and row.root}
        writes.save_messages(self._connection, PENDING, rows.values(), had_waited)
        writes.save_threads(self._connection, PENDING, [referee.threads[root] for root in roots])
        moves.save(self._connection, PENDING)
        return rows

    def _release(self, txids: Sequence[bytes]) -> None:
        """Give the referee the mined messages that wait for these, as far as the limits allow."""
        connection = self._connection
        awaited = history.awaited(connection, CONFIRMED, txids)
        if not awaited:
            return
        held = [len(one.raw) for its in self._released.values() for one in its]
        room, bytes_left = RELEASED_IN_ALL - len(held), RELEASED_BYTES - sum(held)
        # Looking costs too, so what is refused uses up room like what is released.
        for txid in (txid for txid in txids if txid in awaited):
            if room <= 0:
                return
            limit = min(room, RELEASED_BY_ONE)
            tree = history.waiting_descendants(connection, CONFIRMED, txid, limit=limit + 1)
            found = [one for _, one in tree]
            room, size = room - len(found), sum(one.size for one in found)
            if len(found) <= limit and size <= bytes_left:
                bytes_left -= size
                self._released[txid] = history.read_waiting(
                    connection, CONFIRMED, [w.txid for w in found]
                )
                self._referee.restore(waiting=self._released[txid])

    def _retract(self, departed: Collection[bytes]) -> Rows:
        """Take back every verdict that may depend on these messages."""
        # Only an effective message changes its game for the others.
        roots = {row.root for row in self._descendants(departed) if row.effective and row.root}
        in_roots = (txid for txid, row in self.rows.items() if row.root in roots)
        touched = {row.txid for row in self._descendants([*departed, *in_roots])}
        rows = {txid: row for txid, row in self.rows.items() if txid in touched}
        loose = {one.txid for txid in rows for one in self._released.pop(txid, ())}
        for txid in rows:
            del self.rows[txid]
        self._referee.forget(rows.keys() | loose, roots)
        delete_rows(self._connection, PENDING.messages, rows)
        writes.delete_threads(self._connection, PENDING, roots)
        profiles.refresh(self._connection, PENDING, rows.values())
        return rows

    def _descendants(self, txids: Iterable[bytes]) -> list[MessageRow]:
        """Their rows, and those of all their descendants."""
        replies = defaultdict(list)
        for row in self.rows.values():
            replies[row.previous].append(row)
        found = [self.rows[txid] for txid in txids]
        for row in found:
            found += replies.pop(row.txid, ())
        return found
