"""A hosted game as the host has promised it, on disk until all of it is mined."""

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Self

from pydantic import TypeAdapter

from indexer.errors import GameChainError
from indexer.protocol.messages import Message, Protocol, Type
from wallet.funds.files import write_private

Line = tuple[int, Type, str]
"""A seat, a type, and data in hex."""


@dataclass
class Script:
    label: str
    """The STT's own game id, by which the game is found again after a crash."""
    conditions: str
    guests: list[str]
    lines: list[Line] = field(default_factory=list)
    """The messages after the STT."""
    closed: bool = False
    """Whether no line will be added."""

    @classmethod
    def read(cls, path: Path) -> Self:
        try:
            return TypeAdapter(cls).validate_json(path.read_bytes())
        except ValueError:
            raise GameChainError(f"{path} is damaged: move it away, to give its game up") from None

    def path(self, folder: Path) -> Path:
        return folder / f"{self.label}.json"

    def write(self, folder: Path) -> None:
        write_private(self.path(folder), json.dumps(asdict(self)), replace=True)

    def stt(self, key: bytes) -> Message:
        data, label = self.conditions.encode(), bytes.fromhex(self.label)
        return Message(Protocol.PLAY, Type.STT, data=data, key=key, label=label)

    def message(self, line: int, previous: bytes) -> tuple[int, Message]:
        seat, type, data = self.lines[line]
        return seat, Message(Protocol.PLAY, type, previous, bytes.fromhex(data))
