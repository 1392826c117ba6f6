"""Tables of counts, kept by adding differences."""

from collections import Counter
from collections.abc import Collection, Sequence
from enum import IntEnum
from functools import cache
from typing import Any

from sqlalchemy import (
    ARRAY,
    Column,
    Connection,
    Executable,
    Integer,
    LargeBinary,
    Table,
    Text,
    bindparam,
    cast,
    column,
    delete,
    func,
    or_,
    select,
    tuple_,
)
from sqlalchemy.dialects.postgresql import insert

from indexer.store.bulk import array_of_bytes
from indexer.store.tables.statistics import COUNTS

Row = tuple[Any, ...]
ABSENT = -1
"""In place of a Fate, for a game that is not counted."""


class Fate(IntEnum):
    """How a game went for one seat. The last three are in the order of their counts."""

    UNDECIDED = 0
    WIN = 1
    LOSS = 2
    DRAW = 3

    @classmethod
    def of(cls, seat: int, winner: int | None, draw: bool) -> "Fate":
        if winner is None:
            return cls.DRAW if draw else cls.UNDECIDED
        return cls.WIN if winner == seat else cls.LOSS


_EXTRA: list[Any] = [column(name, Integer) for name in ("was", "now", "times")]


def add(connection: Connection, table: Table, differences: Counter[Row]) -> None:
    """Each difference is a key of the table, and a game's Fate there before and now, or ABSENT.

    A row that comes to count no game is deleted, so the table depends on the sums alone.
    """
    if differences:
        columns = [*zip(*differences, strict=True), differences.values()]
        given = arrays([*table.primary_key, *_EXTRA], columns)
        delete_keyed(connection, table, connection.execute(_upsert(table), given).all())


def delete_keyed(connection: Connection, table: Table, keys: Sequence[Sequence[Any]]) -> None:
    """Delete by a primary key of several columns."""
    if keys:
        columns = list(zip(*keys, strict=True))
        connection.execute(_deletion(table), arrays(list(table.primary_key), columns))


def arrays(columns: list[Column[Any]], values: Sequence[Collection[Any]]) -> dict[str, str]:
    """psycopg would take a microsecond a value, so the arrays are written out here."""
    given = {}
    for one, its in zip(columns, values, strict=True):
        if isinstance(one.type, Text):
            quoted = (text.replace("\\", "\\\\").replace('"', '\\"') for text in its)
            array = '{"' + '","'.join(quoted) + '"}'
        elif isinstance(one.type, LargeBinary):
            array = array_of_bytes(its)
        else:
            array = "{" + ",".join(map(int.__repr__, its)) + "}"
        given[f"all_{one.name}"] = array
    return given


def unnested(columns: list[Column[Any]]) -> Any:
    """The rows whose parameters `arrays` gives."""
    given = (cast(bindparam(f"all_{one.name}", type_=Text), ARRAY(one.type)) for one in columns)
    names = (one.name for one in columns)
    return func.unnest(*given).table_valued(*names).render_derived()


@cache
def _deletion(table: Table) -> Executable:
    key = list(table.primary_key)
    return delete(table).where(tuple_(*key).in_(select(unnested(key))))


@cache
def _upsert(table: Table) -> Executable:
    """It gives the keys of the rows that are left empty."""
    key = list(table.primary_key)
    c = unnested([*key, *_EXTRA]).c
    groups = [c[one.name] for one in key]
    counted = [(c.now != ABSENT, c.was != ABSENT)]
    counted += ((c.now == int(fate), c.was == int(fate)) for fate in Fate if fate)
    sums = [func.sum((cast(now, Integer) - cast(was, Integer)) * c.times) for now, was in counted]
    summed = select(*groups, *sums).group_by(*groups).having(or_(*(one != 0 for one in sums)))
    statement = insert(table).from_select(table.c.keys(), summed)
    added = {name: table.c[name] + statement.excluded[name] for name in COUNTS}
    upsert = statement.on_conflict_do_update(index_elements=key, set_=added)
    written = upsert.returning(*key, table.c.games).cte()
    return select(*(written.c[one.name] for one in key)).where(written.c.games <= 0)
