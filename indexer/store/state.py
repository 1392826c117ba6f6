"""The one row that says what the index is of, and how its worker is doing."""

import json
from typing import NamedTuple

from sqlalchemy import Connection, extract, func, select, text, update

from indexer.errors import GameChainError
from indexer.games.registry import require_rules, rule_sets
from indexer.referee.referee import RULES_VERSION
from indexer.store.tables import index_state
from indexer.text import printable

WORKER_LOCK = int.from_bytes(b"gamechn")
"""The advisory lock that the first release took for a whole database."""
_SCHEMA_LOCK = int.from_bytes(b"game")
"""With a schema's id, the advisory lock that the writing worker holds."""
SILENCE_SECONDS = 15
"""How long a worker may stay silent and still count as alive."""


class RuleVersions(NamedTuple):
    version: int
    sets: dict[str, int]

    @classmethod
    def installed(cls) -> "RuleVersions":
        """Raises GameChainError if a plug-in is broken."""
        require_rules()
        return cls(RULES_VERSION, {name: rules.version for name, rules in rule_sets().items()})


class Schema(NamedTuple):
    id: int
    name: str


class IndexState(NamedTuple):
    genesis: bytes
    network: str
    start_height: int
    rules: RuleVersions
    node_height: int | None
    synced: bool
    """Whether the index was at the node's tip when a worker last looked."""
    problem: str | None
    silence: float | None
    """Seconds since a worker's last sign of life, or None if it said that it stopped."""
    challenge: bytes | None
    """A signet's."""

    @property
    def worker_alive(self) -> bool:
        return self.silence is not None and self.silence < SILENCE_SECONDS


def read_state(connection: Connection) -> IndexState | None:
    silence = extract("epoch", func.clock_timestamp() - index_state.c.seen_at).label("silence")
    row = connection.execute(select(index_state, silence)).first()
    if row is None:
        return None
    return IndexState(
        row.genesis,
        row.network,
        row.start_height,
        RuleVersions(row.rules_version, json.loads(row.rule_sets)),
        row.node_height,
        row.synced,
        row.problem,
        None if row.silence is None else float(row.silence),
        row.challenge,
    )


def create_state(connection: Connection, genesis: bytes, network: str, start_height: int) -> None:
    values = {"genesis": genesis, "network": network, "start_height": start_height}
    connection.execute(index_state.insert().values(**values, **_rules(), synced=False))


def record_start(connection: Connection, height: int) -> None:
    connection.execute(update(index_state).values(start_height=height))


def record_challenge(connection: Connection, challenge: bytes) -> None:
    connection.execute(update(index_state).values(challenge=challenge))


def record_rules(connection: Connection) -> None:
    connection.execute(update(index_state).values(_rules()))


def record_worker(
    connection: Connection, node_height: int | None, synced: bool, problem: str | None
) -> None:
    height = func.coalesce(node_height, index_state.c.node_height)
    problem = problem and printable(problem)
    values = {"synced": synced, "problem": problem, "seen_at": func.clock_timestamp()}
    connection.execute(update(index_state).values(node_height=height, **values))


def record_busy(connection: Connection, backend: int, task: str | None) -> None:
    """From another connection, on behalf of the worker in that server process."""
    holds_lock = text(
        "EXISTS (SELECT FROM pg_locks WHERE locktype = 'advisory' AND pid = :pid AND granted)"
    ).bindparams(pid=backend)
    # A row that is locked is being written by the worker itself, which knows better.
    free = select(index_state.c.genesis).with_for_update(skip_locked=True).scalar_subquery()
    problem = func.coalesce(task, index_state.c.problem)
    values = {"synced": False, "problem": problem, "seen_at": func.clock_timestamp()}
    row = update(index_state).where(holds_lock, index_state.c.genesis == free.correlate(None))
    connection.execute(row.values(values))


def record_stop(connection: Connection) -> None:
    connection.execute(update(index_state).values(seen_at=None))


def home_schema(connection: Connection) -> Schema:
    """That of the index on the search path, or else the one in which it will be created."""
    row = connection.exec_driver_sql(
        "SELECT oid::int, nspname FROM pg_namespace WHERE oid = coalesce("
        " (SELECT relnamespace FROM pg_class WHERE oid = to_regclass('index_state')),"
        " (SELECT oid FROM pg_namespace WHERE nspname = current_schema()))"
    ).first()
    if row is None:
        raise GameChainError(
            "the search_path names no schema that exists and that this role may use: create one"
        )
    return Schema(*row)


def take_worker_lock(connection: Connection, schema: Schema) -> bool:
    """The lock belongs to the connection that writes, so a worker that loses one loses both.
    Sharing the first release's lock keeps a worker of that release out."""
    locks = text(
        "SELECT pg_try_advisory_lock_shared(:old) AND pg_try_advisory_lock(:kind ::int, :id ::int)"
    )
    names = {"old": WORKER_LOCK, "kind": _SCHEMA_LOCK, "id": schema.id}
    return bool(connection.scalar(locks, names))


def release_worker_lock(connection: Connection) -> None:
    """Closing frees it too, but a moment later: too late for a command that follows at once."""
    connection.execute(select(func.pg_advisory_unlock_all()))


def is_replica(connection: Connection) -> bool:
    return bool(connection.scalar(select(func.pg_is_in_recovery())))


def is_read_only(connection: Connection) -> bool:
    return bool(connection.scalar(select(func.current_setting("transaction_read_only") == "on")))


def backend(connection: Connection) -> int:
    """The id of the server's process."""
    return int(connection.exec_driver_sql("SELECT pg_backend_pid()").scalar_one())


def idle_since(connection: Connection, backend: int) -> str | None:
    """None while that server process works. One that has gone has idled for ever."""
    since = text(
        "SELECT CASE WHEN state LIKE 'idle%' OR wait_event = 'ClientRead'"
        " THEN state_change::text END FROM pg_stat_activity WHERE pid = :pid"
    )
    row = connection.execute(since, {"pid": backend}).first()
    return row[0] if row else "-infinity"


def end_backend(connection: Connection, backend: int) -> None:
    """If it is still a worker's, since process ids are used again."""
    end = text(
        "SELECT pg_terminate_backend(pid) FROM pg_locks"
        " WHERE locktype = 'advisory' AND pid = :pid AND classid = :kind"
    )
    connection.execute(end, {"pid": backend, "kind": _SCHEMA_LOCK})


def _rules() -> dict[str, object]:
    rules = RuleVersions.installed()
    return {"rules_version": rules.version, "rule_sets": json.dumps(rules.sets)}
