"""The checks that need only the database."""

from sqlalchemy import Connection

from indexer.doctor.findings import Finding, fail, ok, warn
from indexer.store import database, history, migrate, state
from indexer.store.state import Rules
from indexer.text import counted
from indexer.worker.session import require_fit_to_write

_LACKS = """
SELECT 'TEMPORARY on the database, for `verify`, `rebuild` and upgrades'
WHERE NOT has_database_privilege(current_database(), 'TEMPORARY')
UNION ALL
SELECT 'CREATE on the schema' WHERE NOT has_schema_privilege(%(schema)s::oid, 'CREATE')
UNION ALL
SELECT 'the role that owns the tables' FROM pg_class
WHERE oid = to_regclass('index_state') AND NOT pg_has_role(relowner, 'USAGE')
"""


def reach(connection: Connection, url: str) -> Finding:
    require_fit_to_write(connection, url)
    with connection.begin():
        migrate.require_unicode(connection)
        schema = state.home_schema(connection)
        lacks = connection.exec_driver_sql(_LACKS, {"schema": schema.id}).scalars().all()
        version = connection.exec_driver_sql("SHOW server_version").scalar_one().split()[0]
    if lacks:
        return fail(f"the worker's role lacks rights: grant it {', and '.join(lacks)}")
    pooled = ", through a pooler in session mode" if database.is_pooled(connection) else ""
    return ok(f"Postgres {version} can be written to{pooled}")


def schema(connection: Connection) -> Finding:
    with connection.begin():
        name = state.home_schema(connection).name
        if migrate.revision(connection) is None:
            return warn(f"{name} has no index yet: `gamechain-indexer run` creates it")
        if not migrate.is_current(connection):
            return warn(f"the index in {name} is older: `gamechain-indexer run` upgrades it")
        found = state.read_state(connection)
    if found and found.rules != Rules.installed():
        return warn(
            f"the index in {name} was judged by other rules than are installed here: restart the "
            "worker and the API from one installation"
        )
    return ok(f"the index in {name} is up to date")


def worker(connection: Connection) -> Finding:
    with connection.begin():
        found = migrate.is_current(connection) and state.read_state(connection)
        if not found or not found.worker_alive:
            last = f" (it stopped on: {found.problem})" if found and found.problem else ""
            return warn(f"none is running{last}: start `gamechain-indexer run`")
        tip = history.last_block(connection)
    if found.problem:
        return warn(f"it is waiting: {found.problem}")
    if not found.synced or tip is None:
        height = tip.height if tip else found.start_height
        return warn(f"it is at height {height} of {found.node_height}: let it catch up")
    return ok(f"it follows the node at height {tip.height}, with {counted(tip.games, 'game')}")
