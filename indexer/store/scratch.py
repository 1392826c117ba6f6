"""Temporary twins of the confirmed tables, in which everything can be derived again."""

from collections.abc import Iterator
from contextlib import suppress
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

from indexer.store.bulk import driver
from indexer.store.tables import CONFIRMED, ConfirmedLayer

_BLOCKS_AT_ONCE = 2000
_BYTES_AT_ONCE = 800_000

StoredTransaction = tuple[int, int, bytes, bytes]
"""The height, the index in the block, the raw transaction and the branch."""
StoredHeader = tuple[int, bytes, int]
"""The height, the header and the median time."""
StoredRun = tuple[list[StoredHeader], list[StoredTransaction]]


class Difference(NamedTuple):
    table: str
    rows: int
    first: str
    """The key of the first row that differs."""


def create_scratch(connection: Connection) -> ConfirmedLayer:
    """The tables vanish when the transaction ends."""
    metadata, twins = MetaData(), []
    # Indexes on random keys crawl in the default 8 MB. A session can set this only once.
    with suppress(DBAPIError), connection.begin_nested():
        connection.execute(text("SET LOCAL temp_buffers = '256MB'"))
    for table in CONFIRMED:
        name = f"scratch_{table.name}"
        connection.execute(text(f"DROP TABLE IF EXISTS pg_temp.{name}"))
        connection.execute(
            text(f"CREATE TEMP TABLE {name} (LIKE {table.name} INCLUDING ALL) ON COMMIT DROP")
        )
        twins.append(table.to_metadata(metadata, name=name))
    return ConfirmedLayer(*twins)


def stored_chain(connection: Connection) -> Iterator[StoredRun]:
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


def compare(connection: Connection, scratch: ConfirmedLayer) -> list[Difference]:
    found = (_compare(connection, *pair) for pair in zip(CONFIRMED, scratch, strict=True))
    return [difference for difference in found if difference]


def adopt(connection: Connection, scratch: ConfirmedLayer) -> None:
    """Only rows that differ are written, which after a change of one game's rules are few."""
    for table, twin in zip(CONFIRMED, scratch, strict=True):
        if _compare(connection, table, twin) is None:
            continue
        paired = _paired(table, twin)
        connection.execute(delete(table).where(~exists().where(paired, _same(table, twin))))
        missing = select(twin).where(~exists().where(paired))
        connection.execute(table.insert().from_select(table.c.keys(), missing))


def _transactions(connection: Connection, above: int, up_to: int) -> list[StoredTransaction]:
    query = (
        f"SELECT height, tx_index, raw, branch FROM {CONFIRMED.messages.name}"
        " WHERE height > %s AND height <= %s ORDER BY height, tx_index"
    )
    return driver(connection).execute(query.encode(), [above, up_to], binary=True).fetchall()


def _compare(connection: Connection, table: Table, twin: Table) -> Difference | None:
    keys = [func.coalesce(key, twin.c[key.name]) for key in table.primary_key]
    both = table.join(twin, _paired(table, twin), full=True)
    query = select(func.count().over(), *keys).select_from(both).where(~_same(table, twin))
    row = connection.execute(query.order_by(*keys).limit(1)).first()
    if row is None:
        return None
    key = " ".join(part.hex() if isinstance(part, bytes) else str(part) for part in row[1:])
    return Difference(table.name, row[0], key)


def _paired(table: Table, twin: Table) -> ColumnElement[bool]:
    """Messages pair by their place, in which order both tables lie on disk."""
    by_place = table is CONFIRMED.messages
    names = ("height", "tx_index") if by_place else table.primary_key.columns.keys()
    return and_(*(table.c[name] == twin.c[name] for name in names))


def _same(table: Table, twin: Table) -> ColumnElement[bool]:
    return tuple_(*table.c).is_not_distinct_from(tuple_(*twin.c))
