"""Bringing the schema up to date."""

import logging
import threading
from functools import cache
from importlib.resources import files

from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import Connection, func, select

from indexer.errors import GameChainError

log = logging.getLogger(__name__)

VERSION_TABLE = "gamechain_version"
# Alembic keeps its connection in module globals, and a program may run several workers.
_ONE_AT_A_TIME = threading.Lock()


def alembic_config(connection: Connection | None = None) -> Config:
    config = Config(attributes={"connection": connection, "version_table": VERSION_TABLE})
    config.set_main_option("script_location", str(files("migrations")).replace("%", "%%"))
    return config


@cache
def _revisions() -> list[str]:
    """Newest first."""
    return [s.revision for s in ScriptDirectory.from_config(alembic_config()).walk_revisions()]


def revision(connection: Connection) -> str | None:
    context = MigrationContext.configure(connection, opts={"version_table": VERSION_TABLE})
    return context.get_current_revision()


def is_readable(connection: Connection) -> bool:
    return revision(connection) == _revisions()[0]


def is_current(connection: Connection) -> bool:
    """As `is_readable`, but a newer schema is a fault."""
    found = revision(connection)
    if found is not None and found not in _revisions():
        raise GameChainError(
            f"a newer gamechain-indexer wrote this database (schema {found}): upgrade this one"
        )
    return found == _revisions()[0]


def require_unicode(connection: Connection) -> None:
    """A game's name may hold any character, and one that the database can't would stop the
    worker."""
    encoding = connection.scalar(select(func.current_setting("server_encoding")))
    if encoding not in ("UTF8", "SQL_ASCII"):
        raise GameChainError(f"the database is in {encoding}: create one with ENCODING 'UTF8'")


def migrate(connection: Connection) -> None:
    """Runs inside the caller's transaction, so a migration happens whole or not at all."""
    require_unicode(connection)
    if not is_current(connection):
        if revision(connection):
            log.info("upgrading the schema")
        with _ONE_AT_A_TIME:
            command.upgrade(alembic_config(connection), "head")
