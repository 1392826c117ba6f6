"""Connecting to Postgres, however it is configured, and without ever showing the password.

A direct connection gets its settings once. Behind a pooler the next transaction may run on another
of the server's connections, and this one goes to a stranger. So there each transaction sets its
own, and nothing is prepared.
"""

import re
from collections.abc import Mapping
from typing import Any

import psycopg
from psycopg import sql
from psycopg.conninfo import conninfo_to_dict
from sqlalchemy import Connection, Engine, create_engine, event
from sqlalchemy.exc import DBAPIError

from indexer.errors import GameChainError
from indexer.settings import DATABASE_URL

# A peer that vanishes is noticed in 20 seconds, at both ends: by keepalives while all is quiet, and
# by the user timeout while data is unacknowledged. The server's end frees a dead worker's lock.
_TCP = {"keepalives_idle": 10, "keepalives_interval": 5, "keepalives_count": 2}
_USER_TIMEOUT = {"tcp_user_timeout": 20_000}
_CLIENT_DEFAULTS = {"connect_timeout": 5, **_TCP, **_USER_TIMEOUT}

# What an administrator may have set otherwise. Not default_transaction_read_only, which is how a
# primary is closed to writers on purpose.
_SETTINGS = {
    "statement_timeout": "0",
    "lock_timeout": "0",
    "idle_in_transaction_session_timeout": "0",
    "idle_session_timeout": "0",
    "transaction_timeout": "0",
    "default_transaction_isolation": "read committed",
    "default_transaction_deferrable": "off",
    "exit_on_error": "off",
    "extra_float_digits": "3",
    "bytea_output": "hex",
    "datestyle": "ISO, MDY",
    "intervalstyle": "postgres",
    "timezone": "UTC",
    "standard_conforming_strings": "on",
    "array_nulls": "on",
    "transform_null_equals": "off",
    "gin_fuzzy_search_limit": "0",
    "client_min_messages": "warning",
    # A policy that would hide rows then gives an error instead.
    "row_security": "off",
    "enable_indexscan": "on",
    "enable_nestloop": "on",
    "plan_cache_mode": "auto",
    "jit": "off",
    **{f"tcp_{name}": str(value) for name, value in _TCP.items()},
    **{name: str(value) for name, value in _USER_TIMEOUT.items()},
}
_SINCE_VERSION = {"idle_session_timeout": 140000, "transaction_timeout": 170000}
_BACKEND = b"SELECT pg_backend_pid()"

Settings = Mapping[str, str]


def connect(url: str, session: Settings | None = None, **options: Any) -> Engine:
    """An engine for any URL that libpq takes. `session` holds Postgres settings."""
    engine = create_engine(
        "postgresql+psycopg://", connect_args=_arguments(url), hide_parameters=True, **options
    )

    @event.listens_for(engine, "do_connect")
    def open_one(_: object, record: Any, __: object, arguments: dict[str, Any]) -> object:
        connection, record.info["prelude"] = _open(arguments, session or {})
        connection.autocommit = False
        return connection

    @event.listens_for(engine, "begin")
    def begin(connection: Connection) -> None:
        if prelude := connection.info["prelude"]:
            connection.exec_driver_sql(prelude, execution_options={"no_parameters": True})

    return engine


def is_pooled(connection: Connection) -> bool:
    return bool(connection.info["prelude"])


async def open_async(url: str, session: Settings) -> tuple[psycopg.AsyncConnection[Any], str]:
    """A connection in autocommit, and behind a pooler what each transaction must begin with."""
    connection = await psycopg.AsyncConnection.connect(**_arguments(url), autocommit=True)
    try:
        cursor = await connection.execute(_first_query(connection, session))
        while cursor.nextset():
            pass
        if prelude := _prelude(connection, await cursor.fetchone(), session):
            return connection, prelude
        await connection.execute(_set_statements(connection, session).encode())
    except BaseException:
        await connection.close()
        raise
    return connection, ""


def _open(arguments: dict[str, Any], session: Settings) -> tuple[psycopg.Connection[Any], str]:
    connection = psycopg.connect(**arguments, autocommit=True)
    try:
        cursor = connection.execute(_first_query(connection, session))
        while cursor.nextset():
            pass
        if prelude := _prelude(connection, cursor.fetchone(), session):
            return connection, prelude
        connection.execute(_set_statements(connection, session).encode())
    except BaseException:
        connection.close()
        raise
    return connection, ""


def _first_query(connection: psycopg.BaseConnection[Any], session: Settings) -> bytes:
    """Asks for the server's process, with no timeout in force and nothing left behind."""
    return f"{_set_statements(connection, session, local=True)}; ".encode() + _BACKEND


def _prelude(connection: psycopg.BaseConnection[Any], backend: Any, session: Settings) -> str:
    # A pooler greets its client with a process id of its own making.
    if backend[0] == connection.info.backend_pid:
        return ""
    connection.prepare_threshold = None
    return _set_statements(connection, session, local=True)


def _set_statements(
    connection: psycopg.BaseConnection[Any], session: Settings, local: bool = False
) -> str:
    statements = []
    for name, value in (_SETTINGS | dict(session)).items():
        if connection.info.server_version >= _SINCE_VERSION.get(name, 0):
            target = f"LOCAL {name.removeprefix('default_')}" if local else name
            statements.append(f"SET {target} = {sql.quote(value)}")
    return "; ".join(statements)


def _arguments(url: str) -> dict[str, Any]:
    return _CLIENT_DEFAULTS | connection_arguments(url) | {"client_encoding": "utf8"}


def connection_arguments(url: str) -> dict[str, Any]:
    try:
        arguments = conninfo_to_dict(re.sub(r"^postgresql\+\w+://", "postgresql://", url))
        for host in str(arguments.get("host", "")).split(","):
            if not host.startswith("/"):
                host.encode("idna")
    except (psycopg.Error, UnicodeError):
        arguments = {}
    # An unescaped @ or / moves part of the password into a field that error messages quote.
    misread = "@" in f"{arguments.get('host')}{arguments.get('dbname')}"
    if not arguments or misread or not re.fullmatch("[0-9,]*", str(arguments.get("port", ""))):
        raise GameChainError(
            f"{DATABASE_URL} must look like postgresql://user:password@127.0.0.1:5432/name, "
            "with special characters in the password percent-encoded"
        )
    return arguments


def explain(fault: DBAPIError | psycopg.Error) -> str:
    """The driver's first line, which names the host and the user but never the password."""
    cause = fault.orig if isinstance(fault, DBAPIError) else fault
    return " ".join(str(cause).strip().split("\n")[0].split())
