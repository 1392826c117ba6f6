"""Telling how far a sync has come."""

import logging
import time
from datetime import timedelta

from indexer.store.rows import BlockRow

log = logging.getLogger(__name__)

_EVERY_SECONDS = 5


class Progress:
    def __init__(self, first: int, last: int) -> None:
        self._first, self._last = first, last
        self._began = self._told = time.monotonic()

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
        due = time.monotonic() - self._told >= _EVERY_SECONDS
        if due:
            self._told = time.monotonic()
        return due

    def _at(self, place: int) -> str:
        share = min((place - self._first + 1) / (self._last - self._first + 1), 1)
        left = timedelta(seconds=round((time.monotonic() - self._began) * (1 - share) / share))
        return f"({share:.0%}), about {left} left"
