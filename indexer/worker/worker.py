"""Running the worker: take the lock, migrate, follow the node, wait through outages, and stop on a
signal."""

import logging
import os
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

import psycopg
from sqlalchemy import Connection
from sqlalchemy.exc import DBAPIError

from indexer import console
from indexer.errors import GameChainError
from indexer.node import chain
from indexer.node.rpc import Forbidden, ForeignChain, Node, NodeStarting, NodeUnavailable, RpcError
from indexer.retry import RetryLogger
from indexer.store import events, history, state
from indexer.store.state import IndexState
from indexer.worker import rebuild
from indexer.worker.connection import (
    DatabaseUnavailable,
    OutOfSpace,
    database_error,
    session,
    sole_writer,
)
from indexer.worker.follower import Follower, genesis_of, require_same_network
from indexer.worker.heartbeat import Heartbeat

log = logging.getLogger(__name__)

POLL_SECONDS = 0.04
_RETRY_SECONDS = 0.25
_OUT_OF_SPACE_SECONDS = 5
_GRACE_SECONDS = 2
_ABANDON_SECONDS = 1


class Worker:
    def __init__(
        self,
        node: Node,
        database_url: str,
        start_height: int | None = None,
        kept_events: int = events.KEPT,
    ) -> None:
        self._node = node
        self._database_url = database_url
        self._start_height = start_height
        self._kept_events = kept_events
        self._stop = threading.Event()
        self._outage = RetryLogger("waiting")
        self._writing = False

    def run(self) -> None:
        """Follow the node until `stop`, waiting out a node or database that is away."""
        while not self._stop.is_set():
            try:
                self._follow(forever=True)
            except (DatabaseUnavailable, NodeUnavailable, RpcError) as fault:
                self._wait_after(fault)

    def sync(self) -> None:
        """Catch up with the node's chain and mempool. It waits only for a node that is loading."""
        while not self._stop.is_set():
            try:
                self._follow(forever=False)
                return
            except NodeStarting as fault:
                self._wait_after(fault)

    def stop(self) -> None:
        self._stop.set()

    def abandon(self) -> None:
        """For a process that is about to end while the worker still waits for something."""
        if self._writing:
            with suppress(GameChainError), session(self._database_url) as other, other.begin():
                state.record_stop(other)

    @contextmanager
    def follower(self) -> Iterator[Follower]:
        """Become the database's one writer, for a caller that takes the steps itself."""
        url = self._database_url
        with sole_writer(url) as connection, Heartbeat(connection, url) as heartbeat:
            self._writing = True
            try:
                stored = self._prepare(connection, heartbeat)
                yield Follower(
                    connection, self._node, stored, heartbeat, self._stop, self._kept_events
                )
            except (GameChainError, DBAPIError, psycopg.Error) as fault:
                _record_fault(
                    connection,
                    fault if isinstance(fault, GameChainError) else database_error(fault),
                )
                raise
            finally:
                self._writing = False
            with connection.begin():
                state.record_stop(connection)

    def _follow(self, forever: bool) -> None:
        with self.follower() as follower:
            while not self._stop.is_set():
                try:
                    caught_up = follower.step()
                except ForeignChain as fault:
                    raise GameChainError(str(fault)) from None
                except (NodeUnavailable, RpcError) as fault:
                    follower.report_problem(fault)
                    if not forever and not isinstance(fault, NodeStarting):
                        raise
                    self._wait_after(fault)
                    continue
                if caught_up:
                    if self._outage.problem:
                        log.info("following the node")
                    self._outage.problem = ""
                    if not forever:
                        return
                    self._stop.wait(POLL_SECONDS)

    def _prepare(self, connection: Connection, heartbeat: Heartbeat) -> IndexState:
        """Check that node, database and rules belong together."""
        try:
            info = chain.chain_info(self._node)
        except (Forbidden, ForeignChain) as fault:
            raise GameChainError(str(fault)) from None
        with connection.begin():
            if state.read_state(connection) is None:
                genesis = genesis_of(self._node)
                state.create_state(connection, genesis, info.network, self._start_height or 0)
            stored = state.read_state(connection)
            assert stored
            require_same_network(connection, self._node, info, stored)
            if stored.challenge is None and info.challenge is not None:
                state.record_challenge(connection, info.challenge)
            self._check_start_height(connection, stored)
        with connection.begin():
            rebuild.rebuild_if_rules_changed(connection, heartbeat)
            stored = state.read_state(connection)
            assert stored
        return stored

    def _check_start_height(self, connection: Connection, stored: IndexState) -> None:
        if self._start_height in (None, stored.start_height):
            return
        if history.last_block(connection):
            raise GameChainError(
                f"this index starts at height {stored.start_height}: leave out --start-height, "
                "or use an empty database"
            )
        state.record_start(connection, self._start_height or 0)

    def _wait_after(self, fault: GameChainError) -> None:
        self._outage.log(fault)
        self._stop.wait(_OUT_OF_SPACE_SECONDS if isinstance(fault, OutOfSpace) else _RETRY_SECONDS)


def _record_fault(connection: Connection, fault: GameChainError) -> None:
    """Put the fault in the status, if this connection still holds the lock and can write."""
    if not connection.invalidated:
        with suppress(GameChainError, DBAPIError), connection.begin():
            state.record_worker(connection, None, synced=False, problem=str(fault))
            if not isinstance(fault, DatabaseUnavailable | NodeUnavailable):
                state.record_stop(connection)


def until_signalled(worker: Worker, work: Callable[[], None], stopped_code: int) -> int:
    """Do the work, and return the exit code. Nothing is lost if the process has to
    end in the middle of it, since Postgres then undoes the open transaction."""
    faults: list[BaseException] = []
    signals: list[int] = []

    def attempt() -> None:
        try:
            work()
        except BaseException as fault:  # noqa: BLE001
            faults.append(fault)

    def stop(number: int, _: object) -> None:
        signal.signal(number, signal.SIG_DFL)
        signals.append(number)
        worker.stop()

    signal.signal(signal.SIGINT, stop)
    signal.signal(signal.SIGTERM, stop)
    # Only the main thread handles signals, so it must not be the one that a name lookup holds.
    thread = threading.Thread(target=attempt, name="worker", daemon=True)
    thread.start()
    while thread.is_alive() and not signals:
        thread.join(0.1)
    thread.join(_GRACE_SECONDS)
    if thread.is_alive():
        console.exit_within(_ABANDON_SECONDS, stopped_code)
        worker.abandon()
        os._exit(stopped_code)
    if faults:
        raise faults[0]
    return stopped_code if signals else 0
