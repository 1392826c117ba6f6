"""Deriving everything again from the stored transactions, with no node."""

import logging
from itertools import groupby

from sqlalchemy import Connection

from indexer.errors import GameChainError
from indexer.node.chain import Block
from indexer.protocol import merkle
from indexer.protocol.envelope import Envelope, open_envelope
from indexer.protocol.transaction import BadTransaction
from indexer.store import events, history, scratch, state
from indexer.store.rows import BlockRow
from indexer.store.scratch import Difference, StoredTransaction
from indexer.store.tables import ConfirmedLayer
from indexer.worker.ledger import Ledger
from indexer.worker.overlay import Overlay
from indexer.worker.progress import Progress
from indexer.worker.pulse import Pulse

log = logging.getLogger(__name__)


def verify(connection: Connection) -> tuple[BlockRow | None, list[Difference]]:
    """The derived tip, and how the stored index differs from the derived one. Changes nothing."""
    twin, tip = _derive(connection)
    return tip, scratch.compare(connection, twin)


def rebuild(connection: Connection, pulse: Pulse | None = None) -> BlockRow | None:
    """Replace the index. Readers see the old one until the caller commits."""
    twin, tip = _derive(connection, pulse)
    scratch.adopt(connection, twin)
    overlay = Overlay(connection, Ledger(connection))
    overlay.replace(list(overlay.envelopes.values()))
    state.record_rules(connection)
    events.announce_reset(connection)
    return tip


def keep_up_with_rules(connection: Connection, pulse: Pulse | None = None) -> None:
    stored = state.read_state(connection)
    if stored and stored.rules != state.Rules.installed():
        log.info("the rules have changed: deriving every game again")
        rebuild(connection, pulse)


def _derive(
    connection: Connection, pulse: Pulse | None = None
) -> tuple[ConfirmedLayer, BlockRow | None]:
    twin = scratch.create_scratch(connection)
    ledger = Ledger(connection, twin)
    last, top = None, history.last_block(connection)
    progress = Progress(0, top.messages if top else 0)
    for run, transactions in scratch.stored_chain(connection):
        by_height = {height: list(its) for height, its in groupby(transactions, lambda t: t.height)}
        blocks = []
        for row in run:
            if last and merkle.previous_hash(row.header) != last.hash:
                raise _damaged(f"the header at height {row.height}")
            envelopes = [_open(one, row.header) for one in by_height.get(row.height, [])]
            last = Block(row.height, row.header, row.median_time, envelopes)
            blocks.append(last)
        ledger.extend(blocks)
        assert ledger.tip
        task = f"deriving every game again: {progress.derived(ledger.tip)}"
        if pulse:
            pulse.task = task
    if pulse:
        pulse.task = None
    return twin, ledger.tip


def _open(stored: StoredTransaction, header: bytes) -> Envelope:
    try:
        envelope = open_envelope(stored.raw, stored.height, stored.tx_index)
    except BadTransaction:
        envelope = None
    if envelope is None or not merkle.proves(header, envelope.txid, stored.tx_index, stored.branch):
        raise _damaged(f"transaction {stored.tx_index} at height {stored.height}")
    envelope.branch = stored.branch
    return envelope


def _damaged(what: str) -> GameChainError:
    return GameChainError(
        f"the database's copy of {what} is damaged: "
        "restore a backup, or sync into an empty database"
    )
