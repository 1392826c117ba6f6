"""The worker's connection to Postgres: its lock, and one-line errors that say whether to retry."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import psycopg
from psycopg import errors
from sqlalchemy import Connection, NullPool, event
from sqlalchemy.exc import DBAPIError

from indexer.errors import GameChainError
from indexer.settings import DATABASE_URL
from indexer.store import database, state
from indexer.store.migrate import migrate

# Statistics lag far behind a bulk load, and every statement of the worker's has an index.
_SESSION = {"enable_seqscan": "off", "application_name": "gamechain-indexer"}
# libpq gives no code for a failed connection, only the server's words.
_MISCONFIGURED = (
    "authentication failed",
    "does not exist",
    "no password supplied",
    "pg_hba.conf",
    "no such database",
    "not permitted to log in",
    "permission denied",
    "unsupported startup parameter",
    "invalid sslmode",
    "SSL was required",
    "unrecognized configuration parameter",
)
_PROBES = 3
_PROBE_SECONDS = 2


class DatabaseUnavailable(GameChainError):
    """Postgres can't be written to now, and may be later."""


class Locked(DatabaseUnavailable):
    """Another worker holds the lock."""


class OutOfSpace(DatabaseUnavailable):
    """Each try leaves dead rows behind, so the next should not come too soon."""


@contextmanager
def session(database_url: str, settings: database.Settings | None = None) -> Iterator[Connection]:
    engine = database.connect(database_url, {**_SESSION, **(settings or {})}, poolclass=NullPool)
    try:
        with engine.connect() as connection:
            yield connection
    except (DBAPIError, psycopg.Error) as fault:
        raise database_error(fault) from None
    finally:
        engine.dispose()


@contextmanager
def sole_writer(database_url: str) -> Iterator[Connection]:
    """A session that holds the worker's lock, on a schema that is up to date."""
    with session(database_url) as connection:
        require_fit_to_write(connection, database_url)
        _notice_a_dead_client(connection)
        with connection.begin():
            schema = state.home_schema(connection)
            if not state.take_worker_lock(connection, schema):
                raise Locked(f"another worker is writing to the index in schema {schema.name}")
            migrate(connection)
        yield connection
        with connection.begin():
            state.release_worker_lock(connection)


def require_fit_to_write(connection: Connection, database_url: str) -> None:
    with connection.begin():
        require_writable(connection)
    if database.is_pooled(connection):
        _require_own_session(connection, database_url)


def require_writable(connection: Connection) -> None:
    if state.is_replica(connection):
        raise DatabaseUnavailable(
            f"the database is a read-only replica: point {DATABASE_URL} at the primary"
        )
    if state.is_read_only(connection):
        raise _read_only()


def database_error(fault: DBAPIError | psycopg.Error) -> GameChainError:
    cause = fault.orig if isinstance(fault, DBAPIError) else fault
    text = database.explain(fault)
    if isinstance(cause, errors.ReadOnlySqlTransaction):
        return _read_only()
    if isinstance(cause, errors.DiskFull) or "No space left on device" in text:
        return OutOfSpace("the database's disk is full: make room on it, and nothing is lost")
    if isinstance(cause, errors.ConfigurationLimitExceeded | errors.OutOfMemory):
        return OutOfSpace(f"Postgres ran into a limit ({text}): raise it")
    if "statement pooling" in text:
        return _pooled()
    if isinstance(cause, errors.InsufficientPrivilege):
        return GameChainError(
            f"Postgres refused ({text}): grant that to the role in {DATABASE_URL}"
        )
    lost = psycopg.OperationalError | psycopg.InterfaceError
    if isinstance(cause, lost) and not any(words in text for words in _MISCONFIGURED):
        answered = getattr(cause, "sqlstate", None) or "FATAL" in text
        hint = "" if answered else ": is it running?"
        return DatabaseUnavailable(f"can't use the database ({text}){hint}")
    return GameChainError(f"Postgres refused ({text}): check {DATABASE_URL}")


def _notice_a_dead_client(connection: Connection) -> None:
    """So that a long statement does not hold the lock after its worker has gone. Not every
    server has the setting."""
    with suppress(DBAPIError), connection.begin():
        connection.exec_driver_sql("SET client_connection_check_interval = '1s'")


def _require_own_session(connection: Connection, database_url: str) -> None:
    """A pooler in session mode will do. In another, a second client can be given our server
    process between our transactions, and with it our lock."""
    with connection.begin():
        ours = state.backend(connection)

    @event.listens_for(connection.engine, "begin")
    def still_ours(connection: Connection) -> None:
        if state.backend(connection) != ours:
            raise _pooled()

    theirs: list[int] = []

    def probe() -> None:
        with suppress(GameChainError), session(database_url) as other:
            for _ in range(_PROBES):
                with other.begin():
                    theirs.append(state.backend(other))

    # In a thread, since a session pool with no second connection makes it wait.
    prober = threading.Thread(target=probe, daemon=True)
    prober.start()
    prober.join(_PROBE_SECONDS)
    if ours in theirs or len(set(theirs)) > 1:
        raise _pooled()
    with connection.begin():
        connection.exec_driver_sql("SET idle_session_timeout = 0")


def _pooled() -> GameChainError:
    return GameChainError(
        "the database is behind a pooler in transaction mode, where the worker can't hold its "
        f"lock: point {DATABASE_URL} at Postgres itself, or at a pool in session mode"
    )


def _read_only() -> DatabaseUnavailable:
    return DatabaseUnavailable(
        "the database is read-only: turn default_transaction_read_only off, or wait for its "
        "administrator to"
    )
