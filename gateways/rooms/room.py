"""A room: two guests, and one game."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property, partial
from hashlib import sha256
from typing import NamedTuple

from gateways.host.funds import HOST_FAULTS
from gateways.host.host import Host
from gateways.host.matchmaker import Seek
from gateways.host.store import GuestStore
from gateways.host.table import Table, TimedGame
from gateways.link import BadFrame, Link
from gateways.rooms.packets import Id, encode, system_text
from gateways.rooms.story import Story, Teller
from indexer.protocol.messages import Type
from wallet import Refused


class RoomStatus(IntEnum):
    RUNNING = 0
    WAITING = 1
    ENDED = 2


@dataclass(eq=False)
class Guest:
    uid: int
    name: str
    token: str
    link: Link
    roomless: bool = False
    """Whether they write a text for everyone without the field of the room."""

    @cached_property
    def id(self) -> str:
        """The token is part of it, so nobody gets a guest's key or seat by taking their uid."""
        return sha256(f"{self.uid} {self.token}".encode()).hexdigest()


class House(NamedTuple):
    """What all rooms share."""

    host: Host
    memory: GuestStore[Story]
    move_seconds: float
    tidy: Callable[["Room"], None]
    """Keeps the room open only while somebody is in it or may come back to it."""


class Room:
    def __init__(self, house: House, id: str, name: str, password: str = "") -> None:
        self.id = id
        self.name = name
        self.password = password
        self.guests: list[Guest] = []
        self._house = house
        self._ready: set[Guest] = set()
        self._label = ""
        self._teller: Teller | None = None
        self._match: TimedGame | None = None
        self._search: Seek | None = None

    @property
    def status(self) -> RoomStatus:
        if self._teller is None:
            return RoomStatus.WAITING
        running = self._match and self._teller.story.ending is None
        return RoomStatus.RUNNING if running else RoomStatus.ENDED

    @property
    def expected(self) -> list[str]:
        """The guests who have a game to come back to, or its end to learn."""
        if self._teller is None:
            return []
        story = self._teller.story
        return [*filter(None, story.seats)] if self.status is RoomStatus.RUNNING else story.owed

    @property
    def has_free_seat(self) -> bool:
        promised = self._search and self._search.is_closing
        return self.status is RoomStatus.WAITING and len(self.guests) < 2 and not promised

    def enter(self, guest: Guest) -> None:
        self.guests.append(guest)
        self._search_if_alone()

    def tell(self, *packets: bytes) -> None:
        for guest in self.guests:
            guest.link.send(*packets)

    def ready(self, guest: Guest) -> None:
        if self.status is not RoomStatus.WAITING:
            raise BadFrame("this room's game has begun")
        self._ready.add(guest)
        self._search_if_alone()
        if len(self._ready) < 2:
            return
        ids, names = [one.id for one in self.guests], [one.name for one in self.guests]
        try:
            self.begin(self._house.host.open_table("xiangqi", ids, names, {}))
        except Refused as refusal:
            self._ready.clear()
            self.tell(system_text(str(refusal), self.id))

    def begin(self, table: Table, story: Story | None = None) -> None:
        self._label = table.label
        self._teller = Teller(story or Story(self.id, self.name, [*table.guests]))
        self._match = TimedGame(table, self._house.move_seconds, self._update)
        self._keep()
        for guest in self.guests:
            guest.link.send(*self._teller.whole(guest.id))
        self._match.settle()

    def recall(self, label: str, story: Story) -> None:
        """A game that ended before a restart."""
        self._label, self._teller = label, Teller(story)
        self._expire()

    def welcome_back(self, guest: Guest) -> None:
        assert self._teller
        if guest not in self.guests:
            self.tell(system_text(f"{guest.name} is back", self.id))
            self.guests.append(guest)
        joined = encode(Id.JOIN_ROOM, uid=guest.uid, room=self.id)
        self._narrate(guest, [joined, *self._teller.whole(guest.id)])

    def move(self, guest: Guest, piece: int, dx: int, dy: int) -> bool:
        iccs = self._teller.pieces.iccs(piece, dx, dy) if self._teller else None
        if self._match is None or iccs is None or self.status is not RoomStatus.RUNNING:
            return False
        try:
            self._match.move(self._match.table.guests.index(guest.id), iccs)
        except Refused as refusal:
            if refusal.reason in HOST_FAULTS:
                guest.link.send(system_text(str(refusal), self.id))
            return False
        self._match.settle()
        return True

    async def subtitle(self) -> str:
        """The game's id on the chain, once it has one."""
        return (await self._match.table.game_id() if self._match else None) or ""

    def concede(self, guest: Guest) -> None:
        assert self._match
        with suppress(Refused):
            self._match.table.send(self._match.table.guests.index(guest.id), Type.CCD, b"left")
        self._match.settle()

    def leave(self, guest: Guest) -> None:
        """A game goes on: its player may come back on another connection."""
        self.guests.remove(guest)
        self._ready.discard(guest)
        self.tell(system_text(f"{guest.name} has left", self.id))
        self._search_if_alone()
        self._house.tidy(self)

    def _search_if_alone(self) -> None:
        """A guest who is ready in a room with no password will play anyone."""
        alone = len(self.guests) == len(self._ready) == 1 and self.status is RoomStatus.WAITING
        if alone and not self.password and not self._search:
            self._search = self._house.host.seek("xiangqi", self.guests[0].id, self._found)
        elif self._search and not alone:
            self._search.withdraw()
            self._search = None

    def _found(self, table: Table) -> None:
        self._search = None
        # A wallet has no uid, so it gets the first bytes of its key's x.
        uid = int.from_bytes(table.key(table.guests.index(None))[1:9])
        self.tell(encode(Id.JOIN_ROOM, uid=uid, room=self.id))
        self.begin(table)

    def _update(self) -> None:
        assert self._match and self._teller
        teller, table = self._teller, self._match.table
        if outdated := teller.is_outdated(table):
            self._house.memory.spare(self._label)
            self._house.tidy(self)
        if not ((packets := teller.update(table)) or outdated):
            return
        if table.play.over:
            teller.story.owed = [*filter(None, table.guests)]
            self._expire()
        self._keep()
        for guest in self.guests:
            self._narrate(guest, teller.whole(guest.id) if outdated else packets)

    def _narrate(self, guest: Guest, packets: list[bytes]) -> None:
        """A connection may be dead long before that is known, so the end needs a receipt."""
        receipt = [partial(self._has_learnt, guest)] if self.status is RoomStatus.ENDED else []
        guest.link.send(*packets, *receipt)

    def _has_learnt(self, guest: Guest) -> None:
        if self._teller and guest.id in self._teller.story.owed:
            self._teller.story.owed.remove(guest.id)
            self._keep()
            self._house.tidy(self)

    def _keep(self) -> None:
        assert self._teller
        self._house.memory.keep(self._label, self._teller.story)

    def _expire(self) -> None:
        def forgotten() -> None:
            assert self._teller
            self._teller.story.owed = []
            self._house.tidy(self)

        self._house.memory.expire(self._label, forgotten)
