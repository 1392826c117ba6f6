"""Reporting how the worker is doing: its status in the database, and its progress in the log."""

import logging
import os
import socket
import threading
import time
from contextlib import suppress
from datetime import timedelta
from typing import Self

import psycopg
from psycopg.pq import TransactionStatus
from sqlalchemy import Connection

from indexer.errors import GameChainError
from indexer.store import state
from indexer.store.bulk import driver
from indexer.store.rows import BlockRow
from indexer.worker.connection import session

log = logging.getLogger(__name__)

BEAT_SECONDS = 2.0
"""How often the status is written, and how long a step may take before the index is not synced."""
_LOST_BEATS = 10
_PROGRESS_SECONDS = 5


class Heartbeat:
    """Writes the worker's status. While the worker is too busy to report, a thread writes on a
    second connection that it is alive and not synced, for as long as it holds the lock.

    The thread also closes the worker's connection if Postgres has long been idle while the worker
    waits for it. TCP would never notice that behind a proxy that acknowledges what it drops."""

    def __init__(self, connection: Connection, database_url: str) -> None:
        self.task: str | None = None
        """What keeps the worker busy, if the status should say so."""
        self._connection = connection
        self._database_url = database_url
        with connection.begin():
            self._backend = state.backend(connection)
        self._driver, self._info = driver(connection), connection.info
        self._unanswered: list[object] = []
        """An entry for each beat in a row that found the worker waiting for an idle server: the
        time at which the server fell idle."""
        self._written: object = None
        self._written_at = self._heard_at = time.monotonic()
        self._warned = False
        self._over = threading.Event()

    def __enter__(self) -> Self:
        threading.Thread(target=self._watch, name="heartbeat", daemon=True).start()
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
        beat_at = 0.0
        while not self._over.wait(BEAT_SECONDS / 8):
            if time.monotonic() - max(self._heard_at, beat_at) >= BEAT_SECONDS:
                beat_at = time.monotonic()
                # What cuts the worker off may cut off a beat too, which must not be the last.
                beat = threading.Thread(target=self._beat, name="beat", daemon=True)
                beat.start()
                beat.join(BEAT_SECONDS * _LOST_BEATS)

    def _beat(self) -> None:
        patience = f"{BEAT_SECONDS * _LOST_BEATS * 1000:.0f}"
        settings = {"idle_in_transaction_session_timeout": patience}
        try:
            with session(self._database_url, settings) as connection, connection.begin():
                state.record_busy(connection, self._backend, self.task)
                if self._is_cut_off(connection):
                    state.end_backend(connection, self._backend)
                    self._hang_up()
        except GameChainError as fault:
            if not self._warned and not self._over.is_set():
                log.warning("the status can't say that the worker is busy: %s", fault)
            self._warned = True
        self._written = None

    def _is_cut_off(self, other: Connection) -> bool:
        awaits = self._driver.info.transaction_status is TransactionStatus.ACTIVE
        # While the worker makes a COPY's rows, the server rightly waits for it.
        awaits = awaits and not self._info.get("copying")
        idle = awaits and state.idle_since(other, self._backend)
        self._unanswered = [one for one in (*self._unanswered, idle) if idle and one == idle]
        return len(self._unanswered) >= _LOST_BEATS

    def _hang_up(self) -> None:
        with (
            suppress(OSError, psycopg.Error),
            socket.socket(fileno=os.dup(self._driver.fileno())) as channel,
        ):
            channel.shutdown(socket.SHUT_RDWR)


class Progress:
    def __init__(self, first: int, last: int) -> None:
        self._first, self._last = first, last
        self._began = self._logged = time.monotonic()

    def reached(self, tip: BlockRow) -> None:
        """For a sync, whose first and last are heights."""
        counts = f"{tip.games:,} games, {tip.messages:,} messages"
        if tip.height >= self._last:
            log.info("height %d: %s", tip.height, counts)
        elif self._is_due():
            log.info("height %d of %d %s: %s", tip.height, self._last, self._at(tip.height), counts)

    def derived(self, tip: BlockRow) -> str:
        """For a derivation, whose first and last count messages. Returns the words."""
        words = f"{tip.messages:,} of {self._last:,} messages {self._at(tip.messages)}"
        if self._is_due():
            log.info("derived %s", words)
        return words

    def _is_due(self) -> bool:
        due = time.monotonic() - self._logged >= _PROGRESS_SECONDS
        if due:
            self._logged = time.monotonic()
        return due

    def _at(self, place: int) -> str:
        share = min((place - self._first + 1) / (self._last - self._first + 1), 1)
        left = timedelta(seconds=round((time.monotonic() - self._began) * (1 - share) / share))
        return f"({share:.0%}), about {left} left"
