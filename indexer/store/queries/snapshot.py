"""One consistent view of the database."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import psycopg
import psycopg.sql
from sqlalchemy import (
    ColumnElement,
    Connection,
    Integer,
    Row,
    Select,
    Table,
    bindparam,
    func,
    select,
    true,
)
from sqlalchemy.dialects.postgresql.psycopg import dialect

from indexer.errors import GameChainError
from indexer.protocol.envelope import MEMPOOL
from indexer.store.bulk import driver
from indexer.store.state import RuleVersions, read_state
from indexer.store.tables import CONFIRMED, PENDING, Layer, events, index_state

Place = tuple[int, int]
"""A height, and an order within it: the key by which lists are paged."""
Rows = list[tuple[Any, ...]]
Hook = Callable[[psycopg.Connection[Any]], None]
T = TypeVar("T")

UPGRADING = -1
"""The version of the rules that a migration stores when all must be derived again."""

_blocks = CONFIRMED.blocks.c
_TIP = (
    select(_blocks.height, _blocks.median_time).order_by(_blocks.height.desc()).limit(1).subquery()
)
HEAD = (
    select(
        index_state.c.network,
        func.coalesce(_TIP.c.height, -1).label("height"),
        func.coalesce(_TIP.c.median_time, 0).label("time"),
        (index_state.c.rules_version == UPGRADING).label("upgrading"),
    )
    .outerjoin_from(index_state, _TIP, true())
    .limit(1)
    .subquery()
)
"""The fields of a Head. A statement that begins with them needs no transaction around it."""
_NEWEST_EVENT = select(func.coalesce(func.max(events.c.id), 0))
_BEGIN = select(HEAD, _NEWEST_EVENT.scalar_subquery().label("newest_event"))


class OtherRules(Exception):
    """This process would judge a game otherwise than the worker has."""


class NoIndex(Exception):
    """No worker has set the database up yet."""


class Upgrading(Exception):
    """The tables are of this version, and the worker has yet to fill them."""


class Statement(NamedTuple):
    """A query as the driver takes it. Building one takes longer than Postgres does to answer."""

    sql: bytes
    names: tuple[str, ...]
    """Of its parameters, from $1 on."""

    @classmethod
    def of(cls, query: Select[Any]) -> "Statement":
        """Only the parameters that have no value yet are left open."""
        compiled = query.compile(dialect=dialect())  # type: ignore[no-untyped-call]
        bound = {name: one for one, name in compiled.bind_names.items()}
        names = tuple(name for name, one in bound.items() if one.required)
        texts = {name: psycopg.sql.quote(one.value) for name, one in bound.items()}
        texts |= {name: f"${number}" for number, name in enumerate(names, 1)}
        return cls((str(compiled) % texts).encode(), names)

    def values(self, given: Mapping[str, Any]) -> list[Any]:
        return [given[name] for name in self.names]


class Search(NamedTuple):
    """A statement with its parameters."""

    statement: Statement
    given: dict[str, Any]


NEWEST_EVENT = Search(Statement.of(_NEWEST_EVENT), {})


@dataclass(frozen=True, slots=True)
class Head:
    """Where the chain stands."""

    network: str
    height: int
    """-1 before the first block."""
    time: int
    upgrading: bool

    @staticmethod
    def split(rows: Rows) -> tuple["Head", Rows]:
        """The answer to a statement that has joined other rows, or none, to HEAD."""
        if not rows:
            raise NoIndex
        head, width = Head(*rows[0][: len(HEAD.c)]), len(HEAD.c)
        if head.upgrading:
            raise Upgrading
        return head, [row[width:] for row in rows if row[width] is not None]

    def confirmations(self, height: int) -> int:
        return depth(self.height, height)

    def cutoff(self, min_confirmations: int) -> int:
        """The greatest height that is so deep."""
        return max(self.height - min_confirmations + 1, -1) if min_confirmations else MEMPOOL


@dataclass(frozen=True, slots=True)
class Snapshot(Head):
    newest_event: int
    connection: Connection
    before_statement: Hook
    """For the statements that bypass SQLAlchemy, and so its events."""

    @classmethod
    def begin(cls, connection: Connection, before_statement: Hook) -> "Snapshot":
        """The connection must be at REPEATABLE READ."""
        row = connection.execute(_BEGIN).first()
        if row is None:
            raise NoIndex
        return cls(connection=connection, before_statement=before_statement, **row._asdict())

    def require_same_rules(self) -> None:
        """To be called before a replay."""
        state = read_state(self.connection)
        with suppress(GameChainError):
            if state and state.rules == RuleVersions.installed():
                return
        raise OtherRules

    def fetch(self, statement: Statement, given: Mapping[str, Any], replan: bool = False) -> Rows:
        """With `replan`, Postgres plans for these very values."""
        cursor, prepare = self._cursor(), False if replan else None
        cursor.execute(statement.sql, statement.values(given), prepare=prepare, binary=True)
        return cursor.fetchall()

    def fetch_during(self, search: Search, work: Callable[[], T]) -> tuple[Rows, T]:
        """Postgres answers while the work is done, which must not use the connection."""
        cursor, (statement, given) = self._cursor(), search
        with cursor.connection.pipeline():
            cursor.execute(statement.sql, statement.values(given), binary=True)
            done = work()
        return cursor.fetchall(), done

    def _cursor(self) -> psycopg.RawCursor[Any]:
        self.before_statement(raw := driver(self.connection))
        return psycopg.RawCursor(raw)

    def first(self, query: Callable[[Layer], Select[Any]]) -> Row[Any] | None:
        """The row of the mempool's layer, or failing that the confirmed one."""
        execute = self.connection.execute
        return execute(query(PENDING)).first() or execute(query(CONFIRMED)).first()


def depth(tip: int, height: int) -> int:
    return 0 if height == MEMPOOL else tip - height + 1


def unshadowed(confirmed: Any, pending: Table) -> ColumnElement[bool]:
    """Whether the mempool's layer has no row in this one's place."""
    return ~select(pending.c[0]).where(pending.c[0] == confirmed.c[0]).exists()


def number(name: str) -> ColumnElement[int]:
    """An integer parameter of a Statement."""
    return bindparam(name, type_=Integer)
