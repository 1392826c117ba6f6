"""Connecting, rooms and chat."""

import secrets
from hmac import compare_digest
from typing import Any

from gateways.host.host import Host
from gateways.host.store import GuestStore
from gateways.link import BadFrame, Frame, Limits, Link, Session
from gateways.rooms.packets import CHAT, RAW, Id, decode, encode, system_text
from gateways.rooms.room import Guest, House, Room, RoomStatus
from gateways.rooms.story import INVALID, Story

SHORTEST_TOKEN = 8
LONGEST_NAME = 32

_OK, _BAD = 0, 1


class Hall:
    def __init__(self, host: Host, limits: Limits) -> None:
        memory = GuestStore(host.folder / "guests", Story, limits.idle_seconds)
        self.clients: dict[Guest, _Client] = {}
        self.rooms: dict[str, Room] = {}
        self._house = House(host, memory, limits.idle_seconds, self._tidy)
        stories = memory.recall()
        for table in host.resume([label for label, one in stories.items() if one.ending is None]):
            story = stories.pop(table.label, None)
            room = self.add_room(story.name, id=story.room) if story else self.add_room("")
            room.begin(table, story)
        for label, story in stories.items():
            self.add_room(story.name, id=story.room).recall(label, story)

    def session(self, link: Link) -> Session:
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


class _Client(Session):
    def __init__(self, link: Link, hall: Hall) -> None:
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
