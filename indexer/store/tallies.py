"""Tables of counts, kept by adding differences."""

from collections import Counter, defaultdict
from enum import IntEnum
from functools import cache
from typing import Any

from sqlalchemy import ARRAY, Connection, Executable, Table, bindparam, delete, func, select, tuple_
from sqlalchemy.dialects.postgresql import insert

from indexer.store.tables.statistics import COUNTS


class Fate(IntEnum):
    """How a game went for one seat. But for UNDECIDED, the value is the place of its count."""

    UNDECIDED = 0
    WIN = 1
    LOSS = 2
    DRAW = 3

    @classmethod
    def of(cls, seat: int, winner: int | None, draw: bool) -> "Fate":
        if winner is None:
            return cls.DRAW if draw else cls.UNDECIDED
        return cls.WIN if winner == seat else cls.LOSS


Differences = Counter[tuple[Any, ...]]
"""How many games more, or fewer, for a table's key followed by a Fate."""


def add(connection: Connection, table: Table, differences: Differences) -> None:
    """A row that comes to count no game is deleted, so the table depends on the sums alone."""
    sums: dict[tuple[Any, ...], list[int]] = defaultdict(lambda: [0] * len(COUNTS))
    for entry, games in differences.items():
        if games:
            counts = sums[entry[:-1]]
            counts[0] += games
            if fate := entry[-1]:
                counts[fate] += games
    names = table.c.keys()
    if rows := [(*key, *counts) for key, counts in sums.items() if any(counts)]:
        connection.execute(_upsert(table), _columns(names, rows))
    if lessened := [key for key, counts in sums.items() if counts[0] < 0]:
        delete_keyed(connection, table, lessened, only_empty=True)


def delete_keyed(
    connection: Connection, table: Table, keys: list[tuple[Any, ...]], only_empty: bool = False
) -> None:
    """Delete by a primary key of several columns."""
    if keys:
        names = table.primary_key.columns.keys()
        query = delete(table).where(tuple_(*table.primary_key).in_(_given(table, names)))
        if only_empty:
            query = query.where(table.c.games <= 0)
        connection.execute(query, _columns(names, keys))


def _columns(names: list[str], rows: list[tuple[Any, ...]]) -> dict[str, list[Any]]:
    columns = zip(names, zip(*rows, strict=True), strict=True)
    return {f"all_{name}": list(values) for name, values in columns}


def _given(table: Table, names: list[str]) -> Any:
    arrays = (bindparam(f"all_{name}", type_=ARRAY(table.c[name].type)) for name in names)
    return select(func.unnest(*arrays).table_valued(*names).render_derived())


@cache
def _upsert(table: Table) -> Executable:
    statement = insert(table).from_select(table.c.keys(), _given(table, table.c.keys()))
    sums = {name: table.c[name] + statement.excluded[name] for name in COUNTS}
    return statement.on_conflict_do_update(index_elements=list(table.primary_key), set_=sums)
