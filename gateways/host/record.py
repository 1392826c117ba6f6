"""What the host has promised, on disk until it is done."""

import json
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Self

from pydantic import TypeAdapter

from indexer.errors import GameChainError
from wallet.funds.files import write_private


@dataclass
class Record:
    label: str

    @classmethod
    def read_all(cls, folder: Path) -> list[Self]:
        return [cls.read(path) for path in sorted(folder.glob("*.json"))]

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
