"""Many rows, or many keys, in one statement."""

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any

import psycopg
from psycopg.adapt import PyFormat
from sqlalchemy import (
    ARRAY,
    Column,
    ColumnElement,
    Connection,
    Dialect,
    Executable,
    LargeBinary,
    Table,
    Text,
    TypeDecorator,
    any_,
    bindparam,
    cast,
    delete,
    func,
    select,
    tuple_,
)
from sqlalchemy.sql.selectable import TableValuedAlias

_TYPE_NAMES = {
    "LargeBinary": "bytea",
    "Text": "text",
    "Boolean": "bool",
    "SmallInteger": "int2",
    "Integer": "int4",
    "BigInteger": "int8",
    "Double": "float8",
}


class _BytesArray(TypeDecorator[Any]):
    """Written out as text here, since the driver would take several microseconds a value."""

    impl = ARRAY(LargeBinary)
    cache_ok = True

    def bind_processor(self, dialect: Dialect) -> Callable[[Any], str]:
        return _array_of_bytes


def _array_of_bytes(values: Collection[bytes]) -> str:
    """As Postgres reads it."""
    return r"{\\x" + r",\\x".join(map(bytes.hex, values)) + "}" if values else "{}"


def one_of(column: ColumnElement[Any], values: Iterable[Any]) -> ColumnElement[bool]:
    """`IN`, with a single parameter however many the values."""
    type = _BytesArray() if isinstance(column.type, LargeBinary) else ARRAY(column.type)
    return column == any_(bindparam(None, list(values), type))


def as_table(type: Any, **columns: Iterable[Any]) -> TableValuedAlias:
    """Lists of values, as the columns of a table to join."""
    lists = (bindparam(None, list(values), ARRAY(type)) for values in columns.values())
    return func.unnest(*lists).table_valued(*columns).render_derived()


def arrays(columns: list[Column[Any]], values: Sequence[Collection[Any]]) -> dict[str, str]:
    """The parameters of `unnested`, written out here: psycopg would take a microsecond a value."""
    given = {}
    for one, its in zip(columns, values, strict=True):
        if isinstance(one.type, Text):
            quoted = (text.replace("\\", "\\\\").replace('"', '\\"') for text in its)
            array = '{"' + '","'.join(quoted) + '"}'
        elif isinstance(one.type, LargeBinary):
            array = _array_of_bytes(its)
        else:
            array = "{" + ",".join(map(int.__repr__, its)) + "}"
        given[f"all_{one.name}"] = array
    return given


def unnested(columns: list[Column[Any]]) -> Any:
    """As `as_table`, for a statement that is built once. `arrays` gives its parameters."""
    given = (cast(bindparam(f"all_{one.name}", type_=Text), ARRAY(one.type)) for one in columns)
    names = (one.name for one in columns)
    return func.unnest(*given).table_valued(*names).render_derived()


def holds(column: ColumnElement[bytes], key_hash: bytes) -> ColumnElement[bool]:
    """Whether a column of joined key hashes has this one."""
    return func.pg_catalog.position(column, key_hash) > 0


def driver(connection: Connection) -> psycopg.Connection[Any]:
    found = connection.connection.driver_connection
    assert isinstance(found, psycopg.Connection)
    return found


@contextmanager
def copying(connection: Connection, table: Table) -> Iterator[Callable[[Sequence[Any]], None]]:
    """A COPY in progress. A row holds every column in order, but for a generated id."""
    statement, types = _copy_statement(table)
    with driver(connection).cursor() as cursor:
        # For a column named as bytea, psycopg would pick a dumper written in Python.
        cursor.adapters.register_dumper(None, cursor.adapters.get_dumper(bytes, PyFormat.BINARY))
        with cursor.copy(statement.encode()) as copy:
            copy.set_types(types)
            connection.info["copying"] = True
            try:
                yield copy.write_row
            finally:
                connection.info["copying"] = False


def insert_rows(connection: Connection, table: Table, rows: Collection[Sequence[Any]]) -> None:
    if rows:
        with copying(connection, table) as write:
            for row in rows:
                write(row)


def delete_rows(connection: Connection, table: Table, keys: Collection[bytes]) -> None:
    """Delete by the first column."""
    if keys:
        connection.execute(delete(table).where(one_of(table.c[0], keys)))


def delete_keyed(connection: Connection, table: Table, keys: Sequence[Sequence[Any]]) -> None:
    """Delete by a primary key of several columns."""
    if keys:
        columns = list(zip(*keys, strict=True))
        connection.execute(_deletion(table), arrays(list(table.primary_key), columns))


@cache
def _copy_statement(table: Table) -> tuple[str, list[str]]:
    columns = [column for column in table.c if column.identity is None]
    names = ", ".join(f'"{column.name}"' for column in columns)
    types = [_TYPE_NAMES[type(column.type).__name__] for column in columns]
    return f"COPY {table.name} ({names}) FROM STDIN (FORMAT BINARY)", types


@cache
def _deletion(table: Table) -> Executable:
    key = list(table.primary_key)
    return delete(table).where(tuple_(*key).in_(select(unnested(key))))
