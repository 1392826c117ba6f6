"""Refusing an event that has been seen before, also before a restart."""

import time
from pathlib import Path

from gateways.link import BadFrame
from gateways.nostr.events import Event
from wallet.funds.files import write_private

WINDOW_SECONDS = 600
"""How far an event's time may be from ours. Only so long need its id be remembered."""


class Replays:
    def __init__(self, path: Path) -> None:
        self._path = path
        lines = (line.split() for line in path.read_text().splitlines()) if path.exists() else ()
        self._seen = {words[0]: int(words[1]) for words in lines if len(words) == 2}
        self._forget_old()

    def admit(self, event: Event) -> None:
        if abs(event.created_at - time.time()) > WINDOW_SECONDS:
            raise BadFrame(f"invalid: created_at is over {WINDOW_SECONDS} seconds from now")
        if event.id in self._seen:
            raise BadFrame("duplicate: this event has been sent before")
        self._seen[event.id] = event.created_at
        with self._path.open("a") as log:
            log.write(f"{event.id} {event.created_at}\n")
        if len(self._seen) > self._tidy_at:
            self._forget_old()

    def _forget_old(self) -> None:
        oldest = time.time() - WINDOW_SECONDS
        self._seen = {id: created for id, created in self._seen.items() if created >= oldest}
        lines = (f"{id} {created}\n" for id, created in self._seen.items())
        write_private(self._path, "".join(lines), replace=True)
        self._tidy_at = 2 * len(self._seen) + 1000
