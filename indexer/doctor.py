"""`gamechain-indexer doctor`: what is wrong with an installation, and how to mend it."""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack
from enum import StrEnum
from hashlib import sha256
from typing import NamedTuple

import psycopg
from sqlalchemy import Connection
from sqlalchemy.exc import DBAPIError

from indexer.errors import GameChainError
from indexer.node import chain, rpc
from indexer.node.backend import relay_advice
from indexer.node.chain import ChainInfo
from indexer.node.rpc import Forbidden, Node, NodeUnavailable
from indexer.protocol.frames import frame
from indexer.protocol.messages import Protocol
from indexer.protocol.transaction import p2pkh
from indexer.store import database, history, migrate, state
from indexer.store.state import RuleVersions
from indexer.text import counted
from indexer.worker.connection import database_error, require_fit_to_write, session
from indexer.worker.follower import require_caught_up, require_same_network


class Grade(StrEnum):
    OK = "ok"
    WARN = "warn"
    """Indexing works, and something else may not."""
    FAIL = "FAIL"
    SKIP = "-"


class Finding(NamedTuple):
    grade: Grade
    words: str


def examine(
    open_node: Callable[[], Node], database_url: Callable[[], str], start_height: int | None
) -> Iterator[tuple[str, Finding]]:
    """Each check's name and finding. One fault does not hide the next."""
    with ExitStack() as exits:
        no_node = no_database = index = None
        try:
            node = exits.enter_context(open_node())
            info = chain.chain_info(node)
        except GameChainError as fault:
            no_node = fault
        try:
            url = database_url()
            # Without the timeout, a migration that is under way would hold every check up.
            index = connection = exits.enter_context(session(url, {"lock_timeout": "5s"}))
        except GameChainError as fault:
            no_database = fault
        node_checks = {
            "node": lambda: _check_node(node, info),
            "network": lambda: _check_network(index, node, info),
            "relay policy": lambda: _check_relay_policy(node, info.network),
            "pruning": lambda: _check_pruning(node, _next_height(index, start_height)),
            "RPC rights": lambda: _check_rpc_rights(node),
        }
        database_checks = {
            "database": lambda: _check_database(connection, url),
            "schema": lambda: _check_schema(connection),
            "worker": lambda: _check_worker(connection),
        }
        yield from _run(node_checks, no_node)
        yield from _run(database_checks, no_database)


def _run(
    checks: Mapping[str, Callable[[], Finding]], unreachable: GameChainError | None
) -> Iterator[tuple[str, Finding]]:
    """The first check is named for the server that they all need."""
    if unreachable:
        server, *others = checks
        yield server, _fail(str(unreachable))
        for name in others:
            yield name, Finding(Grade.SKIP, f"not checked without the {server}")
    else:
        yield from ((name, _attempt(check)) for name, check in checks.items())


def _attempt(check: Callable[[], Finding]) -> Finding:
    try:
        return check()
    except GameChainError as fault:
        return _fail(str(fault))
    except (DBAPIError, psycopg.Error) as fault:
        return _fail(str(database_error(fault)))


def _ok(words: str) -> Finding:
    return Finding(Grade.OK, words)


def _warn(words: str) -> Finding:
    return Finding(Grade.WARN, words)


def _fail(words: str) -> Finding:
    return Finding(Grade.FAIL, words)


def _check_node(node: Node, info: ChainInfo) -> Finding:
    try:
        require_caught_up(node, info)
    except NodeUnavailable as fault:
        return _warn(str(fault))
    how = "REST" if node.rest_block(info.tip.hex()) else "RPC (-rest would be faster)"
    return _ok(f"{node.address} is at height {info.height}, and gives blocks by {how}")


def _check_network(connection: Connection | None, node: Node, info: ChainInfo) -> Finding:
    # A public network will pass any height. A regtest chain may never get there.
    public = info.network != "regtest"
    chain.require_no_fork(node, math.inf if public else _next_height(connection, None) - 1)
    if connection:
        with connection.begin():
            if migrate.is_readable(connection) and (stored := state.read_state(connection)):
                require_same_network(connection, node, info, stored)
                return _ok(f"the node and the index are both on {info.network}")
    return _ok(f"the node is on {info.network}, with no index of this version to compare")


def _next_height(connection: Connection | None, start_height: int | None) -> int:
    if connection:
        with connection.begin():
            if migrate.revision(connection) and (tip := history.last_block(connection)):
                return tip.height + 1
            if migrate.is_readable(connection) and (stored := state.read_state(connection)):
                return stored.start_height if start_height is None else start_height
    return start_height or 0


def _check_relay_policy(node: Node, network: str) -> Finding:
    """A node checks a transaction's shape before it looks for its coins."""
    try:
        [test] = node.call("testmempoolaccept", [_unfunded_message().hex()])
        about = node.call("getnetworkinfo")
    except Forbidden as fault:
        return _warn(f"not known, since {fault}")
    if test["reject-reason"] not in ("missing-inputs", "bad-txns-inputs-missingorspent"):
        mend = relay_advice(about["subversion"], network)
        return _warn(
            f"the node refuses messages ({test['reject-reason']}), so moves can't be sent, and "
            f"show only once mined: {mend}"
        )
    if not about["localrelay"]:
        return _warn("the node takes no unconfirmed moves from its peers: leave out -blocksonly")
    return _ok("the node relays messages")


def _check_pruning(node: Node, needed_from: int) -> Finding:
    kept_from = node.call("getblockchaininfo").get("pruneheight")
    if kept_from is None:
        return _ok("the node keeps every block")
    if kept_from > needed_from:
        return _fail(
            f"the index needs block {needed_from}, which the node has pruned: use a node that "
            f"keeps every block, or an empty database and --start-height {kept_from}"
        )
    return _ok(
        f"the node keeps blocks from {kept_from}, and the index needs them from {needed_from}"
    )


def _check_rpc_rights(node: Node) -> Finding:
    if missing := rpc.forbidden_calls(node, rpc.WORKER_CALLS):
        if set(missing) <= set(rpc.OPTIONAL_CALLS):
            return _warn(f"the worker does better with calls that are forbidden: {_allow(missing)}")
        return _fail(f"the worker needs calls that are forbidden: {_allow(missing)}")
    if missing := rpc.forbidden_calls(node, rpc.WALLET_CALLS):
        return _warn(f"enough for the worker. For a wallet with this login, {_allow(missing)}")
    return _ok("the node allows every call of the worker and the wallet")


def _allow(calls: list[str]) -> str:
    return f"add {','.join(calls)} to -rpcwhitelist"


def _unfunded_message() -> bytes:
    """A transaction shaped like a move, which spends a coin that does not exist."""
    outputs = [(0, script) for script in frame(Protocol.PLAY, bytes(120))]
    outputs.append((100_000, p2pkh(bytes(20))))
    coin = sha256(b"no such coin").digest() + bytes(4)
    return b"".join(
        [
            (2).to_bytes(4, "little"),
            b"\x01" + coin + b"\x00" + b"\xff" * 4,
            bytes([len(outputs)]),
            *(value.to_bytes(8, "little") + bytes([len(s)]) + s for value, s in outputs),
            bytes(4),
        ]
    )


_MISSING_RIGHTS = """
SELECT 'TEMPORARY on the database, for `verify`, `rebuild` and upgrades'
WHERE NOT has_database_privilege(current_database(), 'TEMPORARY')
UNION ALL
SELECT 'CREATE on the schema' WHERE NOT has_schema_privilege(%(schema)s::oid, 'CREATE')
UNION ALL
SELECT 'the role that owns the tables' FROM pg_class
WHERE oid = to_regclass('index_state') AND NOT pg_has_role(relowner, 'USAGE')
"""


def _check_database(connection: Connection, url: str) -> Finding:
    require_fit_to_write(connection, url)
    with connection.begin():
        migrate.require_unicode(connection)
        schema = state.home_schema(connection)
        lacks = connection.exec_driver_sql(_MISSING_RIGHTS, {"schema": schema.id}).scalars().all()
        version = connection.exec_driver_sql("SHOW server_version").scalar_one().split()[0]
    if lacks:
        return _fail(f"the worker's role lacks rights: grant it {', and '.join(lacks)}")
    pooled = ", through a pooler in session mode" if database.is_pooled(connection) else ""
    return _ok(f"Postgres {version} can be written to{pooled}")


def _check_schema(connection: Connection) -> Finding:
    with connection.begin():
        name = state.home_schema(connection).name
        if migrate.revision(connection) is None:
            return _warn(f"{name} has no index yet: `gamechain-indexer run` creates it")
        if not migrate.is_current(connection):
            return _warn(f"the index in {name} is older: `gamechain-indexer run` upgrades it")
        found = state.read_state(connection)
    if found and found.rules != RuleVersions.installed():
        return _warn(
            f"the index in {name} was judged by other rules than are installed here: restart the "
            "worker and the API from one installation"
        )
    return _ok(f"the index in {name} is up to date")


def _check_worker(connection: Connection) -> Finding:
    with connection.begin():
        found = migrate.is_current(connection) and state.read_state(connection)
        if not found or not found.worker_alive:
            last = f" (it stopped on: {found.problem})" if found and found.problem else ""
            return _warn(f"none is running{last}: start `gamechain-indexer run`")
        tip = history.last_block(connection)
    if found.problem:
        return _warn(f"it is waiting: {found.problem}")
    if not found.synced or tip is None:
        height = tip.height if tip else found.start_height
        return _warn(f"it is at height {height} of {found.node_height}: let it catch up")
    return _ok(f"it follows the node at height {tip.height}, with {counted(tip.games, 'game')}")
