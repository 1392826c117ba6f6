"""`verify` and `rebuild`: deriving everything again from the stored transactions, with no node.

Both judge the chain into temporary copies of the confirmed tables. `verify` then compares the
copies with the tables, and `rebuild` writes the rows that differ.
"""

import logging
from collections.abc import Iterator
from contextlib import closing, suppress
from functools import partial
from typing import NamedTuple

from sqlalchemy import (
    ColumnElement,
    Connection,
    MetaData,
    Table,
    and_,
    delete,
    exists,
    func,
    select,
    text,
    tuple_,
)
from sqlalchemy.exc import DBAPIError

from indexer.node.chain import PARALLEL_FROM
from indexer.parallel import parallel_map
from indexer.protocol import merkle
from indexer.protocol.envelope import KnownChange
from indexer.store import events, history, state
from indexer.store.bulk import driver
from indexer.store.rows import BlockRow
from indexer.store.tables import CONFIRMED, ConfirmedLayer
from indexer.worker.chain_index import ChainIndex
from indexer.worker.heartbeat import Heartbeat, Progress
from indexer.worker.mempool_index import MempoolIndex
from indexer.worker.stored_blocks import StoredBlocks, StoredTransaction, damaged, open_blocks

log = logging.getLogger(__name__)

_BLOCKS_AT_ONCE = 2000
_BYTES_AT_ONCE = 800_000


class Difference(NamedTuple):
    table: str
    rows: int
    first: str
    """The key of the first row that differs."""


def verify_index(connection: Connection) -> tuple[BlockRow | None, list[Difference]]:
    """The derived tip, and how the stored index differs from the derived one. Changes nothing."""
    derived, tip = _derive(connection, thorough=True)
    found = (_compare_table(connection, *pair) for pair in zip(CONFIRMED, derived, strict=True))
    return tip, [difference for difference in found if difference]


def rebuild_index(connection: Connection, heartbeat: Heartbeat | None = None) -> BlockRow | None:
    """Replace the index. Readers see the old one until the caller commits."""
    derived, tip = _derive(connection, heartbeat)
    _replace_from(connection, derived)
    mempool = MempoolIndex(connection, ChainIndex(connection))
    mempool.replace(list(mempool.envelopes.values()))
    state.record_rules(connection)
    events.announce_reset(connection)
    return tip


def rebuild_if_rules_changed(connection: Connection, heartbeat: Heartbeat | None = None) -> None:
    stored = state.read_state(connection)
    if stored and stored.rules != state.RuleVersions.installed():
        log.info("the rules have changed: deriving every game again")
        rebuild_index(connection, heartbeat)
        if heartbeat:
            heartbeat.task = None


def _derive(
    connection: Connection, heartbeat: Heartbeat | None = None, thorough: bool = False
) -> tuple[ConfirmedLayer, BlockRow | None]:
    derived = _create_temp_tables(connection)
    chain_index, top = ChainIndex(connection, derived), history.last_block(connection)
    messages = top.messages if top else 0
    progress, runs = Progress(0, messages), _stored_chain(connection)
    work, change = partial(open_blocks, thorough=thorough), KnownChange()
    opened = parallel_map(work, runs) if messages >= PARALLEL_FROM else (work(run) for run in runs)
    last = None
    with closing(opened):
        for blocks in opened:
            for block in blocks:
                if last and merkle.previous_hash(block.header) != last:
                    raise damaged(f"the header at height {block.height}")
                last = block.hash
                change.vouch_for(block.envelopes)
            chain_index.extend(blocks)
            assert chain_index.tip
            task = f"deriving every game again: {progress.derived(chain_index.tip)}"
            if heartbeat:
                heartbeat.task = task
    chain_index.flush()
    return derived, chain_index.tip


def _create_temp_tables(connection: Connection) -> ConfirmedLayer:
    """The tables vanish when the transaction ends."""
    metadata, copies = MetaData(), []
    # Indexes on random keys crawl in the default 8 MB. A session can set this only once.
    with suppress(DBAPIError), connection.begin_nested():
        connection.execute(text("SET LOCAL temp_buffers = '256MB'"))
    for table in CONFIRMED:
        name = f"derived_{table.name}"
        connection.execute(text(f"DROP TABLE IF EXISTS pg_temp.{name}"))
        connection.execute(
            text(f"CREATE TEMP TABLE {name} (LIKE {table.name} INCLUDING ALL) ON COMMIT DROP")
        )
        copies.append(table.to_metadata(metadata, name=name))
    return ConfirmedLayer(*copies)


def _stored_chain(connection: Connection) -> Iterator[StoredBlocks]:
    """The chain's facts, in runs of blocks of bounded size."""
    blocks, c = CONFIRMED.blocks, CONFIRMED.messages.c
    size = select(func.sum(func.octet_length(c.raw))).where(c.height == blocks.c.height)
    first = select(blocks.c.height, blocks.c.header, blocks.c.median_time, size.scalar_subquery())
    height = -1
    while sized := connection.execute(
        first.where(blocks.c.height > height).order_by(blocks.c.height).limit(_BLOCKS_AT_ONCE)
    ).all():
        run, held = [], 0
        for row in sized:
            run.append((row.height, row.header, row.median_time))
            held += row[-1] or 0
            if held >= _BYTES_AT_ONCE or row is sized[-1]:
                yield run, _transactions(connection, height, row.height)
                height, run, held = row.height, [], 0


def _transactions(connection: Connection, above: int, up_to: int) -> list[StoredTransaction]:
    query = (
        f"SELECT height, tx_index, raw, branch FROM {CONFIRMED.messages.name}"
        " WHERE height > %s AND height <= %s ORDER BY height, tx_index"
    )
    return driver(connection).execute(query.encode(), [above, up_to], binary=True).fetchall()


def _replace_from(connection: Connection, derived: ConfirmedLayer) -> None:
    """Only rows that differ are written, which after a change of one game's rules are few."""
    for table, copy in zip(CONFIRMED, derived, strict=True):
        if _compare_table(connection, table, copy) is None:
            continue
        paired = _paired(table, copy)
        connection.execute(delete(table).where(~exists().where(paired, _same(table, copy))))
        missing = select(copy).where(~exists().where(paired))
        connection.execute(table.insert().from_select(table.c.keys(), missing))


def _compare_table(connection: Connection, table: Table, copy: Table) -> Difference | None:
    keys = [func.coalesce(key, copy.c[key.name]) for key in table.primary_key]
    both = table.join(copy, _paired(table, copy), full=True)
    query = select(func.count().over(), *keys).select_from(both).where(~_same(table, copy))
    row = connection.execute(query.order_by(*keys).limit(1)).first()
    if row is None:
        return None
    key = " ".join(part.hex() if isinstance(part, bytes) else str(part) for part in row[1:])
    return Difference(table.name, row[0], key)


def _paired(table: Table, copy: Table) -> ColumnElement[bool]:
    """Messages pair by their place, in which order both tables lie on disk."""
    by_place = table is CONFIRMED.messages
    names = ("height", "tx_index") if by_place else table.primary_key.columns.keys()
    return and_(*(table.c[name] == copy.c[name] for name in names))


def _same(table: Table, copy: Table) -> ColumnElement[bool]:
    return tuple_(*table.c).is_not_distinct_from(tuple_(*copy.c))
