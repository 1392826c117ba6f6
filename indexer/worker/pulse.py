"""The worker's status, kept true while the worker is too busy to write it."""

import logging
import threading
import time
from typing import Self

from sqlalchemy import Connection

from indexer.errors import GameChainError
from indexer.store import state
from indexer.worker.session import session

log = logging.getLogger(__name__)

BEAT_SECONDS = 2.0
"""How often the status is written, and how long a step may take before the index is not synced."""


class Pulse:
    """When the worker falls silent, a thread says on a second connection that it is alive and not
    synced, for as long as it holds the lock."""

    def __init__(self, connection: Connection, database_url: str) -> None:
        self.task: str | None = None
        """What keeps the worker busy, if the status should say so."""
        self._connection = connection
        self._database_url = database_url
        with connection.begin():
            self._backend = state.backend(connection)
        self._written: object = None
        self._written_at = self._heard_at = time.monotonic()
        self._over = threading.Event()

    def __enter__(self) -> Self:
        threading.Thread(target=self._watch, name="pulse", daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self._over.set()

    def report(self, node_height: int | None, synced: bool, problem: str | None = None) -> None:
        """Inside a transaction it commits with that, so readers see both or neither."""
        news, connection = (node_height, synced, problem), self._connection
        self._heard_at = now = time.monotonic()
        if connection.in_transaction():
            self._written, self._written_at = news, now
            state.record_worker(connection, *news)
        elif news != self._written or now - self._written_at > BEAT_SECONDS:
            with connection.begin():
                self.report(*news)

    def _watch(self) -> None:
        beat_at, warned = 0.0, False
        while not self._over.wait(BEAT_SECONDS / 8):
            if time.monotonic() - max(self._heard_at, beat_at) < BEAT_SECONDS:
                continue
            beat_at = time.monotonic()
            try:
                with session(self._database_url) as connection, connection.begin():
                    state.record_busy(connection, self._backend, self.task)
            except GameChainError as fault:
                if not warned and not self._over.is_set():
                    log.warning("the status can't say that the worker is busy: %s", fault)
                warned = True
            self._written = None
