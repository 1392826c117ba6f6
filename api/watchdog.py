"""Cutting off a connection to Postgres that has gone silent.

Postgres itself ends a slow query. So an answer that takes longer will never come: packets are being
dropped, or a proxy in between has stalled, which no timer of TCP's would notice.
"""

import asyncio
import os
import socket
from contextlib import suppress
from typing import Any
from weakref import WeakKeyDictionary

import psycopg
from psycopg.pq import TransactionStatus

Driver = psycopg.BaseConnection[Any]


class Watchdog:
    def __init__(self, seconds: int) -> None:
        self._seconds = seconds
        self._waited: WeakKeyDictionary[Driver, int] = WeakKeyDictionary()

    def restart(self, connection: Driver) -> None:
        """To be called before each statement."""
        self._waited[connection] = 0

    async def run(self) -> None:
        while True:
            await asyncio.sleep(1)
            for reference in self._waited.keyrefs():
                if connection := reference():
                    self._look_at(connection)

    def _look_at(self, connection: Driver) -> None:
        if connection.pgconn.transaction_status != TransactionStatus.ACTIVE:
            self._waited[connection] = 0
            return
        self._waited[connection] += 1
        if self._waited[connection] > self._seconds:
            # Whoever waits for the answer then gets the usual error of a lost connection.
            with (
                suppress(OSError, psycopg.Error),
                socket.socket(fileno=os.dup(connection.fileno())) as its,
            ):
                its.shutdown(socket.SHUT_RDWR)
