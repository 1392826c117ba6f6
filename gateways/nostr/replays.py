"""Knowing an event that has been taken before, also before a restart."""

import logging
import re
import time
from pathlib import Path

from gateways.link import BadFrame
from gateways.nostr.events import Event
from wallet.funds.files import write_private

log = logging.getLogger(__name__)

WINDOW_SECONDS = 600
"""How far an event's time may be from ours. Only so long need its id be remembered."""

# Release 0.1.0 wrote no signature.
_LINE = re.compile(r"^([0-9a-f]{64}) ([0-9]{1,19})(?: ([0-9a-f]{128}))?$", re.MULTILINE)


class Replays:
    def __init__(self, path: Path) -> None:
        self._path = path
        text = path.read_text(errors="replace") if path.exists() else ""
        self._taken: dict[str, tuple[int, set[str]]] = {}
        """The time and the signatures of each id."""
        for id, created, signature in _LINE.findall(text):
            self._taken.setdefault(id, (int(created), set()))[1].add(signature)
        self._forget_old()

    def has_id(self, event: Event) -> bool:
        """Raises BadFrame for an event that is too far from now to tell."""
        if abs(event.created_at - time.time()) > WINDOW_SECONDS:
            raise BadFrame(f"invalid: created_at is over {WINDOW_SECONDS} seconds from now")
        return event.id in self._taken

    def is_signed_anew(self, event: Event) -> bool:
        """Nobody but its author can give a known event another signature."""
        return self._taken[event.id][1].isdisjoint([event.sig, ""])

    def add(self, event: Event) -> None:
        self._taken.setdefault(event.id, (event.created_at, set()))[1].add(event.sig)
        try:
            with self._path.open("a") as file:
                file.write(_line(event.id, event.created_at, event.sig))
            if len(self._taken) > self._tidy_at:
                self._forget_old()
        except OSError as fault:
            log.warning("can't write to %s: %s", self._path, fault.strerror)

    def _forget_old(self) -> None:
        oldest = time.time() - WINDOW_SECONDS
        self._taken = {id: one for id, one in self._taken.items() if one[0] >= oldest}
        self._tidy_at = 2 * len(self._taken) + 1000
        lines = (_line(id, at, sig) for id, (at, sigs) in self._taken.items() for sig in sigs)
        write_private(self._path, "".join(lines), replace=True)


def _line(id: str, created: int, signature: str) -> str:
    return f"{id} {created} {signature}".rstrip() + "\n"
