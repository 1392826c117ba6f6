"""Running every check, so that one fault does not hide the next."""

import math
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import cache

import psycopg
from sqlalchemy import Connection
from sqlalchemy.exc import DBAPIError

from indexer.doctor import database as database_checks
from indexer.doctor import node as node_checks
from indexer.doctor.findings import Finding, Grade, fail, ok
from indexer.errors import GameChainError
from indexer.node import chain
from indexer.node.chain import ChainInfo
from indexer.node.rpc import Node
from indexer.store import history, migrate, state
from indexer.worker.network import require_same_network
from indexer.worker.session import session, told


def examine(
    open_node: Callable[[], Node], database_url: Callable[[], str], start_height: int | None
) -> Iterator[tuple[str, Finding]]:
    with ExitStack() as exits:

        @cache
        def node() -> Node:
            return exits.enter_context(open_node())

        @cache
        def info() -> ChainInfo:
            return chain.chain_info(node())

        @cache
        def connection() -> Connection:
            # Or a migration that is under way would hold every check up.
            return exits.enter_context(session(database_url(), {"lock_timeout": "5s"}))

        no_node = _unless(info, "node")
        no_database = _unless(connection, "database")
        index = None if no_database else connection()

        def network() -> Finding:
            # A public network will pass any height. A regtest chain may never get there.
            public = info().network != "regtest"
            chain.require_no_fork(node(), math.inf if public else _next_height(index, None) - 1)
            return _network(index, node(), info())

        def pruning() -> Finding:
            return node_checks.pruning(node(), _next_height(index, start_height))

        def database() -> Finding:
            return database_checks.reach(connection(), database_url())

        for name, missing, check in (
            ("node", no_node, lambda: node_checks.reach(node(), info())),
            ("network", no_node, network),
            ("relay policy", no_node, lambda: node_checks.relay_policy(node(), info().network)),
            ("pruning", no_node, pruning),
            ("RPC rights", no_node, lambda: node_checks.rpc_rights(node())),
            ("database", no_database, database),
            ("schema", no_database, lambda: database_checks.schema(connection())),
            ("worker", no_database, lambda: database_checks.worker(connection())),
        ):
            if missing is None:
                yield name, _attempt(check)
            elif missing[0] == name:
                yield name, missing[1]
            else:
                yield name, Finding(Grade.SKIP, f"not checked without the {missing[0]}")


def _unless(reach: Callable[[], object], name: str) -> tuple[str, Finding] | None:
    try:
        reach()
    except GameChainError as fault:
        return name, fail(str(fault))
    return None


def _attempt(check: Callable[[], Finding]) -> Finding:
    try:
        return check()
    except GameChainError as fault:
        return fail(str(fault))
    except (DBAPIError, psycopg.Error) as fault:
        return fail(str(told(fault)))


def _network(connection: Connection | None, node: Node, info: ChainInfo) -> Finding:
    if connection:
        with connection.begin():
            if migrate.is_readable(connection) and (origin := state.read_state(connection)):
                require_same_network(connection, node, info, origin)
                return ok(f"the node and the index are both on {info.network}")
    return ok(f"the node is on {info.network}, with no index of this version to compare")


def _next_height(connection: Connection | None, start_height: int | None) -> int:
    if connection:
        with connection.begin():
            if migrate.revision(connection) and (tip := history.last_block(connection)):
                return tip.height + 1
            if migrate.is_readable(connection) and (origin := state.read_state(connection)):
                return origin.start_height if start_height is None else start_height
    return start_height or 0
