"""Which event reaches which connection."""

import time
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

from coincurve import PrivateKey

from gateways.link import Receipt
from gateways.nostr.events import Event, public_key

SEARCH, MOVE, DRAW, RESIGN = KINDS = range(5000, 5004)
FOUND = "gameisfound"

Filter = Mapping[str, Any]

GAME_TAGS = "#e", "#i", "#game"
"""The fields by which a filter names a game."""


class Letter(NamedTuple):
    """One thing that a guest is told."""

    to: str
    forms: list[Event]
    """A subscription gets the first of these that it matches."""


class Guest(Protocol):
    keys: set[str]
    """Those whose events the connection has brought."""
    searched: set[str]
    """Those whose `connect` it has brought."""

    def lacks(self, letter: Letter) -> bool:
        """Whether it has not had the letter, would take it, and did not subscribe by its key."""

    def confirm(self, receipt: Receipt) -> None: ...

    def listens_for(self, key: str) -> bool: ...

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

    def unheard(self, keys: Iterable[str]) -> set[str]:
        return {key for key in keys if not any(one.listens_for(key) for one in self.guests)}

    def is_for_anyone(self, filter: Filter) -> bool:
        """Whether it asks for games, and says neither whose nor which."""
        return (
            filter.keys().isdisjoint(["#p", "ids", *GAME_TAGS])
            and self.key in filter.get("authors", [self.key])
            and any(kind in filter.get("kinds", KINDS) for kind in KINDS)
        )

    def form_for(
        self, letter: Letter, filters: Sequence[Filter], keys: set[str], away: set[str]
    ) -> Event | None:
        """A filter that names no player stands for the connection's own keys. The draft's clients
        take every event for their own game's, so they must get no other.

        A connection with no keys may be any of the guests who were `away` when it came. It is
        told of no pairing of theirs, since it may also be a newcomer who waits for one."""
        guessed = not keys and letter.to in away and letter.forms[0].content != FOUND
        for event in letter.forms:
            for filter in filters:
                named = (
                    letter.to in filter.get("#p", ())
                    or ("authors" in filter and event.pubkey != self.key)
                    or "ids" in filter
                    or not (keys or filter.keys().isdisjoint(GAME_TAGS))
                )
                if (named or guessed or letter.to in keys) and event.matches(filter):
                    return event
        return None
