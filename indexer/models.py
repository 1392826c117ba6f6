"""The shapes of the HTTP API's answers, which the API writes and its clients read.

A client reads them strictly, since the server may lie. It must also read a later server, so unknown
fields and unknown words of an enum pass along. A field that is added here needs a default, or the
client could no longer read an earlier server.

A shape makes an answer readable, and not true: what a wallet signs rests on raw transactions alone.
"""

from typing import Annotated, Any, Generic, Literal, TypeVar

from pydantic import AwareDatetime, BaseModel, ConfigDict, Field, GetPydanticSchema
from pydantic_core import core_schema

from indexer.protocol.frames import Frame
from indexer.protocol.messages import Protocol, Type
from indexer.referee import verdict
from indexer.referee.challenge import FirstTurn
from indexer.referee.conditions import Auth
from indexer.referee.game import Flag
from indexer.referee.play import Ending, GameStatus
from indexer.referee.profile import MAX_NAME

T = TypeVar("T")

MAX_IN_BULK = 1000
"""Of the txids or outpoints in one request to the relay."""

_TXID = "361c024aa5958b745176368f10289be094407401718e18c3969c356df85790f4"
_KEY = "03a23de4741e786742a90880307462e5f565cae79a6d7dde88276385272c5c8b33"

_BOUNDS = {"pattern", "maxLength", "minimum", "exclusiveMinimum", "exclusiveMaximum"}
_UNDOCUMENTED = GetPydanticSchema(
    None, lambda type, handler: {k: v for k, v in handler(type).items() if k not in _BOUNDS}
)
"""Keeps a bound out of the OpenAPI document: it guards a client, and is no promise of the API's."""

Hex = Annotated[str, Field(pattern="^([0-9a-f]{2})*$"), _UNDOCUMENTED]
Hash = Annotated[str, Field(pattern="^[0-9a-f]{64}$"), _UNDOCUMENTED, Field(examples=[_TXID])]
Key = Annotated[
    str,
    Field(pattern="^0[23][0-9a-f]{64}$"),
    _UNDOCUMENTED,
    Field(description="A compressed public key in hex", examples=[_KEY]),
]
Name = Annotated[str, Field(max_length=MAX_NAME), _UNDOCUMENTED]
Network = Annotated[str, Field(pattern="^(main|test|testnet4|signet|regtest)$"), _UNDOCUMENTED]
Count = Annotated[int, Field(ge=0, lt=2**31 - 1), _UNDOCUMENTED]
Seat = Annotated[int, Field(description="An index into the game's `players`", examples=[0])]
Confirmations = Annotated[Count, Field(description="0 in the mempool", examples=[6])]
ChainTime = Annotated[AwareDatetime, Field(description="A block's median time past")]
Outpoint = Annotated[str, Field(pattern="^[0-9a-f]{64}:[0-9]{1,9}$", description="`txid:vout`")]
Ancestors = Annotated[
    Count, Field(description="The unconfirmed transactions that it hangs on, its own included")
]
OfferState = Literal["open", "expired", "accepted", "cancelled"]
ReplyState = Literal["pending", "accepted", "rejected", "lapsed"]

Extensible = Annotated[
    T,
    GetPydanticSchema(
        lambda known, handler: core_schema.union_schema(
            [handler(known), core_schema.str_schema(max_length=64)], mode="left_to_right"
        ),
        lambda union, handler: handler(core_schema.union_schema(union["choices"][:1])),
    ),
]
"""An enum to which a later release may add. A word that this one does not know stays a string."""


def _as_written(schema: dict[str, Any]) -> None:
    """OpenAPI tells what the server writes: drop the traces of what a client tolerates."""
    del schema["additionalProperties"]
    for field in schema["properties"].values():
        if "$ref" in field.get("anyOf", [field])[0]:
            field.pop("title", None)


class Model(BaseModel):
    # With use_attribute_docstrings, every wallet command would spend 40 ms parsing this file.
    model_config = ConfigDict(
        extra="allow",
        allow_inf_nan=False,
        defer_build=True,
        json_schema_serialization_defaults_required=True,
        json_schema_extra=_as_written,
    )


class Page(Model, Generic[T]):
    items: list[T]
    next_cursor: Annotated[str, Field(pattern="^[ -~]{1,500}$"), _UNDOCUMENTED] | None = Field(
        description="Pass it as `cursor` for the next page. Null on the last."
    )


class Identity(Model):
    key: Key
    address: str = Field(examples=["mhG6Bm6kY1UuXr3Lq9Fj8jB4pJc8hFq2Yk"])


class Named(Identity):
    name: Name | None = Field(
        examples=["Carlsen, Magnus"],
        description="From the key's profile. Anyone can take any name, so show it with the "
        "address.",
    )


# Games


class Opening(Model):
    eco: str = Field(examples=["B20"])
    name: str = Field(examples=["Sicilian Defense"])


class SeatRating(Model):
    before: float = Field(examples=[1500])
    change: float = Field(examples=[162.31])
    provisional: bool = Field(description="Whether the deviation was over 110 before the game.")


class SeatedPlayer(Identity):
    name: str | None = Field(description="What the initiator calls the player. It proves nothing.")
    profile_name: str | None = Field(
        description="What the key calls itself. Anyone can take any name, so show it with the "
        "address."
    )
    active: bool = Field(
        description="False once the player has left a game that others go on with."
    )
    consented: bool = Field(
        description="Whether the player has set the table or moved. If not, the game does not "
        "count for them. False in a forgeable game, where nothing proves it."
    )
    flags: list[Extensible[Flag]]
    rating: SeatRating | None = Field(description="Null unless the game is rated.")


class Result(Model):
    winner: Seat | None
    draw: bool
    reason: Extensible[Ending]
    score: str | None = Field(examples=["W+3.5"])
    outcome: int | None = Field(description="The roll, in dice.")
    confirmations: Confirmations
    """Of the message that brought the result. At 0 it can still be replaced."""


class Question(Model):
    txid: Hash
    player: Seat
    awaiting: list[Seat] = Field(description="Who has yet to answer.")


class Clocks(Model):
    control: dict[str, str | int] = Field(examples=[{"type": "fixed", "seconds-per-move": 86400}])
    remaining: list[int] = Field(
        description="Seconds for each seat, by the time of the chain's tip."
    )
    running: list[Seat]
    deadline: ChainTime | None = Field(
        description="Once the chain's time is past it, the player who waits can claim the game. "
        "From edition 2\n"
        "the claim must also lie three blocks above the one in which the clock "
        "started."
    )


class Move(Model):
    txid: Hash
    player: Seat
    move: str | None = Field(
        examples=["g1f3"], description="The move's bytes as text, or null if they are not UTF-8."
    )
    data_hex: str
    san: str | None = Field(
        examples=["Nf3"],
        description="The move as players write it: SAN in chess, `Q16` in Go, `B2` in tic-tac-toe.",
    )
    confirmations: Confirmations
    time: ChainTime
    """Of the block in which it was judged. For an unconfirmed move, of the tip."""


class GameSummary(Model):
    id: Hash = Field(description="The txid of the STT.")
    game: str | None = Field(
        examples=["chess"], description="Null, like `auth`, until the conditions are complete."
    )
    status: Extensible[GameStatus]
    auth: Extensible[Auth] | None
    forgeable: bool = Field(
        description="True if the game rests on the specification's signature, which does not "
        "cover the move."
    )
    edition: int | None = Field(
        examples=[2], description="Of the rules. Null until the conditions are complete."
    )
    ranked: bool
    rated: bool = Field(description="Whether the result has counted toward the players' ratings.")
    initiator: Key
    label_hex: str = Field(description="The initiator's own id for the game.")
    players: list[SeatedPlayer]
    turn: Seat | None
    head: Hash = Field(description="The txid that the next message should refer to.")
    position: str | None = Field(
        examples=["O--|-X-|---"],
        description="FEN in chess. Null for a game whose rules the index lacks.",
    )
    opening: Opening | None = Field(
        description="The last position with a name that the game has passed."
    )
    plies: Count
    result: Result | None
    draw_offer: Question | None
    claim: Question | None
    clocks: Clocks | None
    height: Count | None = Field(description="Of the STT.")
    confirmations: Confirmations
    """Of the latest message that changed the game."""
    created_at: ChainTime
    updated_at: ChainTime


class Game(GameSummary):
    conditions: dict[str, Any] | None
    tags: dict[str, str] = Field(
        examples=[{"Event": "World Championship", "Round": "6"}],
        description="What the conditions say of the occasion, as an imported record had it. They "
        "prove nothing.",
    )
    moves: list[Move]


# Messages


class Verdict(Model):
    txid: Hash
    protocol: Extensible[Protocol]
    type: Extensible[Type] | None = Field(
        description="Null if the message is malformed before its code."
    )
    status: Extensible[verdict.Status]
    reason: Extensible[verdict.Reason] | None
    game_id: Hash | None
    offer_id: Hash | None
    player: Seat | None
    signer: Key | None
    ply: int | None = Field(description="The number of the move that the message made, from 1.")


class Message(Verdict):
    frame: Extensible[Frame]
    detail: str | None = Field(examples=["it is the turn of seat 1"])
    bound: bool = Field(
        description="Whether the signer also signed the transaction, and with it the data."
    )
    effective: bool = Field(
        description="Whether it changed its game or offer. These messages are enough to replay it."
    )
    previous: Hash | None
    data_hex: str = Field(description="The data field. For a malformed message, all of its bytes.")
    text: str | None = Field(description="The data as text, or null if it is not UTF-8.")
    height: Count | None
    confirmations: Confirmations
    judged_height: Count | None = Field(
        description="Above `height` if the message was mined before its parent."
    )
    judged_order: Count | None = Field(
        description="Its place among the messages judged at that height, or in the mempool."
    )
    judged_at: ChainTime | None
    sender: str | None = Field(
        description="The first P2PKH output. Like `recipients` it proves nothing."
    )
    recipients: list[str]
    transaction: Hex = Field(description="Raw, in hex.")


class Event(Verdict):
    move: str | None
    san: str | None
    height: Count | None = Field(
        description="The height from which the verdict holds, or null while it rests on the "
        "mempool."
    )


# Players


class Rating(Model):
    rating: Annotated[float, Field(gt=-1e9, lt=1e9), _UNDOCUMENTED] = Field(examples=[1662.31])
    deviation: float = Field(examples=[290.32], description="It grows while the player is idle.")
    provisional: bool = Field(description="Whether the deviation is over 110.")
    games: int = Field(description="How many rated games are behind it.")


class RatingChange(Rating):
    change: float
    game_id: Hash
    score: float = Field(description="1, 0.5 or 0.")
    height: Count
    time: ChainTime


class Standing(Rating):
    rank: int
    key: Key
    address: str
    name: str | None = Field(description="From the player's profile. Anyone can take any name.")


class Streaks(Model):
    current: int = Field(description="Wins in a row, or minus the losses in a row.")
    longest_wins: int
    longest_losses: int


class BestWin(Model):
    game_id: Hash
    opponent: Named
    opponent_rating: float = Field(description="Before the game.")
    time: ChainTime


class Career(Rating):
    """Over the player's rated games of one kind."""

    peak: float
    streaks: Streaks
    best_wins: list[BestWin]


class Score(Model):
    games: int
    wins: int
    losses: int
    draws: int
    undecided: int


class Record(Score):
    forgeable: int = Field(
        description="How many forgeable games there are besides. The other counts leave them out."
    )


class SeatScore(Score):
    game: str
    seat: Seat


class FavouriteOpening(SeatScore):
    eco: str = Field(examples=["B90"])
    name: str


class Listed(Named):
    games: int = Field(description="As in the player's record.")
    ratings: dict[str, Rating]


class Player(Named):
    profile: dict[str, Any] | None = Field(description="The data of the key's latest PRO.")
    profile_txid: Hash | None
    record: Record = Field(
        description="Over the confirmed, bound games that the player consented to, by setting the "
        "table or moving."
    )
    records: dict[str, Record] = Field(description="The same, by game.")
    seats: list[SeatScore] = Field(description="The same, by game and seat.")
    forgeable_records: dict[str, Score] = Field(
        {},
        description="By game, the forgeable games in which the player's signature sets the table "
        "or moves. Anyone may have made them.",
    )
    openings: list[FavouriteOpening] = Field(
        description="The five that the player's decided games had most often."
    )
    flags: dict[Extensible[Flag], Count]
    ratings: dict[str, Career]
    history: dict[str, list[RatingChange]] = Field(
        description="By game, the latest 100 ratings, oldest first."
    )


class HeadToHead(Score):
    """The confirmed, bound games of two seats that both consented to, for the first player."""

    player: Named
    opponent: Named
    by_game: dict[str, Score]
    latest: list[GameSummary] = Field(description="The last ten of those games, newest first.")


# The lobby


class TargetRating(Model):
    rating: int
    deviation: int


class Challenge(Model):
    game: str
    options: dict[str, Any]
    ranked: bool
    time_control: dict[str, str | int] | None
    first_turn: Extensible[FirstTurn]
    target_rating: TargetRating | None
    expires_at: ChainTime | None
    comment: str


class Author(Named):
    text: str | None
    bound: bool = Field(
        description="If false, anyone may have copied the signature onto other text."
    )
    rating: Rating | None = Field(
        description="From the index, in the challenge's game. Null before a first rated game."
    )
    confirmations: Confirmations


class Reply(Author):
    txid: Hash
    state: Extensible[ReplyState]


class Offer(Author):
    id: Hash = Field(description="The txid of the LFG.")
    state: Extensible[OfferState]
    challenge: Challenge | None = Field(description="Null if the text is not a challenge.")
    created_at: ChainTime
    replies: list[Reply]
    game_id: Hash | None = Field(description="The game that the ACC names.")
    game: GameSummary | None = Field(description="That game, if it exists and seats both parties.")


# Positions


class Results(Model):
    games: int
    wins_by_seat: list[int] = Field(
        examples=[[612, 433]], description="In chess, White's wins and then Black's."
    )
    draws: int
    undecided: int
    wins: int | None = Field(description="Of `player`, like `losses`. Null if none was given.")
    losses: int | None


class Continuation(Results):
    move: str | None = Field(
        examples=["g1f3"], description="The move's bytes as text, or null if they are not UTF-8."
    )
    san: str | None = Field(examples=["Nf3"])
    opening: Opening | None = Field(description="The name of the position that it leads to.")


class Explored(Results):
    game: str = Field(examples=["chess"])
    position: str | None
    turn: Seat
    opening: Opening | None = Field(
        description="The name of this position, or of the last one on the way to it that has a "
        "name."
    )
    credit: str | None = Field(description="Where the names of openings come from.")
    moves: list[Continuation] = Field(
        description="The most played first. A game that came back here counts under each move "
        "that it tried."
    )


# The index


class Status(Model):
    network: Network = Field(examples=["regtest"])
    height: Count | None = Field(description="Null, like `tip`, before the first block.")
    tip: Hash | None
    time: ChainTime | None
    node_height: int | None
    synced: bool = Field(
        description="Whether the index had reached the node's tip when a worker last looked."
    )
    worker_alive: bool
    problem: str | None = Field(description="What the worker is waiting for.")
    state_hash: Hash | None
    games: int = Field(description="Confirmed ones, like `messages`.")
    messages: int
    mempool_messages: Count
    start_height: int
    rules_version: int
    rule_sets: dict[str, int] = Field(
        examples=[{"chess": 1, "go": 1}],
        description="The games that the index referees, each with its version. The state hash "
        "depends on them.",
    )


class Block(Model):
    height: Count
    hash: Hash
    time: ChainTime
    state_hash: Hash
    games: int = Field(description="Up to and including this block, like `messages`.")
    messages: int


class Health(Model):
    status: str = "ok"


# The relay


class Broadcast(Model):
    hex: str = Field(description="A raw transaction.")


class Txids(Model):
    txids: list[Annotated[str, Field(pattern="^[0-9a-f]{64}$")]] = Field(max_length=MAX_IN_BULK)


class Outpoints(Model):
    outpoints: list[Outpoint] = Field(max_length=MAX_IN_BULK)


class Relayed(Model):
    txid: Hash
    mined: bool = Field(description="True if it was in a block already.")


class Unmined(Model):
    txid: Hash
    ancestors: Ancestors


class Coin(Model):
    outpoint: Outpoint
    value: int = Field(
        description="In satoshis. A signature does not cover it, so read it from the transaction "
        "instead."
    )
    confirmations: Confirmations
    ancestors: Ancestors
    mature: bool = Field(description="False for a coinbase that can't be spent yet.")


class Coins(Model):
    coins: list[Coin]
    transactions: list[Hex] = Field(description="Those that made the coins: raw, in hex.")
    spending: list[Outpoint] = Field(
        description="Coins that the scan found, and that an unconfirmed transaction spends."
    )


class Deposit(Model):
    txid: Hash
    value: Annotated[int, Field(ge=0, le=21 * 10**14), _UNDOCUMENTED] = Field(
        description="The satoshis that it pays the key"
    )


class FeeRate(Model):
    fee_rate: Annotated[float, Field(ge=0, lt=1e9), _UNDOCUMENTED] = Field(
        description="Satoshis a byte: the node's estimate, and at least its minimum."
    )
    urgent_fee_rate: Annotated[float, Field(ge=0, lt=1e9), _UNDOCUMENTED] = Field(
        0, description="The same, to be mined within two blocks and not six."
    )
    estimated: bool = Field(True, description="False if the node has no estimate.")
    change_outputs: Count = Field(1, description="How many a message may have, to be relayed.")
    network: Network
    height: Count = Field(description="Of the relay's node, like `tip` and `headers`.")
    tip: Hash
    headers: Count
