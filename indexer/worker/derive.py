"""Deriving everything again from the stored transactions, with no node."""

import logging
from contextlib import closing
from functools import partial

from sqlalchemy import Connection

from indexer.helpers import spread
from indexer.node.readers import WORTH_HELPERS
from indexer.protocol import merkle
from indexer.protocol.envelope import KnownChange
from indexer.store import events, history, scratch, state
from indexer.store.rows import BlockRow
from indexer.store.scratch import Difference
from indexer.store.tables import ConfirmedLayer
from indexer.worker.ledger import Ledger
from indexer.worker.overlay import Overlay
from indexer.worker.progress import Progress
from indexer.worker.pulse import Pulse
from indexer.worker.stored import damaged, open_run

log = logging.getLogger(__name__)


def verify(connection: Connection) -> tuple[BlockRow | None, list[Difference]]:
    """The derived tip, and how the stored index differs from the derived one. Changes nothing."""
    twin, tip = _derive(connection, thorough=True)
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
        if pulse:
            pulse.task = None


def _derive(
    connection: Connection, pulse: Pulse | None = None, thorough: bool = False
) -> tuple[ConfirmedLayer, BlockRow | None]:
    twin = scratch.create_scratch(connection)
    ledger, top = Ledger(connection, twin), history.last_block(connection)
    messages = top.messages if top else 0
    progress, runs = Progress(0, messages), scratch.stored_chain(connection)
    work, change = partial(open_run, thorough=thorough), KnownChange()
    opened = spread(work, runs) if messages >= WORTH_HELPERS else (work(run) for run in runs)
    last = None
    with closing(opened):
        for blocks in opened:
            for block in blocks:
                if last and merkle.previous_hash(block.header) != last:
                    raise damaged(f"the header at height {block.height}")
                last = block.hash
                change.vouch_for(block.envelopes)
            ledger.extend(blocks)
            assert ledger.tip
            task = f"deriving every game again: {progress.derived(ledger.tip)}"
            if pulse:
                pulse.task = task
    ledger.settle()
    return twin, ledger.tip
