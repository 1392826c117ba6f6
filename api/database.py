"""The API's connections to Postgres, all read-only, with every fault a quick 503.

Most routes take a snapshot in a thread, and ask what they need. The busiest fetch one statement
from the event loop, through a second pool. With the thread and the first pool, a request for a game
would take nearly twice the CPU time.
"""

import asyncio
import logging
import os
import socket
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Annotated, Any, TypeVar
from weakref import WeakKeyDictionary

import psycopg
import psycopg.errors
from fastapi import Depends, Request
from psycopg.pq import TransactionStatus
from sqlalchemy import Connection, event, exc
from starlette.exceptions import HTTPException

from indexer.store import database
from indexer.store.queries.snapshot import NoIndex, OtherRules, Rows, Search, Snapshot, Upgrading

log = logging.getLogger(__name__)

T = TypeVar("T")
Driver = psycopg.BaseConnection[Any]
AsyncCursor = tuple[psycopg.AsyncRawCursor[Any], str]
"""A connection's one cursor, which keeps its adapters between uses, and the SQL that each
transaction must begin with behind a pooler."""

QUERY_SECONDS = 5
POOL_SIZE = 12
ASYNC_POOL_SIZE = 4
_POOL_WAIT_SECONDS = 5
_GRACE_SECONDS = 2
_SESSION = {
    "application_name": "gamechain-api",
    "default_transaction_isolation": "repeatable read",
    "default_transaction_read_only": "on",
    "statement_timeout": f"{QUERY_SECONDS}s",
    "idle_in_transaction_session_timeout": "60s",
    # Statistics lag behind a sync, and a plan made for a small table would scan a large one.
    "enable_seqscan": "off",
    "max_parallel_workers_per_gather": "0",
}
# These statements have one good plan, and planning takes longer than running them.
_ONE_PLAN = {
    "plan_cache_mode": "force_generic_plan",
    **dict.fromkeys(["enable_bitmapscan", "enable_hashjoin", "enable_mergejoin"], "off"),
}
_REFUSALS: dict[type[Exception], str] = {
    NoIndex: "there is no index yet: start gamechain-indexer",
    Upgrading: "the index is being upgraded: /v1/status tells how far it has come",
    OtherRules: "the API and the worker have different rules installed",
    exc.TimeoutError: "every database connection is busy",
    TimeoutError: "every database connection is busy",
}


class Database:
    def __init__(self, url: str) -> None:
        self._url = url
        self._engine = database.connect(
            url, _SESSION, pool_size=POOL_SIZE, max_overflow=0, pool_timeout=_POOL_WAIT_SECONDS
        )
        self._idle: list[AsyncCursor] = []
        self._async_slots = asyncio.Semaphore(ASYNC_POOL_SIZE)
        self._last_fault = ""
        self.stall_monitor = StallMonitor(QUERY_SECONDS + _GRACE_SECONDS)

        @event.listens_for(self._engine, "before_cursor_execute")
        def restart(connection: Connection, *_: object) -> None:
            self.stall_monitor.restart(connection.connection.driver_connection)  # type: ignore[arg-type]

    @property
    def fetch_would_wait(self) -> bool:
        return self._async_slots.locked()

    async def close(self) -> None:
        self._engine.dispose()
        await self._close_idle()

    @contextmanager
    def snapshot(self, while_upgrading: bool = False) -> Iterator[Snapshot]:
        with self._faults_as_503():
            snapshot = self._begin()
            with snapshot.connection:
                if snapshot.upgrading and not while_upgrading:
                    raise Upgrading
                yield snapshot
                # After a rollback psycopg drops its prepared statements, and all is planned anew.
                snapshot.connection.commit()

    async def fetch(self, search: Search, read: Callable[[Rows], T]) -> T:
        """One statement, which is its own snapshot."""
        with self._faults_as_503():
            if self._async_slots.locked():
                async with asyncio.timeout(_POOL_WAIT_SECONDS):
                    await self._async_slots.acquire()
            else:
                await self._async_slots.acquire()
            try:
                rows = await self._execute(search)
            finally:
                self._async_slots.release()
            return read(rows)

    async def _execute(self, search: Search) -> Rows:
        reused = bool(self._idle)
        cursor, prelude = entry = self._idle.pop() if reused else await self._open()
        connection, (statement, given) = cursor.connection, search
        self.stall_monitor.restart(connection)
        try:
            if prelude:
                await connection.execute(f"BEGIN; {prelude}".encode())
            await cursor.execute(statement.sql, statement.values(given), binary=True)
            if prelude:
                await connection.execute(b"COMMIT")
            return await cursor.fetchall()
        except psycopg.Error:
            if not (reused and connection.broken):
                raise
        finally:
            if connection.pgconn.transaction_status == TransactionStatus.IDLE:
                self._idle.append(entry)
            else:
                await connection.close()
        # After a restart of Postgres all the idle connections are dead.
        await self._close_idle()
        return await self._execute(search)

    async def _open(self) -> AsyncCursor:
        connection, prelude = await database.open_async(self._url, _SESSION | _ONE_PLAN)
        return psycopg.AsyncRawCursor(connection), prelude

    async def _close_idle(self) -> None:
        while self._idle:
            await self._idle.pop()[0].connection.close()

    def _begin(self, retry: bool = True) -> Snapshot:
        connection = self._engine.connect()
        try:
            return Snapshot.begin(connection, self.stall_monitor.restart)
        except BaseException as fault:
            connection.close()
            # After a restart of Postgres the pool holds dead connections, and has now let them go.
            if retry and isinstance(fault, exc.DBAPIError) and fault.connection_invalidated:
                return self._begin(retry=False)
            raise

    @contextmanager
    def _faults_as_503(self) -> Iterator[None]:
        try:
            yield
        except tuple(_REFUSALS) as fault:
            raise HTTPException(503, _REFUSALS[type(fault)]) from None
        except (exc.DBAPIError, psycopg.Error) as fault:
            if detail := self._explain(fault):
                raise HTTPException(503, detail) from None
            raise

    def _explain(self, fault: exc.DBAPIError | psycopg.Error) -> str | None:
        cause = fault.orig if isinstance(fault, exc.DBAPIError) else fault
        if isinstance(cause, psycopg.errors.QueryCanceled):
            return f"the query ran over {QUERY_SECONDS} seconds: narrow it, or lower the limit"
        if isinstance(cause, psycopg.errors.UndefinedTable | psycopg.errors.UndefinedColumn):
            return "there is no index of this version yet: start gamechain-indexer"
        if isinstance(cause, psycopg.DataError | psycopg.errors.SyntaxError):
            return None
        if (text := database.explain(fault)) != self._last_fault:
            log.warning("can't read the database: %s", text)
        self._last_fault = text
        return "the database is not available"


class StallMonitor:
    """Cuts a connection whose answer is overdue.

    Postgres itself ends a slow query, so a later answer will never come: packets are being dropped,
    or a proxy has stalled. TCP's timers would not notice the proxy.
    """

    def __init__(self, seconds: int) -> None:
        self._seconds = seconds
        self._waited: WeakKeyDictionary[Driver, int] = WeakKeyDictionary()

    def restart(self, connection: Driver) -> None:
        """To be called before each statement."""
        self._waited[connection] = 0

    async def run(self) -> None:
        while True:
            await asyncio.sleep(1)
            for reference in self._waited.keyrefs():
                if connection := reference():
                    self._check(connection)

    def _check(self, connection: Driver) -> None:
        if connection.pgconn.transaction_status != TransactionStatus.ACTIVE:
            self._waited[connection] = 0
            return
        self._waited[connection] += 1
        if self._waited[connection] > self._seconds:
            # Whoever waits for the answer then gets the usual error of a lost connection.
            with (
                suppress(OSError, psycopg.Error),
                socket.socket(fileno=os.dup(connection.fileno())) as duplicate,
            ):
                duplicate.shutdown(socket.SHUT_RDWR)


async def _database(request: Request) -> Database:
    found: Database = request.app.state.database
    return found


Db = Annotated[Database, Depends(_database)]
