"""The parts that several responses share."""

from datetime import UTC, datetime
from typing import Annotated, Generic, Self, TypeVar

from pydantic import BaseModel, ConfigDict, Field

from indexer.protocol.addresses import address, key_hash
from indexer.protocol.envelope import MEMPOOL

T = TypeVar("T")

_TXID = "361c024aa5958b745176368f10289be094407401718e18c3969c356df85790f4"
_KEY = "03a23de4741e786742a90880307462e5f565cae79a6d7dde88276385272c5c8b33"

Hash = Annotated[str, Field(examples=[_TXID])]
Key = Annotated[str, Field(description="A compressed public key in hex", examples=[_KEY])]
Seat = Annotated[int, Field(description="An index into the game's `players`", examples=[0])]
Confirmations = Annotated[int, Field(description="0 in the mempool", examples=[6])]
ChainTime = Annotated[datetime, Field(description="A block's median time past")]


class Schema(BaseModel):
    model_config = ConfigDict(
        use_attribute_docstrings=True, json_schema_serialization_defaults_required=True
    )

    def json_line(self) -> str:
        """JSON in ASCII, since some line readers also break at U+2028 and its kin."""
        return self.model_dump_json(ensure_ascii=True)


class Page(Schema, Generic[T]):
    items: list[T]
    next_cursor: str | None
    """Pass it as `cursor` for the next page. Null on the last."""


class Identity(Schema):
    key: Key
    address: str = Field(examples=["mhG6Bm6kY1UuXr3Lq9Fj8jB4pJc8hFq2Yk"])

    @classmethod
    def of(cls, key: bytes, network: str, **more: object) -> Self:
        return cls(key=key.hex(), address=address(key_hash(key), network), **more)


class Named(Identity):
    name: str | None = Field(examples=["Carlsen, Magnus"])
    """From the key's profile. Anyone can take any name, so show it with the address."""


def hex_or_none(data: bytes | None) -> str | None:
    return None if data is None else data.hex()


def mined_height(height: int | None) -> int | None:
    return None if height == MEMPOOL else height


def chain_time(seconds: int) -> datetime:
    return datetime.fromtimestamp(seconds, UTC)
