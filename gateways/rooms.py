"""The rooms gateway: xiangqi over WebSockets, in binary packets.

A guest connects, opens or joins a room, and says that they are ready. A room holds one game,
between two guests or between a guest and a wallet from the lobby."""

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

# Packets

MAGIC = bytes.fromhex("0101451419190810")
RAW, CHAT, SYSTEM = range(3)


class Id(IntEnum):
    """A packet is its id and then its fields, big-endian."""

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


# A game as packets

EMPTY = 0xFF
FIRST_BLACK = 17

_RED = [
    (4, 0),  # general
    *((x, 0) for x in (0, 8, 1, 7, 2, 6, 3, 5)),  # chariots, horses, elephants, advisors
    *((x, 2) for x in (1, 7)),  # cannons
    *((x, 3) for x in (0, 2, 4, 6, 8)),  # soldiers
]


class Pieces:
    """The protocol's numbered pieces. x is the file, and y the rank from Red's side."""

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
    """All that the guests have been sent of a game. It is stored, for guests who reconnect."""

    room: str
    name: str
    seats: list[str | None]
    moves: list[str] = field(default_factory=list)
    ending: int | None = None
    owed: list[str] = field(default_factory=list)
    """The guests who are not known to have received the ending."""


class PacketWriter:
    """Turns a table's moves and ending into packets, and keeps the log of them."""

    def __init__(self, log: GameLog) -> None:
        self.log = log
        self._restart(log.moves)

    def from_start(self, guest: str) -> list[bytes]:
        """The whole game, since a map of the current position would not say whose turn it is."""
        start = encode(Id.START, map=Pieces().map(), label=self.log.seats.index(guest))
        return [start, *self._packets]

    def restart_if_outdated(self, table: Table) -> bool:
        """True, with the log emptied, if a wallet has taken something back and plays on."""
        if table.play.over or (self._agrees(table) and self.log.ending is None):
            return False
        self.log.ending, self.log.owed = None, []
        self._restart([])
        return True

    def update(self, table: Table) -> list[bytes]:
        """The packets for what has happened at the table since the last call."""
        log, told = self.log, len(self._packets)
        if log.ending is None:
            ending = NO_WINNER if table.winner is None else table.winner
            log.ending = ending if table.play.over else None
            self._add(table.moves[len(log.moves) :] if self._agrees(table) else [])
        return self._packets[told:]

    def _agrees(self, table: Table) -> bool:
        return all(told == made for told, made in zip(self.log.moves, table.moves, strict=False))

    def _restart(self, moves: list[str]) -> None:
        self.pieces, self._packets, self.log.moves = Pieces(), list[bytes](), []
        self._add(moves)

    def _add(self, moves: list[str]) -> None:
        self.log.moves += moves
        self._packets += (encode(Id.MOVE, **self.pieces.move(one), ack=VALID) for one in moves)
        if self.log.ending is not None:
            self._packets.append(encode(Id.END, room=self.log.room, status=self.log.ending))


# One room


class RoomStatus(IntEnum):
    RUNNING = 0
    WAITING = 1
    ENDED = 2


@dataclass(eq=False)
class Guest:
    uid: int
    name: str
    token: str
    connection: GuestConnection
    roomless: bool = False
    """Whether their client leaves the field `room` out of a text for everyone."""

    @cached_property
    def id(self) -> str:
        """The token is part of it, so nobody gets a guest's key or seat by taking their uid."""
        return sha256(f"{self.uid} {self.token}".encode()).hexdigest()


class _Shared(NamedTuple):
    """What all rooms share."""

    host: Host
    store: GuestStore[GameLog]
    move_seconds: float
    update_listing: Callable[["Room"], None]
    """Lists a room while somebody is in it or may come back to it, and else removes it."""


class Room:
    """Up to two guests, and one game."""

    def __init__(self, shared: _Shared, id: str, name: str, password: str = "") -> None:
        self.id = id
        self.name = name
        self.password = password
        self.guests: list[Guest] = []
        self._shared = shared
        self._ready: set[Guest] = set()
        self._label = ""
        self._writer: PacketWriter | None = None
        self._game: TimedGame | None = None
        self._seek: Seek | None = None

    @property
    def status(self) -> RoomStatus:
        if self._writer is None:
            return RoomStatus.WAITING
        running = self._game and self._writer.log.ending is None
        return RoomStatus.RUNNING if running else RoomStatus.ENDED

    @property
    def expected(self) -> list[str]:
        """The guests who have a game to come back to, or its end to learn."""
        if self._writer is None:
            return []
        log = self._writer.log
        return [*filter(None, log.seats)] if self.status is RoomStatus.RUNNING else log.owed

    @property
    def has_free_seat(self) -> bool:
        promised = self._seek and self._seek.is_closing
        return self.status is RoomStatus.WAITING and len(self.guests) < 2 and not promised

    def enter(self, guest: Guest) -> None:
        self.guests.append(guest)
        self._seek_if_alone()

    def broadcast(self, *packets: bytes) -> None:
        for guest in self.guests:
            guest.connection.send(*packets)

    def ready(self, guest: Guest) -> None:
        if self.status is not RoomStatus.WAITING:
            raise BadFrame("this room's game has begun")
        self._ready.add(guest)
        self._seek_if_alone()
        if len(self._ready) < 2:
            return
        ids, names = [one.id for one in self.guests], [one.name for one in self.guests]
        try:
            self.begin(self._shared.host.open_table("xiangqi", ids, names, {}))
        except Refused as refusal:
            self._ready.clear()
            self.broadcast(system_text(str(refusal), self.id))

    def begin(self, table: Table, log: GameLog | None = None) -> None:
        self._label = table.label
        self._writer = PacketWriter(log or GameLog(self.id, self.name, [*table.guests]))
        self._game = TimedGame(table, self._shared.move_seconds, self._update)
        self._save()
        for guest in self.guests:
            guest.connection.send(*self._writer.from_start(guest.id))
        self._game.update()

    def restore_ended(self, label: str, log: GameLog) -> None:
        """A game that ended before a restart."""
        self._label, self._writer = label, PacketWriter(log)
        self._expire()

    def rejoin(self, guest: Guest) -> None:
        assert self._writer
        if guest not in self.guests:
            self.broadcast(system_text(f"{guest.name} is back", self.id))
            self.guests.append(guest)
        joined = encode(Id.JOIN_ROOM, uid=guest.uid, room=self.id)
        self._send_game(guest, [joined, *self._writer.from_start(guest.id)])

    def move(self, guest: Guest, piece: int, dx: int, dy: int) -> bool:
        iccs = self._writer.pieces.iccs(piece, dx, dy) if self._writer else None
        if self._game is None or iccs is None or self.status is not RoomStatus.RUNNING:
            return False
        try:
            self._game.move(self._game.table.guests.index(guest.id), iccs)
        except Refused as refusal:
            if refusal.reason in HOST_FAULTS:
                guest.connection.send(system_text(str(refusal), self.id))
            return False
        self._game.update()
        return True

    async def subtitle(self) -> str:
        """The game's id on the chain, once it has one."""
        return (await self._game.table.game_id() if self._game else None) or ""

    def concede(self, guest: Guest) -> None:
        assert self._game
        with suppress(Refused):
            self._game.table.send(self._game.table.guests.index(guest.id), Type.CCD, b"left")
        self._game.update()

    def leave(self, guest: Guest) -> None:
        """A game goes on: its player may come back on another connection."""
        self.guests.remove(guest)
        self._ready.discard(guest)
        self.broadcast(system_text(f"{guest.name} has left", self.id))
        self._seek_if_alone()
        self._shared.update_listing(self)

    def _seek_if_alone(self) -> None:
        """A guest who is ready in a room with no password will play anyone."""
        alone = len(self.guests) == len(self._ready) == 1 and self.status is RoomStatus.WAITING
        if alone and not self.password and not self._seek:
            self._seek = self._shared.host.seek("xiangqi", self.guests[0].id, self._found)
        elif self._seek and not alone:
            self._seek.withdraw()
            self._seek = None

    def _found(self, table: Table) -> None:
        self._seek = None
        # A wallet has no uid, so it gets the first bytes of its key's x.
        uid = int.from_bytes(table.key(table.guests.index(None))[1:9])
        self.broadcast(encode(Id.JOIN_ROOM, uid=uid, room=self.id))
        self.begin(table)

    def _update(self) -> None:
        assert self._game and self._writer
        writer, table = self._writer, self._game.table
        if outdated := writer.restart_if_outdated(table):
            self._shared.store.cancel_expiry(self._label)
            self._shared.update_listing(self)
        if not ((packets := writer.update(table)) or outdated):
            return
        if table.play.over:
            writer.log.owed = [*filter(None, table.guests)]
            self._expire()
        self._save()
        for guest in self.guests:
            self._send_game(guest, writer.from_start(guest.id) if outdated else packets)

    def _send_game(self, guest: Guest, packets: list[bytes]) -> None:
        """A connection may be dead long before that is known, so the end needs a receipt."""
        receipt = [partial(self._end_received, guest)] if self.status is RoomStatus.ENDED else []
        guest.connection.send(*packets, *receipt)

    def _end_received(self, guest: Guest) -> None:
        if self._writer and guest.id in self._writer.log.owed:
            self._writer.log.owed.remove(guest.id)
            self._save()
            self._shared.update_listing(self)

    def _save(self) -> None:
        assert self._writer
        self._shared.store.save(self._label, self._writer.log)

    def _expire(self) -> None:
        def forgotten() -> None:
            assert self._writer
            self._writer.log.owed = []
            self._shared.update_listing(self)

        self._shared.store.expire(self._label, forgotten)


# The server

SHORTEST_TOKEN = 8
LONGEST_NAME = 32

_OK, _BAD = 0, 1


class RoomServer:
    """All rooms, and all connected guests."""

    def __init__(self, host: Host, limits: Limits) -> None:
        store = GuestStore(host.folder / "guests", GameLog, limits.idle_seconds)
        self.clients: dict[Guest, _RoomHandler] = {}
        self.rooms: dict[str, Room] = {}
        self._shared = _Shared(host, store, limits.idle_seconds, self._update_listing)
        logs = store.load_all()
        for table in host.resume([label for label, one in logs.items() if one.ending is None]):
            log = logs.pop(table.label, None)
            room = self.add_room(log.name, id=log.room) if log else self.add_room("")
            room.begin(table, log)
        for label, log in logs.items():
            self.add_room(log.name, id=log.room).restore_ended(label, log)

    def handler(self, connection: GuestConnection) -> Handler:
        return _RoomHandler(connection, self)

    def add_room(self, name: str, password: str = "", id: str = "") -> Room:
        room = Room(self._shared, id or secrets.token_hex(4), name, password)
        self.rooms[room.id] = room
        return room

    def room_expecting(self, guest: Guest) -> Room | None:
        rooms = (room for room in self.rooms.values() if guest.id in room.expected)
        return min(rooms, key=lambda room: room.status, default=None)

    def _update_listing(self, room: Room) -> None:
        if room.guests or room.expected:
            self.rooms[room.id] = room
        else:
            self.rooms.pop(room.id, None)


class _RoomHandler(Handler):
    def __init__(self, connection: GuestConnection, server: RoomServer) -> None:
        super().__init__(connection)
        self._server = server
        self._guest: Guest | None = None
        self._room: Room | None = None
        self._rejoined: Room | None = None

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
            self._connect(Guest(packet["uid"], packet["name"], packet["token"], self.connection))
        elif id is Id.MOVE:
            self._move(packet)
        elif id is Id.TEXT:
            self._chat(self._identify(packet), packet)
        elif id is Id.READY:
            self._own_room(packet["room"]).ready(self._identify(packet))
        else:
            self._enter(self._identify(packet), packet, new=id is Id.ADD_ROOM)

    def send_error(self, text: str) -> None:
        self.connection.send(system_text(text))

    def leave(self) -> None:
        if self._guest:
            self._leave_room(self._guest)
            del self._server.clients[self._guest]
            self._guest = None

    def _connect(self, guest: Guest) -> None:
        server, room = self._server, self._server.room_expecting(guest)
        taken = room is None and any(
            other.uid == guest.uid and other.id != guest.id for other in server.clients
        )
        well_formed = len(guest.token) >= SHORTEST_TOKEN and 0 < len(guest.name) <= LONGEST_NAME
        if self._guest or taken or not well_formed:
            self.connection.send(encode(Id.CONNECTED, status=_BAD))
            return
        # A guest whose network has changed is back before their old connection is known to be dead.
        for other, client in list(server.clients.items()):
            if other.id == guest.id:
                client.leave()
                client.connection.dropped.set()
        self._guest, server.clients[guest] = guest, self
        self.connection.send(encode(Id.CONNECTED, status=_OK))
        if room:
            self._room = self._rejoined = room
            room.rejoin(guest)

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
        room = self._server.rooms.get(id)
        if room is None:
            self.connection.send(encode(Id.PONG, name="", subtitle="", status=RoomStatus.ENDED))
            return
        subtitle = await room.subtitle()
        self.connection.send(encode(Id.PONG, name=room.name, subtitle=subtitle, status=room.status))

    def _move(self, packet: dict[str, Any]) -> None:
        move = {name: packet[name] for name in ("piece", "dx", "dy")}
        try:
            made = self._own_room(packet["room"]).move(self._identify(packet), **move)
        except BadFrame:
            made = False
        if not made:
            self.connection.send(encode(Id.MOVE, **move, ack=INVALID))

    def _chat(self, guest: Guest, packet: dict[str, Any]) -> None:
        # The source gives the global type no number, so in that form any will do.
        room, plain = packet["room"], packet["type"] in (RAW, CHAT)
        if room is not None and not plain:
            raise BadFrame("a guest sends raw text or chat")
        if not room:
            guest.roomless = room is None
        fields = packet | {"source": guest.name, "uid": guest.uid}
        usual = fields | {"room": room or "", "type": packet["type"] if plain else RAW}
        for other in self._own_room(room).guests if room else self._server.clients:
            form = fields | {"room": None} if other.roomless and not room else usual
            other.connection.send_if_room(encode(Id.TEXT, **form))

    def _enter(self, guest: Guest, packet: dict[str, Any], new: bool) -> None:
        own = self._room
        if own and own is self._rejoined and not new and packet["room"] == own.id:
            own.rejoin(guest)
            return
        wanted = None if new else self._joinable(packet["room"], packet["password"])
        # The protocol has no resignation. To come back and go to another room is the nearest.
        if own and own is self._rejoined and own.status is RoomStatus.RUNNING:
            own.concede(guest)
        if own and own.status is RoomStatus.RUNNING:
            raise BadFrame("you are in a game")
        self._leave_room(guest)
        room = self._room = wanted or self._server.add_room(guest.name, packet["password"])
        room.enter(guest)
        room.broadcast(encode(Id.ADD_ROOM if new else Id.JOIN_ROOM, uid=guest.uid, room=room.id))

    def _joinable(self, id: str, password: str) -> Room:
        room = self._server.rooms.get(id)
        if room is None or not compare_digest(password.encode(), room.password.encode()):
            raise BadFrame("there is no room with that id and password")
        if room is self._room or not room.has_free_seat:
            raise BadFrame("that room has no free seat")
        return room

    def _leave_room(self, guest: Guest) -> None:
        if room := self._room:
            self._room = None
            room.leave(guest)
