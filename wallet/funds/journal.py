"""What a key has sent and not yet seen mined, and the coins that it knows of."""

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Self

from indexer.errors import GameChainError
from wallet.funds.files import write_private


@dataclass
class Journal:
    """Coins are only hints: the node has the last word on each, and a scan finds any other."""

    sent: list[str] = field(default_factory=list)
    """Raw transactions in hex, oldest first. Each is written here before it is broadcast."""
    coins: list[str] = field(default_factory=list)
    """As `txid:vout`."""
    abandoned: list[str] = field(default_factory=list)
    """Coins of transactions that the node no longer takes. Another node may still hold those, so
    the next transaction spends these coins, and only one of the two can ever be mined."""

    @classmethod
    def read(cls, path: Path) -> Self:
        try:
            return cls(**json.loads(path.read_bytes()))
        except FileNotFoundError:
            return cls()
        except (ValueError, TypeError):
            raise GameChainError(
                f"{path} is damaged: delete it once your last move is mined. No coin is lost by it"
            ) from None

    def write(self, path: Path) -> None:
        write_private(path, json.dumps(asdict(self)), replace=True)
