"""Whom a key trusts, and what the players whom it follows have published."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, TypeVar

from pydantic import Field, TypeAdapter

from indexer.errors import GameChainError
from wallet.funds.files import write_private

EVERYONE = "everyone"
MAX_GAMES = 100

HexKey = Annotated[str, Field(pattern="^0[23][0-9a-f]{64}$")]
Word = Annotated[str, Field(max_length=64)]
Coefficient = Annotated[float, Field(ge=0, le=1)]
Stated = dict[str, Coefficient]
"""By key. `EVERYONE` is the least trust in a player who is not named."""

T = TypeVar("T")


@dataclass(frozen=True)
class Estimate:
    """A rating under the IPGS document's names."""

    R: Annotated[float, Field(ge=-1e6, le=1e6)]
    RD: Annotated[float, Field(gt=0, le=350)]


@dataclass(frozen=True)
class Opinion:
    """What one player has published of another."""

    trust: Coefficient | None
    ratings: Annotated[dict[Word, Estimate], Field(max_length=MAX_GAMES)]
    """By game."""
    timestamp: Word | None


@dataclass
class Statement:
    """What has been checked of a followed player's tree."""

    sequence: int = -1
    """That of the newest IPNS record seen."""
    gpg: str | None = None
    keys: list[HexKey] = field(default_factory=list)
    """Those that belong to the same identity."""
    opinions: dict[HexKey, Opinion] = field(default_factory=dict)


class TrustStore:
    """One key's files on trust."""

    def __init__(self, folder: Path, key: bytes, network: str) -> None:
        self.key = key.hex()
        self.network = network
        self.folder = folder / network / f"ipgs-{self.key[:16]}"
        self._wallet = folder

    def stated(self) -> Stated:
        return stated_trust(self._wallet, self.key)

    def statements(self) -> dict[str, Statement]:
        paths = sorted(self.folder.glob("followed/*.json"))
        return {path.stem: self.statement(path.stem) for path in paths}

    def statement(self, key: str) -> Statement:
        return _read(self.folder / "followed" / f"{key}.json", Statement, Statement())

    def keep(self, key: str, statement: Statement) -> None:
        _write(self.folder / "followed" / f"{key}.json", Statement, statement)


def stated_trust(folder: Path, key: str) -> Stated:
    return _read(folder / "trust" / f"{key}.json", Stated, {})


def state_trust(folder: Path, key: str, player: str, coefficient: float | None) -> None:
    """None takes back what was stated."""
    stated = {one: value for one, value in stated_trust(folder, key).items() if one != player}
    if coefficient is not None:
        stated[player] = coefficient
    _write(folder / "trust" / f"{key}.json", Stated, stated)


def _read(path: Path, kind: type[T], absent: T) -> T:
    try:
        return TypeAdapter(kind).validate_json(path.read_bytes())
    except FileNotFoundError:
        return absent
    except ValueError:
        raise GameChainError(f"{path} is damaged: mend it or delete it") from None


def _write(path: Path, kind: type[T], value: T) -> None:
    write_private(path, TypeAdapter(kind).dump_json(value, indent=1).decode(), replace=True)
