"""What a gateway needs to seat a guest who comes back, also after a restart."""

import asyncio
import logging
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Generic, TypeVar

from pydantic import TypeAdapter

from wallet.funds.files import write_private

log = logging.getLogger(__name__)

T = TypeVar("T")


class Memory(Generic[T]):
    """A file for each table's label. The table has the last word on the game, so a file that can't
    be read or written costs a warning, and no move."""

    def __init__(self, folder: Path, kind: type[T], seconds: float) -> None:
        """A game is remembered for `seconds` after its end."""
        self._folder = folder
        self._format = TypeAdapter(kind)
        self._seconds = seconds
        self._expiries: dict[str, asyncio.TimerHandle] = {}

    def recall(self) -> dict[str, T]:
        """Oldest first."""
        found = {}
        for path in sorted(self._folder.glob("*.json"), key=lambda one: one.stat().st_mtime_ns):
            try:
                found[path.stem] = self._format.validate_json(path.read_bytes())
            except (ValueError, OSError):
                log.warning("%s can't be read, and is passed over", path)
        return found

    def keep(self, label: str, value: T) -> None:
        try:
            write_private(self._path(label), self._format.dump_json(value).decode(), replace=True)
        except OSError as fault:
            log.warning("can't write to %s: %s", self._folder, fault.strerror)

    def expire(self, label: str, forgotten: Callable[[], object]) -> None:
        """The game is over. Calls back once its guests have had their time to learn that."""

        def forget() -> None:
            del self._expiries[label]
            with suppress(OSError):
                self._path(label).unlink()
            forgotten()

        self.spare(label)
        self._expiries[label] = asyncio.get_running_loop().call_later(self._seconds, forget)

    def spare(self, label: str) -> None:
        """The game is not over after all: a wallet has taken an unmined ending back."""
        if timer := self._expiries.pop(label, None):
            timer.cancel()

    def _path(self, label: str) -> Path:
        return self._folder / f"{label}.json"
