"""The host's files: what it has yet to finish, and what it knows of its guests."""

import asyncio
import json
import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Generic, Self, TypeVar

from pydantic import TypeAdapter

from indexer.errors import GameChainError
from wallet import Refused
from wallet.funds.files import write_private

log = logging.getLogger(__name__)

T = TypeVar("T")


@dataclass
class JsonFile:
    """Work that the host has promised, on disk until it is done."""

    label: str

    @classmethod
    def read_all(cls, folder: Path) -> list[Self]:
        return [cls.read(path) for path in sorted(folder.glob("*.json"))]

    @classmethod
    def read(cls, path: Path) -> Self:
        try:
            return TypeAdapter(cls).validate_json(path.read_bytes())
        except ValueError:
            raise GameChainError(f"{path} is damaged: move it away, to give its game up") from None

    def path(self, folder: Path) -> Path:
        return folder / f"{self.label}.json"

    def write(self, folder: Path) -> None:
        """Raises Refused."""
        with refusing_disk_errors():
            write_private(self.path(folder), json.dumps(asdict(self)), replace=True)


class GuestStore(Generic[T]):
    """What a gateway needs to seat a guest who reconnects, also after a restart.

    It has a file for each table's label. The game itself is stored elsewhere, so a file that can't
    be read or written only causes a warning."""

    def __init__(self, folder: Path, kind: type[T], seconds: float) -> None:
        """A game is remembered for `seconds` after its end."""
        self._folder = folder
        self._format = TypeAdapter(kind)
        self._seconds = seconds
        self._expiries: dict[str, asyncio.TimerHandle] = {}

    def load_all(self) -> dict[str, T]:
        """Oldest first."""
        found = {}
        for path in sorted(self._folder.glob("*.json"), key=lambda one: one.stat().st_mtime_ns):
            try:
                found[path.stem] = self._format.validate_json(path.read_bytes())
            except (ValueError, OSError):
                log.warning("%s can't be read, and is passed over", path)
        return found

    def save(self, label: str, value: T) -> None:
        try:
            write_private(self._path(label), self._format.dump_json(value).decode(), replace=True)
        except OSError as fault:
            log.warning("can't write to %s: %s", self._folder, fault.strerror)

    def expire(self, label: str, on_expiry: Callable[[], object]) -> None:
        """Delete a finished game's file and call back, once the guests have had time to return."""

        def forget() -> None:
            del self._expiries[label]
            with suppress(OSError):
                self._path(label).unlink()
            on_expiry()

        self.cancel_expiry(label)
        self._expiries[label] = asyncio.get_running_loop().call_later(self._seconds, forget)

    def cancel_expiry(self, label: str) -> None:
        """The game is not over after all: a wallet has taken an unmined ending back."""
        if timer := self._expiries.pop(label, None):
            timer.cancel()

    def _path(self, label: str) -> Path:
        return self._folder / f"{label}.json"


@contextmanager
def refusing_disk_errors() -> Iterator[None]:
    try:
        yield
    except OSError as fault:
        log.warning("can't write the gateway's files: %s", fault)
        raise Refused("disk", "the host can't write to its disk") from None
