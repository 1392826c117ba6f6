"""Which event reaches which connection."""

import time
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Protocol

from coincurve import PrivateKey

from gateways.nostr.events import Event, public_key

SEARCH, MOVE, DRAW, RESIGN = KINDS = range(5000, 5004)

Filter = Mapping[str, Any]


class Letter(NamedTuple):
    """One thing that a guest is told."""

    to: str
    forms: list[Event]
    """A subscription gets the first of these that it matches."""


class Guest(Protocol):
    keys: set[str]
    """Those whose events the connection has brought."""

    def accept(self, event: Event, text: str) -> None: ...

    def ok(self, id: str, accepted: bool, text: str) -> None: ...

    def deliver(self, letters: Sequence[Letter]) -> None: ...


class Post:
    def __init__(self, secret: PrivateKey) -> None:
        self.secret = secret
        self.key = public_key(secret)
        self.guests: set[Guest] = set()

    def sign(self, to: str, kind: int, content: str, tags: list[list[str]]) -> Event:
        # Clients drop an id that they have seen, and two games can end alike within a second.
        own = [["p", to], *tags, ["sequence", str(time.time_ns())]]
        return Event.signed(self.secret, int(time.time()), kind, own, content)

    def send(self, letters: Sequence[Letter]) -> None:
        for guest in self.guests:
            guest.deliver(letters)

    def connections(self, key: str) -> list[Guest]:
        return [guest for guest in self.guests if key in guest.keys]

    def form_for(self, letter: Letter, filters: Sequence[Filter], keys: set[str]) -> Event | None:
        """A filter that names no player stands for the connection's own keys. The draft's clients
        take every event for their own game's, so they must get no other."""
        for event in letter.forms:
            for filter in filters:
                named = (
                    letter.to in filter.get("#p", ())
                    or ("authors" in filter and event.pubkey != self.key)
                    or "ids" in filter
                )
                if (named or letter.to in keys) and event.matches(filter):
                    return event
        return None
