"""What a key has sent and not yet seen mined, and the coins that it knows of."""

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator, Field, TypeAdapter

from indexer.errors import GameChainError
from indexer.protocol.transaction import parse
from wallet.funds.files import write_private


def _whole(raw: str) -> str:
    parse(bytes.fromhex(raw))
    return raw


Outpoint = Annotated[str, Field(pattern="^[0-9a-f]{64}:[0-9]{1,9}$")]
_Raw = Annotated[str, AfterValidator(_whole)]


@dataclass
class Journal:
    """Coins are only hints: the node has the last word on each, and a scan finds any other."""

    sent: list[_Raw] = field(default_factory=list)
    """Raw transactions in hex, oldest first. Each is written here before it is broadcast."""
    coins: list[Outpoint] = field(default_factory=list)
    """As `txid:vout`."""
    abandoned: list[Outpoint] = field(default_factory=list)
    """Coins that the next transaction must spend, so that it can't be mined beside one that was
    given up."""
    doubts: dict[str, str] = field(default_factory=dict)
    """The txid of each payment whose payer was not told that it went through, by what it pays."""
    fees: dict[str, int] = field(default_factory=dict)
    """What each of `sent` pays, by txid."""
    height: int = 0
    """The node's, when one was last sent. A node below it may lack the coins that they spend."""
    missing: dict[str, int] = field(default_factory=dict)
    """For each of `sent` whose coins the node lacks, the height since which it has."""

    @classmethod
    def read(cls, path: Path) -> "Journal":
        try:
            return _READER.validate_json(path.read_bytes(), strict=True)
        except FileNotFoundError:
            return cls()
        except ValueError:
            raise GameChainError(
                f"{path} is damaged: delete it once your last move is mined. No coin is lost by it"
            ) from None

    def write(self, path: Path) -> None:
        write_private(path, json.dumps(asdict(self)), replace=True)


_READER = TypeAdapter(Journal)
