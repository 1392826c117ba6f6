"""Xiangqi rooms, in binary packets."""

import secrets
import struct
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from enum import IntEnum
from functools import cached_property, partial
from hashlib import sha256
from hmac import compare_digest
from typing import Any, NamedTuple

from gateways.connections import BadFrame, Frame, GuestConnection, Handler, Limits
from gateways.host.funds import HOST_FAULTS
from gateways.host.host import Host
from gateways.host.matchmaker import Seek
from gateways.host.store import GuestStore
from gateways.host.table import Table, TimedGame
from indexer.games.xiangqi_moves import FILES
from indexer.protocol.messages import Type
from wallet import Refused

MAGIC = bytes.fromhex("0101451419190810")
RAW, CHAT, SYSTEM = range(3)


class Id(IntEnum):
    TEXT = 0x01
    PING = 0x02
    PONG = 0x03
    CONNECT = 0x04
    CONNECTED = 0x05
    MOVE = 0x06
    ADD_ROOM = 0x07
    JOIN_ROOM = 0x08
    READY = 0x09
    START = 0x0A
    END = 0x0B


# A field's kind is a `struct` format, `text` or `bytes` behind a 4-byte size, or the magic.
Layout = dict[str, str]

_WHO = {"uid": "Q", "token": "text"}
_TEXT = {"type": "B", "source": "text", "room": "text", "content": "text"}
_JOIN = {**_WHO, "room": "text", "password": "text"}
_DELTAS = {"dx": "b", "dy": "b", "ack": "B"}

FROM_CLIENT: dict[int, Layout] = {
    Id.TEXT: _TEXT,
    Id.PING: {"magic": "magic", "room": "text"},
    Id.CONNECT: {"magic": "magic", "uid": "Q", "name": "text", "token": "text"},
    Id.MOVE: {"piece": "B", **_WHO, "room": "text", **_DELTAS},
    Id.ADD_ROOM: {**_WHO, "password": "text", "room": "text"},
    Id.JOIN_ROOM: _JOIN,
    Id.READY: {**_WHO, "room": "text"},
}
FROM_SERVER: dict[int, Layout] = {
    Id.TEXT: _TEXT,
    Id.PONG: {"magic": "magic", "name": "text", "subtitle": "text", "status": "B"},
    Id.CONNECTED: {"magic": "magic", "status": "B"},
    Id.MOVE: {"piece": "B", **_DELTAS},
    Id.ADD_ROOM: {"password": "text", "room": "text"},
    Id.JOIN_ROOM: _JOIN,
    Id.START: {"map": "bytes", "label": "B"},
    Id.END: {"room": "text", "status": "B"},
}


def decode(frame: bytes) -> tuple[Id, dict[str, Any]]:
    """A client's packet, or BadFrame. In the global form of a text, the room is None."""
    if not frame or frame[0] not in FROM_CLIENT:
        raise BadFrame("no client's packet has that id")
    id, chat = Id(frame[0]), frame[1:2] == bytes([CHAT])
    try:
        return id, _decode(frame, _layout(FROM_CLIENT, id, chat))
    except BadFrame:
        if id is not Id.TEXT:
            raise
        return id, _decode(frame, _layout(FROM_CLIENT, id, chat, roomless=True)) | {"room": None}


def encode(id: Id, **fields: Any) -> bytes:
    """A server's packet. A token or a password is always left empty."""
    fields |= {"magic": MAGIC, "token": "", "password": ""}
    parts = [bytes([id])]
    layout = _layout(FROM_SERVER, id, fields.get("type") == CHAT, fields.get("room", "") is None)
    for name, kind in layout.items():
        value = fields[name].encode() if kind == "text" else fields[name]
        if kind in ("text", "bytes"):
            value = struct.pack(">I", len(value)) + value
        parts.append(value if isinstance(value, bytes) else struct.pack(f">{kind}", value))
    return b"".join(parts)


def system_text(content: str, room: str = "") -> bytes:
    return encode(Id.TEXT, type=SYSTEM, source="", room=room, content=content)


def _layout(layouts: dict[int, Layout], id: Id, chat: bool, roomless: bool = False) -> Layout:
    layout = layouts[id] | _WHO if id is Id.TEXT and chat else layouts[id]
    return {name: kind for name, kind in layout.items() if not (roomless and name == "room")}


def _decode(frame: bytes, layout: Layout) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    at = 1
    try:
        for name, kind in layout.items():
            fields[name], at = _read(kind, frame, at)
    except (struct.error, UnicodeDecodeError):
        raise BadFrame("the packet is cut short, or a string in it is not UTF-8") from None
    if at != len(frame) or fields.get("magic", MAGIC) != MAGIC:
        raise BadFrame("the packet is too long, or its magic is wrong")
    return fields


def _read(kind: str, frame: bytes, at: int) -> tuple[Any, int]:
    if kind == "text":
        size, at = _read("I", frame, at)
        data, at = _read(f"{size}s", frame, at)
        return data.decode(), at
    shape = struct.Struct(">8s" if kind == "magic" else f">{kind}")
    return shape.unpack_from(frame, at)[0], at + shape.size


EMPTY = 0xFF
FIRST_BLACK = 17

_RED = [
    (4, 0),  # general
    *((x, 0) for x in (0, 8, 1, 7, 2, 6, 3, 5)),  # chariots, horses, elephants, advisors
    *((x, 2) for x in (1, 7)),  # cannons
    *((x, 3) for x in (0, 2, 4, 6, 8)),  # soldiers
]


class Pieces:
    def __init__(self) -> None:
        self._places = dict(enumerate(_RED))
        self._places |= {id: (x, 9 - y) for id, (x, y) in enumerate(_RED, FIRST_BLACK)}

    def map(self) -> bytes:
        """A byte for each point, at 9 * y + x."""
        ids = {place: id for id, place in self._places.items()}
        return bytes(ids.get((x, y), EMPTY) for y in range(10) for x in range(9))

    def iccs(self, id: int, dx: int, dy: int) -> bytes | None:
        """None if the piece is not on the board, or would leave it."""
        if id not in self._places:
            return None
        x, y = self._places[id]
        if not (0 <= x + dx < 9 and 0 <= y + dy < 10):
            return None
        return f"{FILES[x]}{y}{FILES[x + dx]}{y + dy}".encode()

    def move(self, iccs: str) -> dict[str, int]:
        """Make a legal move. Returns its piece, dx and dy."""
        origin, target = ((FILES.index(iccs[at]), int(iccs[at + 1])) for at in (0, 2))
        [id] = (one for one, at in self._places.items() if at == origin)
        self._places = {one: at for one, at in self._places.items() if at != target}
        self._places[id] = target
        return {"piece": id, "dx": target[0] - origin[0], "dy": target[1] - origin[1]}


VALID, INVALID = 1, 2
NO_WINNER = 2


@dataclass
class GameLog:
    """All that the guests have been told, which is kept for those who were away."""

    room: str
    name: str
    seats: list[str | None]
    moves: list[str] = field(default_factory=list)
    ending: int | None = None
    owed: list[str] = field(default_factory=list)
    """The guests who are not known to have got the end."""


class PacketWriter:
    def __init__(self, story: GameLog) -> None:
        self.story = story
        self._restart(story.moves)

    def whole(self, guest: str) -> list[bytes]:
        """From the first position, since a map does not say whose turn it is."""
        start = encode(Id.START, map=Pieces().map(), label=self.story.seats.index(guest))
        return [start, *self._packets]

    def is_outdated(self, table: Table) -> bool:
        """Whether a wallet has taken a move or an ending back, and plays on. If so the story starts
        again."""
        if table.play.over or (self._agrees(table) and self.story.ending is None):
            return False
        self.story.ending, self.story.owed = None, []
        self._restart([])
        return True

    def update(self, table: Table) -> list[bytes]:
        """The packets that the table calls for."""
        story, told = self.story, len(self._packets)
        if story.ending is None:
            ending = NO_WINNER if table.winner is None else table.winner
            story.ending = ending if table.play.over else None
            self._add(table.moves[len(story.moves) :] if self._agrees(table) else [])
        return self._packets[told:]

    def _agrees(self, table: Table) -> bool:
        return all(told == made for told, made in zip(self.story.moves, table.moves, strict=False))

    def _restart(self, moves: list[str]) -> None:
        self.pieces, self._packets, self.story.moves = Pieces(), list[bytes](), []
        self._add(moves)

    def _add(self, moves: list[str]) -> None:
        self.story.moves += moves
        self._packets += (encode(Id.MOVE, **self.pieces.move(one), ack=VALID) for one in moves)
        if self.story.ending is not None:
            self._packets.append(encode(Id.END, room=self.story.room, status=self.story.ending))


class RoomStatus(IntEnum):
    RUNNING = 0
    WAITING = 1
    ENDED = 2


@dataclass(eq=False)
class Guest:
    uid: int
    name: str
    token: str
    link: GuestConnection
    roomless: bool = False
    """Whether they write a text for everyone without the field of the room."""

    @cached_property
    def id(self) -> str:
        """The token is part of it, so nobody gets a guest's key or seat by taking their uid."""
        return sha256(f"{self.uid} {self.token}".encode()).hexdigest()


class _Shared(NamedTuple):
    """What all rooms share."""

    host: Host
    memory: GuestStore[GameLog]
    move_seconds: float
    tidy: Callable[["Room"], None]
    """Keeps the room open only while somebody is in it or may come back to it."""


class Room:
    def __init__(self, house: _Shared, id: str, name: str, password: str = "") -> None:
        self.id = id
        self.name = name
        self.password = password
        self.guests: list[Guest] = []
        self._house = house
        self._ready: set[Guest] = set()
        self._label = ""
        self._teller: PacketWriter | None = None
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

    def begin(self, table: Table, story: GameLog | None = None) -> None:
        self._label = table.label
        self._teller = PacketWriter(story or GameLog(self.id, self.name, [*table.guests]))
        self._match = TimedGame(table, self._house.move_seconds, self._update)
        self._keep()
        for guest in self.guests:
            guest.link.send(*self._teller.whole(guest.id))
        self._match.settle()

    def recall(self, label: str, story: GameLog) -> None:
        """A game that ended before a restart."""
        self._label, self._teller = label, PacketWriter(story)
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


SHORTEST_TOKEN = 8
LONGEST_NAME = 32

_OK, _BAD = 0, 1


class RoomServer:
    def __init__(self, host: Host, limits: Limits) -> None:
        memory = GuestStore(host.folder / "guests", GameLog, limits.idle_seconds)
        self.clients: dict[Guest, _Client] = {}
        self.rooms: dict[str, Room] = {}
        self._house = _Shared(host, memory, limits.idle_seconds, self._tidy)
        stories = memory.recall()
        for table in host.resume([label for label, one in stories.items() if one.ending is None]):
            story = stories.pop(table.label, None)
            room = self.add_room(story.name, id=story.room) if story else self.add_room("")
            room.begin(table, story)
        for label, story in stories.items():
            self.add_room(story.name, id=story.room).recall(label, story)

    def session(self, link: GuestConnection) -> Handler:
        return _Client(link, self)

    def add_room(self, name: str, password: str = "", id: str = "") -> Room:
        room = Room(self._house, id or secrets.token_hex(4), name, password)
        self.rooms[room.id] = room
        return room

    def room_expecting(self, guest: Guest) -> Room | None:
        rooms = (room for room in self.rooms.values() if guest.id in room.expected)
        return min(rooms, key=lambda room: room.status, default=None)

    def _tidy(self, room: Room) -> None:
        if room.guests or room.expected:
            self.rooms[room.id] = room
        else:
            self.rooms.pop(room.id, None)


class _Client(Handler):
    def __init__(self, link: GuestConnection, hall: RoomServer) -> None:
        super().__init__(link)
        self._hall = hall
        self._guest: Guest | None = None
        self._room: Room | None = None
        self._came_back_to: Room | None = None

    @property
    def engaged(self) -> bool:
        return self._room is not None and self._room.status is not RoomStatus.ENDED

    async def receive(self, frame: Frame) -> None:
        if isinstance(frame, str):
            raise BadFrame("a packet is a binary frame")
        id, packet = decode(frame)
        if id is Id.PING:
            await self._ping(packet["room"])
        elif id is Id.CONNECT:
            self._connect(Guest(packet["uid"], packet["name"], packet["token"], self.link))
        elif id is Id.MOVE:
            self._move(packet)
        elif id is Id.TEXT:
            self._chat(self._identify(packet), packet)
        elif id is Id.READY:
            self._own_room(packet["room"]).ready(self._identify(packet))
        else:
            self._enter(self._identify(packet), packet, new=id is Id.ADD_ROOM)

    def complain(self, text: str) -> None:
        self.link.send(system_text(text))

    def leave(self) -> None:
        if self._guest:
            self._leave_room(self._guest)
            del self._hall.clients[self._guest]
            self._guest = None

    def _connect(self, guest: Guest) -> None:
        hall, room = self._hall, self._hall.room_expecting(guest)
        taken = room is None and any(
            other.uid == guest.uid and other.id != guest.id for other in hall.clients
        )
        well_formed = len(guest.token) >= SHORTEST_TOKEN and 0 < len(guest.name) <= LONGEST_NAME
        if self._guest or taken or not well_formed:
            self.link.send(encode(Id.CONNECTED, status=_BAD))
            return
        # A guest whose network has changed is back before their old connection is known to be dead.
        for other, client in list(hall.clients.items()):
            if other.id == guest.id:
                client.leave()
                client.link.dropped.set()
        self._guest, hall.clients[guest] = guest, self
        self.link.send(encode(Id.CONNECTED, status=_OK))
        if room:
            self._room = self._came_back_to = room
            room.welcome_back(guest)

    def _identify(self, packet: dict[str, Any]) -> Guest:
        guest = self._guest
        if guest is None:
            raise BadFrame("connect first")
        if "uid" in packet and (packet["uid"], packet["token"]) != (guest.uid, guest.token):
            raise BadFrame("that is not the uid and token that you connected with")
        return guest

    def _own_room(self, id: str) -> Room:
        if self._room is None or self._room.id != id:
            raise BadFrame("you are not in that room")
        return self._room

    async def _ping(self, id: str) -> None:
        room = self._hall.rooms.get(id)
        if room is None:
            self.link.send(encode(Id.PONG, name="", subtitle="", status=RoomStatus.ENDED))
            return
        subtitle = await room.subtitle()
        self.link.send(encode(Id.PONG, name=room.name, subtitle=subtitle, status=room.status))

    def _move(self, packet: dict[str, Any]) -> None:
        move = {name: packet[name] for name in ("piece", "dx", "dy")}
        try:
            made = self._own_room(packet["room"]).move(self._identify(packet), **move)
        except BadFrame:
            made = False
        if not made:
            self.link.send(encode(Id.MOVE, **move, ack=INVALID))

    def _chat(self, guest: Guest, packet: dict[str, Any]) -> None:
        # The source gives the global type no number, so in that form any will do.
        room, plain = packet["room"], packet["type"] in (RAW, CHAT)
        if room is not None and not plain:
            raise BadFrame("a guest sends raw text or chat")
        if not room:
            guest.roomless = room is None
        fields = packet | {"source": guest.name, "uid": guest.uid}
        usual = fields | {"room": room or "", "type": packet["type"] if plain else RAW}
        for other in self._own_room(room).guests if room else self._hall.clients:
            form = fields | {"room": None} if other.roomless and not room else usual
            other.link.offer(encode(Id.TEXT, **form))

    def _enter(self, guest: Guest, packet: dict[str, Any], new: bool) -> None:
        own = self._room
        if own and own is self._came_back_to and not new and packet["room"] == own.id:
            own.welcome_back(guest)
            return
        wanted = None if new else self._joinable(packet["room"], packet["password"])
        # The protocol has no resignation. To come back and go to another room is the nearest.
        if own and own is self._came_back_to and own.status is RoomStatus.RUNNING:
            own.concede(guest)
        if own and own.status is RoomStatus.RUNNING:
            raise BadFrame("you are in a game")
        self._leave_room(guest)
        room = self._room = wanted or self._hall.add_room(guest.name, packet["password"])
        room.enter(guest)
        room.tell(encode(Id.ADD_ROOM if new else Id.JOIN_ROOM, uid=guest.uid, room=room.id))

    def _joinable(self, id: str, password: str) -> Room:
        room = self._hall.rooms.get(id)
        if room is None or not compare_digest(password.encode(), room.password.encode()):
            raise BadFrame("there is no room with that id and password")
        if room is self._room or not room.has_free_seat:
            raise BadFrame("that room has no free seat")
        return room

    def _leave_room(self, guest: Guest) -> None:
        if room := self._room:
            self._room = None
            room.leave(guest)
