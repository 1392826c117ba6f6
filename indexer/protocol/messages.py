"""The messages, and the one table of layouts that reads and writes them."""

from enum import StrEnum
from typing import NamedTuple

VERSION = 1


class Protocol(StrEnum):
    PLAY = "play"
    LOBBY = "lobby"


class Type(StrEnum):
    STT = "STT"  # set the table
    STC = "STC"  # continue setting it
    TMT = "TMT"  # take my turn
    WIN = "WIN"
    LUZ = "LUZ"
    DRW = "DRW"
    CCD = "CCD"  # concede
    ACC = "ACC"  # accept: an ending in play, an opponent in the lobby
    DIS = "DIS"  # dispute an ending
    PTD = "PTD"  # propose to draw
    ATD = "ATD"  # agree to draw
    DTD = "DTD"  # decline to draw
    EVD = "EVD"  # evidence of two replies
    LFG = "LFG"  # looking for a game
    WTP = "WTP"  # willing to play
    REJ = "REJ"  # reject an opponent
    CAN = "CAN"  # cancel an offer
    PRO = "PRO"  # profile


class Message(NamedTuple):
    """A message's fields. Those that its layout lacks are empty."""

    protocol: Protocol
    type: Type
    previous: bytes = b""
    data: bytes = b""
    signature: bytes = b""
    key: bytes = b""
    label: bytes = b""

    @property
    def signed(self) -> bytes:
        """The bytes that the signature covers."""
        return self.previous or self.label or self.data


class Malformed(ValueError):
    """Bytes that are not a message, with what could be read before the fault."""

    def __init__(self, detail: str, type: Type | None = None, previous: bytes = b"") -> None:
        super().__init__(detail)
        self.type = type
        self.previous = previous


class Field(NamedTuple):
    """`width` bytes of `name`, or of its size. With no width, as many bytes as its size said."""

    name: str
    width: int | None = None
    is_size: bool = False


class Layout(NamedTuple):
    code: int
    fields: tuple[Field, ...]


_PREVIOUS, _KEY, _LABEL = Field("previous", 32), Field("key", 33), Field("label", 32)
_DATA, _SIGNATURE = Field("data"), Field("signature")
_LONG_SIZE, _SIGNATURE_SIZE = Field("data", 2, True), Field("signature", 1, True)
_SHORT_BODY = (Field("data", 1, True), _SIGNATURE_SIZE, _DATA, _SIGNATURE)
_SHORT_REPLY = (_PREVIOUS, *_SHORT_BODY)
_LONG_REPLY = (_PREVIOUS, _LONG_SIZE, _SIGNATURE_SIZE, _DATA, _SIGNATURE)
_TABLE = (_KEY, _LABEL, _SIGNATURE_SIZE, _LONG_SIZE, _SIGNATURE, _DATA)

LAYOUTS: dict[tuple[Protocol, Type], Layout] = {
    (Protocol.PLAY, Type.STT): Layout(0x01, _TABLE),
    (Protocol.PLAY, Type.STC): Layout(0x02, _LONG_REPLY),
    (Protocol.PLAY, Type.TMT): Layout(0x03, _LONG_REPLY),
    (Protocol.PLAY, Type.WIN): Layout(0x04, _LONG_REPLY),
    (Protocol.PLAY, Type.LUZ): Layout(0x05, _SHORT_REPLY),
    (Protocol.PLAY, Type.DRW): Layout(0x06, _LONG_REPLY),
    (Protocol.PLAY, Type.CCD): Layout(0x07, _SHORT_REPLY),
    (Protocol.PLAY, Type.ACC): Layout(0x08, _SHORT_REPLY),
    (Protocol.PLAY, Type.DIS): Layout(0x09, _SHORT_REPLY),
    (Protocol.PLAY, Type.PTD): Layout(0x0A, _SHORT_REPLY),
    (Protocol.PLAY, Type.ATD): Layout(0x0B, _SHORT_REPLY),
    (Protocol.PLAY, Type.DTD): Layout(0x0C, _SHORT_REPLY),
    (Protocol.PLAY, Type.EVD): Layout(0x0D, _LONG_REPLY),
    (Protocol.LOBBY, Type.LFG): Layout(0x01, (_KEY, *_SHORT_BODY)),
    (Protocol.LOBBY, Type.WTP): Layout(0x02, (_PREVIOUS, _KEY, *_SHORT_BODY)),
    (Protocol.LOBBY, Type.ACC): Layout(0x03, _SHORT_REPLY),
    (Protocol.LOBBY, Type.REJ): Layout(0x04, _SHORT_REPLY),
    (Protocol.LOBBY, Type.CAN): Layout(0x05, _SHORT_REPLY),
    (Protocol.LOBBY, Type.PRO): Layout(0x06, (_KEY, *_SHORT_BODY)),
}
_BY_CODE = {
    (protocol, layout.code): (type, layout.fields) for (protocol, type), layout in LAYOUTS.items()
}


def encode(message: Message) -> bytes:
    """The message's bytes. Raises Malformed for a field that its layout can't hold."""
    layout = LAYOUTS[message.protocol, message.type]
    parts = [bytes([VERSION, layout.code])]
    for name, width, is_size in layout.fields:
        value: bytes = getattr(message, name)
        if width and is_size:
            if len(value) >= 256**width:
                raise Malformed(
                    f"{message.type} holds at most {256**width - 1} bytes of {name}, "
                    f"not {len(value)}"
                )
            value = len(value).to_bytes(width)
        elif width and len(value) != width:
            raise Malformed(f"the {name} field takes {width} bytes, not {len(value)}")
        parts.append(value)
    return b"".join(parts)


def decode(protocol: Protocol, payload: bytes) -> Message:
    """The one message that the payload is, or Malformed."""
    if len(payload) < 2:
        raise Malformed("the message ends before its version and code")
    if payload[0] != VERSION:
        raise Malformed(f"version {payload[0]} is unknown")
    known = _BY_CODE.get((protocol, payload[1]))
    if known is None:
        raise Malformed(f"no {protocol} message has the code {payload[1]}")
    type, fields = known
    values: dict[str, bytes] = {}
    sizes: dict[str, int] = {}
    at, end = 2, len(payload)
    for name, width, is_size in fields:
        start, at = at, at + (width or sizes[name])
        if at > end:
            detail = f"the message ends inside its {name} {'size' if is_size else 'field'}"
            raise Malformed(detail, type, values.get("previous", b""))
        if is_size:
            sizes[name] = int.from_bytes(payload[start:at])
        else:
            values[name] = payload[start:at]
    if at < end:
        detail = f"the message is {end} bytes long, and its sizes account for {at}"
        raise Malformed(detail, type, values.get("previous", b""))
    return Message(protocol, type, **values)
