"""A hosted game as the host has promised it, on disk until all of it is mined."""

from dataclasses import dataclass, field

from gateways.host.record import Record
from indexer.protocol.messages import Message, Protocol, Type

Line = tuple[int, Type, str]
"""A seat, a type, and data in hex."""


@dataclass
class Script(Record):
    """Its label is the STT's own game id, by which the game is found again after a crash."""

    conditions: str
    guests: list[str]
    lines: list[Line] = field(default_factory=list)
    """The messages after the STT."""
    closed: bool = False
    """Whether no line will be added."""

    def stt(self, key: bytes) -> Message:
        data, label = self.conditions.encode(), bytes.fromhex(self.label)
        return Message(Protocol.PLAY, Type.STT, data=data, key=key, label=label)

    def message(self, line: int, previous: bytes) -> tuple[int, Message]:
        seat, type, data = self.lines[line]
        return seat, Message(Protocol.PLAY, type, previous, bytes.fromhex(data))
