"""Clients written from docs/gateways.md."""

import asyncio
import hashlib
import json
import secrets
import socket
import struct
import time

from coincurve import PrivateKey
from nostr_sdk import Client, EventBuilder, Filter, Keys, Kind, RelayUrl, ReqTarget
from websockets.sync.client import connect

from indexer.games.tiger import tiger

MAGIC = bytes.fromhex("0101451419190810")
PATIENCE = 60
DUPLICATE = [True, "duplicate: this event has been taken before"]


class WebSocket:
    def __init__(self, gateway, stack):
        self.socket = stack.enter_context(connect(gateway.url, proxy=None))


def nostr_event(secret, kind, content, age=0, created_at=None, tags=None):
    tags = [["nonce", secrets.token_hex(4)]] if tags is None else tags
    key = secret.public_key.format()[1:].hex()
    fields = [key, created_at or int(time.time()) - age, kind, tags, content]
    id = hashlib.sha256(json.dumps([0, *fields], separators=(",", ":")).encode()).digest()
    names = "pubkey", "created_at", "kind", "tags", "content"
    signed = {"id": id.hex(), "sig": secret.sign_schnorr(id).hex()}
    return dict(zip(names, fields, strict=True)) | signed


class Nostr(WebSocket):
    """A client of the draft, which has no subscriptions."""

    def __init__(self, gateway, stack, secret=None):
        super().__init__(gateway, stack)
        self.secret = secret or PrivateKey()
        self.key = self.secret.public_key.format()[1:].hex()

    def event(self, *args, **options):
        return nostr_event(self.secret, *args, **options)

    def ask(self, *message):
        self.socket.send(json.dumps(message))
        return self.hear()

    def send(self, kind, content):
        self.last = self.event(kind, content)
        verb, id, accepted, text = self.ask("EVENT", self.last)
        assert (verb, id) == ("OK", self.last["id"])
        return accepted, text

    def hear(self):
        return json.loads(self.socket.recv(PATIENCE))

    def content(self):
        return self.hear()[2]["content"]


class Sdk:
    """A guest on nostr-sdk, which drops what its filter does not match and ids that it has seen."""

    def __init__(self, gateway, stack, keys=None, filter=None):
        self.keys = keys or Keys.generate()
        self._run = stack.enter_context(asyncio.Runner()).run
        self._run(self._connect(gateway.url, filter or Filter().pubkey(self.keys.public_key())))
        stack.callback(self.close)

    async def _connect(self, url, filter):
        self._client = Client()
        self._news = self._client.notifications()
        await self._client.add_relay(RelayUrl.parse(url))
        await self._client.try_connect()
        await self._client.subscribe(ReqTarget.auto([filter]))

    def close(self):
        self._run(self._client.shutdown())

    def send(self, kind, content):
        event = EventBuilder(Kind(kind), content).finalize(self.keys)
        sent = self._run(self._client.send_event(event))
        assert sent.success, sent.failed

    def hear(self):
        """The next event's content. Its tags are left in `tags`."""
        while not (item := self._run(asyncio.wait_for(self._news.next(), PATIENCE))).is_new_event():
            pass
        self.tags = dict(tag.to_vec() for tag in item.event.tags())
        return item.event.content()


def nostr_game(gateway, stack):
    white, black = Nostr(gateway, stack), Nostr(gateway, stack)
    assert white.send(5000, "connect") == black.send(5000, "connect") == (True, "")
    for player, colour in ((white, "white"), (black, "black")):
        _, id, found = player.hear()
        assert (id, found["content"], player.hear()[2:]) == (5000, "gameisfound", [True, colour])
    return white, black, dict(found["tags"])["game"]


def nostr_move(mover, other, move):
    assert mover.send(5001, move) == (True, "")
    assert other.hear() == ["EVENT", 5002, mover.last]


class FairDice:
    def __init__(self, gateway, stack):
        self.socket = stack.enter_context(
            socket.create_connection(("127.0.0.1", gateway.port), PATIENCE)
        )
        self.lines = stack.enter_context(self.socket.makefile("rb"))

    def tell(self, line):
        self.socket.sendall(line.encode() + b"\r\n")

    def hear(self):
        return self.lines.readline().decode().removesuffix("\n").removeprefix("G host:1/d : ")

    def ask(self, line):
        self.tell(line)
        return self.hear()

    def game(self, said):
        return self.ask(f"G host:1/d : {said}")

    def sit(self, digits=250):
        self.shared = self.game("REQUEST IS_OPEN").removeprefix("SHARE ")
        self.modulo = self.hear()
        self.text = secrets.token_hex(digits // 2)
        self.digest = tiger((self.shared + self.text).encode()).hex()
        return self

    def commit(self):
        self.tell(f"G host:1/d : DIGEST {self.digest}")

    def drop(self):
        self.socket.shutdown(socket.SHUT_RDWR)


def dice_game(gateway, stack, **options):
    """Two players who have committed, and the game's id."""
    players = [FairDice(gateway, stack).sit(**options) for _ in range(2)]
    for player in players:
        player.commit()
    assert {player.hear() for player in players} == {"ID 1", "ID 2"}
    assert {player.hear() for player in players} == {"PARTICIPANTS 3"}
    return *players, players[0].game("REQUEST CHAIN").removeprefix("CHAIN ")


def text(value):
    data = value.encode()
    return struct.pack(">I", len(data)) + data


class Rooms(WebSocket):
    def __init__(self, gateway, stack, uid, token=None):
        super().__init__(gateway, stack)
        self.uid, self.token = struct.pack(">Q", uid), token or f"secret token {uid}"
        self.who, self.heard = self.uid + text(self.token), b""
        self.status = self.ask(b"\x04" + MAGIC + self.uid + text(f"guest {uid}") + text(self.token))

    def hear(self):
        packet = self.socket.recv(PATIENCE)
        self.heard += packet
        return packet

    def ask(self, packet):
        self.socket.send(packet)
        return self.hear()

    def move(self, room, piece, dx, dy):
        return self.ask(bytes([6, piece]) + self.who + room + struct.pack("bbB", dx, dy, 0))

    def add_room(self, password=""):
        return self.ask(b"\x07" + self.who + text(password) + text(""))[5:]

    def ready(self, room):
        self.socket.send(b"\x09" + self.who + room)

    def game_id(self, room):
        return self.ask(b"\x02" + MAGIC + room)[-65:-1].decode()


def rooms_game(gateway, stack, uids=(1, 2)):
    red, black = (Rooms(gateway, stack, uid) for uid in uids)
    room = red.add_room("sesame")
    assert black.ask(b"\x08" + black.who + room + text("sesame")) == red.hear()
    red.ready(room)
    black.ready(room)
    assert (red.hear()[-1], black.hear()[-1]) == (0, 1)
    return red, black, room


def system(content, room=b"\0\0\0\0"):
    return b"\x01\x02" + text("") + room + text(content)
