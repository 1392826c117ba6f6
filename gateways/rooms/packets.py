"""The eleven packets: an id, then fields, big-endian. Tables of layouts read and write them."""

import struct
from enum import IntEnum
from typing import Any

from gateways.link import BadFrame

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
