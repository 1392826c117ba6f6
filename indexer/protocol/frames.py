"""How a message lies in a transaction's OP_RETURN outputs."""

from collections.abc import Iterable
from enum import StrEnum
from typing import NamedTuple

from indexer.protocol.messages import Protocol
from indexer.protocol.transaction import OP_PUSHDATA1, OP_PUSHDATA2, OP_RETURN, push, pushes

PREFIXES = {Protocol.PLAY: bytes.fromhex("00031337"), Protocol.LOBBY: bytes.fromhex("00001337")}
# These keep each script within 83 bytes, the one shape that every node can be set to relay.
FIRST_PUSH, LATER_PUSH = 75, 80

_RETURN = bytes([OP_RETURN])
_PROTOCOLS = {prefix: protocol for protocol, prefix in PREFIXES.items()}
_LEGACY_HEADS = {
    _RETURN + push(PREFIXES[Protocol.PLAY]) + bytes([OP_PUSHDATA2]): (Protocol.PLAY, 2),
    _RETURN + push(PREFIXES[Protocol.LOBBY]) + bytes([OP_PUSHDATA1]): (Protocol.LOBBY, 1),
}
_LEGACY_HEAD_SIZE = 7


class Frame(StrEnum):
    STANDARD = "standard"
    LEGACY = "legacy"
    BARE = "bare"


class Framed(NamedTuple):
    protocol: Protocol
    frame: Frame
    payload: bytes
    intact: bool = True
    """False if an output held something other than whole pushes."""


def frame(protocol: Protocol, payload: bytes) -> list[bytes]:
    """The output scripts that carry the payload in the standard frame."""
    first = _RETURN + push(PREFIXES[protocol]) + push(payload[:FIRST_PUSH])
    later = range(FIRST_PUSH, len(payload), LATER_PUSH)
    return [first, *(_RETURN + push(payload[at : at + LATER_PUSH]) for at in later)]


def unframe(output_scripts: Iterable[bytes]) -> Framed | None:
    """The bytes in a transaction's OP_RETURN outputs, or None if they can't be a message."""
    scripts = [script for script in output_scripts if script and script[0] == OP_RETURN]
    if not scripts:
        return None
    head = scripts[0][:_LEGACY_HEAD_SIZE]
    if head in _LEGACY_HEADS and (legacy := _legacy(scripts, *_LEGACY_HEADS[head])):
        return legacy
    parts, intact = pushes(scripts[0], 1)
    protocol = _PROTOCOLS.get(parts[0]) if parts else None
    for script in scripts[1:]:
        more, whole = pushes(script, 1)
        parts += more
        intact &= whole
    if protocol:
        return Framed(protocol, Frame.STANDARD, b"".join(parts[1:]), intact)
    return Framed(Protocol.PLAY, Frame.BARE, b"".join(parts)) if intact else None


def _legacy(scripts: list[bytes], protocol: Protocol, width: int) -> Framed | None:
    start = _LEGACY_HEAD_SIZE + width
    if len(scripts[0]) < start:
        return None
    payload = scripts[0][start:] + b"".join(script[1:] for script in scripts[1:])
    # The 2018 client wrote the length big-endian, and one too small.
    if int.from_bytes(scripts[0][_LEGACY_HEAD_SIZE:start]) + 1 != len(payload):
        return None
    return Framed(protocol, Frame.LEGACY, payload)
