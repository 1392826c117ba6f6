"""The worker's life: take the lock, migrate, follow the node, and ride out what can be."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import psycopg
from sqlalchemy import Connection
from sqlalchemy.exc import DBAPIError

from indexer.errors import GameChainError
from indexer.node import chain
from indexer.node.faults import ForeignChain
from indexer.node.rpc import Forbidden, Node, NodeStarting, NodeUnavailable, RpcError
from indexer.store import events, history, state
from indexer.store.state import IndexState
from indexer.worker import derive
from indexer.worker.follower import Follower
from indexer.worker.network import genesis_of, require_same_network
from indexer.worker.pulse import Pulse
from indexer.worker.session import DatabaseUnavailable, OutOfRoom, session, sole_writer, told

__all__ = ["Worker", "session", "sole_writer"]

log = logging.getLogger(__name__)

POLL_SECONDS = 0.04
_RETRY_SECONDS = 0.25
_ROOM_SECONDS = 5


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
        self._problem: str | None = None
        self._writing = False

    def run(self) -> None:
        """Follow the node until `stop`, waiting out a node or database that is away."""
        while not self._stop.is_set():
            try:
                self._follow(forever=True)
            except (DatabaseUnavailable, NodeUnavailable, RpcError) as fault:
                self._wait_out(fault)

    def sync(self) -> None:
        """Catch up with the node's chain and mempool. It waits only for a node that is loading."""
        while not self._stop.is_set():
            try:
                self._follow(forever=False)
                return
            except NodeStarting as fault:
                self._wait_out(fault)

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
        with sole_writer(url) as connection, Pulse(connection, url) as pulse:
            self._writing = True
            try:
                origin = self._prepare(connection, pulse)
                yield Follower(connection, self._node, origin, pulse, self._stop, self._kept_events)
            except (GameChainError, DBAPIError, psycopg.Error) as fault:
                _leave_word(connection, fault if isinstance(fault, GameChainError) else told(fault))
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
                    self._wait_out(fault)
                    continue
                if caught_up:
                    if self._problem:
                        log.info("following the node")
                    self._problem = None
                    if not forever:
                        return
                    self._stop.wait(POLL_SECONDS)

    def _prepare(self, connection: Connection, pulse: Pulse) -> IndexState:
        """Check that node, database and rules belong together."""
        try:
            info = chain.chain_info(self._node)
        except (Forbidden, ForeignChain) as fault:
            raise GameChainError(str(fault)) from None
        with connection.begin():
            if state.read_state(connection) is None:
                genesis = genesis_of(self._node)
                state.create_state(connection, genesis, info.network, self._start_height or 0)
            origin = state.read_state(connection)
            assert origin
            require_same_network(connection, self._node, info, origin)
            if origin.challenge is None and info.challenge is not None:
                state.record_challenge(connection, info.challenge)
            self._settle_start(connection, origin)
        with connection.begin():
            derive.keep_up_with_rules(connection, pulse)
            origin = state.read_state(connection)
            assert origin
        return origin

    def _settle_start(self, connection: Connection, origin: IndexState) -> None:
        if self._start_height in (None, origin.start_height):
            return
        if history.last_block(connection):
            raise GameChainError(
                f"this index starts at height {origin.start_height}: leave out --start-height, "
                "or use an empty database"
            )
        state.record_start(connection, self._start_height or 0)

    def _wait_out(self, fault: GameChainError) -> None:
        if str(fault) != self._problem:
            log.warning("waiting: %s", fault)
        self._problem = str(fault)
        self._stop.wait(_ROOM_SECONDS if isinstance(fault, OutOfRoom) else _RETRY_SECONDS)


def _leave_word(connection: Connection, fault: GameChainError) -> None:
    """Put the fault in the status, if this connection still holds the lock and can write."""
    if not connection.invalidated:
        with suppress(GameChainError, DBAPIError), connection.begin():
            state.record_worker(connection, None, synced=False, problem=str(fault))
            if not isinstance(fault, DatabaseUnavailable | NodeUnavailable):
                state.record_stop(connection)
