"""The relay's requests and answers."""

from typing import Annotated

from pydantic import Field

from api.schemas.common import Confirmations, Hash, Schema

MAX_IN_BULK = 1000

Outpoint = Annotated[str, Field(pattern="^[0-9a-f]{64}:[0-9]{1,9}$", description="`txid:vout`")]
Ancestors = Annotated[
    int, Field(description="The unconfirmed transactions that it hangs on, its own included")
]


class Broadcast(Schema):
    hex: str
    """A raw transaction."""


class Txids(Schema):
    txids: list[Annotated[str, Field(pattern="^[0-9a-f]{64}$")]] = Field(max_length=MAX_IN_BULK)


class Outpoints(Schema):
    outpoints: list[Outpoint] = Field(max_length=MAX_IN_BULK)


class Relayed(Schema):
    txid: Hash
    mined: bool
    """True if it was in a block already."""


class Unmined(Schema):
    txid: Hash
    ancestors: Ancestors


class Coin(Schema):
    outpoint: Outpoint
    value: int
    """In satoshis. A signature does not cover it, so read it from the transaction instead."""
    confirmations: Confirmations
    ancestors: Ancestors
    mature: bool
    """False for a coinbase that can't be spent yet."""


class Coins(Schema):
    coins: list[Coin]
    transactions: list[str]
    """Those that made the coins: raw, in hex."""
    spending: list[Outpoint]
    """Coins that the scan found, and that an unconfirmed transaction spends."""


class FeeRate(Schema):
    fee_rate: float
    """Satoshis a byte: the node's estimate, and at least its minimum."""
    network: str
    height: int
    """Of the relay's node, like `tip` and `headers`."""
    tip: Hash
    headers: int
