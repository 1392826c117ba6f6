"""Telling open pages that something of the player's has changed."""

import logging
import threading
import time
from collections.abc import Callable

import anyio

from indexer.errors import GameChainError
from wallet.remote.client import IndexClient

log = logging.getLogger(__name__)

_WAIT_SECONDS = 20
_POLL_SECONDS = 0.05
_RETRY_SECONDS = 2


class Pulse:
    """A count that goes up. The events say only when to look again, and nothing that is shown."""

    def __init__(self, index: IndexClient, key: bytes) -> None:
        self.count = 0
        self.closing: Callable[[], bool] = lambda: False
        self._index = index
        self._key = key

    def start(self) -> None:
        threading.Thread(target=self._listen, name="pulse", daemon=True).start()

    def beat(self) -> None:
        self.count += 1

    async def after(self, count: int) -> int:
        with anyio.move_on_after(_WAIT_SECONDS):
            while self.count == count and not self.closing():
                await anyio.sleep(_POLL_SECONDS)
        return self.count

    def _listen(self) -> None:
        tip, told = None, ""
        while True:
            try:
                for event in self._index.events(player=self._key.hex()):
                    # A block with none of the player's messages has no event, and moves the clocks.
                    if event is None and tip != (tip := self._index.status().tip):
                        self.beat()
                    if event and not event.is_a_strangers:
                        self.beat()
            except GameChainError as fault:
                if told != (told := str(fault)):
                    log.warning("%s", fault)
                time.sleep(_RETRY_SECONDS)
