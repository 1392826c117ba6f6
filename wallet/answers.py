"""The shapes of the API's answers, as far as the wallet reads them. Other fields pass along.

A shape makes an answer readable, and not true: what is signed rests on raw transactions alone.
"""

from typing import Annotated, Any, Generic, Literal, TypeVar

from pydantic import AwareDatetime, BaseModel, ConfigDict, Field

T = TypeVar("T")

Hash = Annotated[str, Field(pattern="^[0-9a-f]{64}$")]
PublicKey = Annotated[str, Field(pattern="^0[23][0-9a-f]{64}$")]
Hex = Annotated[str, Field(pattern="^([0-9a-f]{2})*$")]
Outpoint = Annotated[str, Field(pattern="^[0-9a-f]{64}:[0-9]{1,9}$")]
Count = Annotated[int, Field(ge=0, lt=2**31 - 1)]
Network = Literal["main", "test", "testnet4", "signet", "regtest"]
Name = Annotated[str, Field(max_length=64)]


class Answer(BaseModel):
    model_config = ConfigDict(strict=True, extra="allow", allow_inf_nan=False, defer_build=True)


class Page(Answer, Generic[T]):
    items: list[T]
    next_cursor: Annotated[str, Field(pattern="^[ -~]{1,500}$")] | None


class Problem(Answer):
    detail: str
    reason: Annotated[str, Field(pattern="^[a-z-]{1,40}$")] | None = None


class Status(Answer):
    network: Network
    height: Count | None
    tip: Hash | None
    time: AwareDatetime | None
    worker_alive: bool


class Event(Answer):
    txid: Hash | None = None
    status: str | None = None
    player: int | None = None
    height: int | None = None


class Message(Answer):
    txid: Hash
    protocol: str
    type: str | None
    status: str
    effective: bool = True
    game_id: Hash | None
    offer_id: Hash | None
    height: Count | None
    judged_height: Count | None
    judged_at: AwareDatetime | None
    transaction: Hex


class Game(Answer):
    id: Hash
    initiator: PublicKey
    head: Hash


class Rating(Answer):
    rating: Annotated[float, Field(gt=-1e9, lt=1e9)]


class Player(Answer):
    name: Name | None = None
    profile_txid: Hash | None = None
    ratings: dict[str, Rating]


class Named(Answer):
    key: PublicKey
    name: Name | None = None


class Author(Named):
    text: str | None
    bound: bool
    rating: Rating | None


class Reply(Author):
    txid: Hash
    state: str


class Offer(Author):
    id: Hash
    state: str
    replies: list[Reply]
    game_id: Hash | None
    game: dict[str, Any] | None


class Terms(Answer):
    network: Network
    height: Count
    tip: Hash
    headers: Count
    fee_rate: Annotated[float, Field(ge=0, lt=1e9)]


class Coin(Answer):
    outpoint: Outpoint
    confirmations: Count
    ancestors: Count
    mature: bool


class Coins(Answer):
    coins: list[Coin]
    transactions: list[Hex]
    spending: list[Outpoint]


class Unmined(Answer):
    txid: Hash
    ancestors: Count


class Relayed(Answer):
    txid: Hash
    mined: bool
