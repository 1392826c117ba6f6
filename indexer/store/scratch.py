"""Temporary twins of the confirmed tables, in which everything can be derived again."""

from collections.abc import Iterator
from typing import NamedTuple

from sqlalchemy import Connection, MetaData, Table, func, select, text, union

from indexer.store.rows import BlockRow
from indexer.store.tables import CONFIRMED, ConfirmedLayer
from indexer.store.writes import clear

_BLOCKS_AT_ONCE = 2000
_MESSAGES_AT_ONCE = 10_000


class StoredTransaction(NamedTuple):
    height: int
    tx_index: int
    raw: bytes
    branch: bytes


class Difference(NamedTuple):
    table: str
    rows: int
    first: str
    """The key of the first row that differs."""


def create_scratch(connection: Connection) -> ConfirmedLayer:
    """The tables vanish when the transaction ends."""
    metadata, twins = MetaData(), []
    for table in CONFIRMED:
        name = f"scratch_{table.name}"
        connection.execute(text(f"DROP TABLE IF EXISTS pg_temp.{name}"))
        connection.execute(
            text(f"CREATE TEMP TABLE {name} (LIKE {table.name} INCLUDING ALL) ON COMMIT DROP")
        )
        twins.append(table.to_metadata(metadata, name=name))
    return ConfirmedLayer(*twins)


def stored_chain(
    connection: Connection,
) -> Iterator[tuple[list[BlockRow], list[StoredTransaction]]]:
    """The chain's facts, in runs of blocks of bounded size."""
    blocks, c = CONFIRMED.blocks, CONFIRMED.messages.c
    height, seen = -1, 0
    while rows := connection.execute(
        select(blocks)
        .where(blocks.c.height > height)
        .order_by(blocks.c.height)
        .limit(_BLOCKS_AT_ONCE)
    ).all():
        run = []
        for row in rows:
            run.append(BlockRow(*row))
            if run[-1].messages - seen >= _MESSAGES_AT_ONCE:
                break
        transactions = connection.execute(
            select(c.height, c.tx_index, c.raw, c.branch)
            .where(c.height > height, c.height <= run[-1].height)
            .order_by(c.height, c.tx_index)
        )
        yield run, [StoredTransaction(*row) for row in transactions]
        height, seen = run[-1].height, run[-1].messages


def compare(connection: Connection, scratch: ConfirmedLayer) -> list[Difference]:
    found = (_compare(connection, *pair) for pair in zip(CONFIRMED, scratch, strict=True))
    return [difference for difference in found if difference]


def adopt(connection: Connection, scratch: ConfirmedLayer) -> None:
    clear(connection, CONFIRMED)
    for table, twin in zip(CONFIRMED, scratch, strict=True):
        connection.execute(table.insert().from_select(table.c.keys(), select(twin)))


def _compare(connection: Connection, table: Table, twin: Table) -> Difference | None:
    names = table.primary_key.columns.keys()
    sides = (select(a).except_(select(b)).subquery() for a, b in ((table, twin), (twin, table)))
    keys = union(*(select(*(side.c[name] for name in names)) for side in sides)).subquery()
    row = connection.execute(select(func.count().over(), keys).order_by(*keys.c).limit(1)).first()
    if row is None:
        return None
    key = " ".join(part.hex() if isinstance(part, bytes) else str(part) for part in row[1:])
    return Difference(table.name, row[0], key)
