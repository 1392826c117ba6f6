"""Games, as `api.game_json` writes them."""

from typing import Any, Self

from pydantic import Field

from api import game_json
from api.schemas.common import ChainTime, Confirmations, Hash, Identity, Key, Schema, Seat
from indexer.games import parts
from indexer.referee.conditions import Auth
from indexer.referee.game import Flag
from indexer.referee.play import Ending, GameStatus
from indexer.store.queries.games import Found
from indexer.store.queries.snapshot import Head


class Opening(Schema):
    eco: str = Field(examples=["B20"])
    name: str = Field(examples=["Sicilian Defense"])

    @classmethod
    def of(cls, opening: parts.Opening | None) -> Self | None:
        return cls(eco=opening.eco, name=opening.name) if opening else None


class SeatRating(Schema):
    before: float = Field(examples=[1500])
    change: float = Field(examples=[162.31])
    provisional: bool
    """Whether the deviation was over 110 before the game."""


class SeatedPlayer(Identity):
    name: str | None
    """What the initiator calls the player. It proves nothing."""
    profile_name: str | None
    """What the key calls itself. Anyone can take any name, so show it with the address."""
    active: bool
    """False once the player has left a game that others go on with."""
    consented: bool
    """Whether the player has set the table or moved. If not, the game does not count for them."""
    flags: list[Flag]
    rating: SeatRating | None
    """Null unless the game is rated."""


class Result(Schema):
    winner: Seat | None
    draw: bool
    reason: Ending
    score: str | None = Field(examples=["W+3.5"])
    outcome: int | None
    """The roll, in dice."""
    confirmations: Confirmations
    """Of the message that brought the result. At 0 it can still be replaced."""


class Question(Schema):
    txid: Hash
    player: Seat
    awaiting: list[Seat]
    """Who has yet to answer."""


class Clocks(Schema):
    control: dict[str, str | int] = Field(examples=[{"type": "fixed", "seconds-per-move": 86400}])
    remaining: list[int]
    """Seconds for each seat, by the time of the chain's tip."""
    running: list[Seat]
    deadline: ChainTime | None
    """Once the chain's time is past it, the player who waits can claim the game. From edition 2
    the claim must also lie three blocks above the one in which the clock started."""


class Move(Schema):
    txid: Hash
    player: Seat
    move: str | None = Field(examples=["g1f3"])
    """The move's bytes as text, or null if they are not UTF-8."""
    data_hex: str
    san: str | None = Field(examples=["Nf3"])
    """The move as players write it: SAN in chess, `Q16` in Go, `B2` in tic-tac-toe."""
    confirmations: Confirmations
    time: ChainTime
    """Of the block in which it was judged. For an unconfirmed move, of the tip."""


class GameSummary(Schema):
    id: Hash
    """The txid of the STT."""
    game: str | None = Field(examples=["chess"])
    """Null, like `auth`, until the conditions are complete."""
    status: GameStatus
    auth: Auth | None
    forgeable: bool
    """True if the game rests on the specification's signature, which does not cover the move."""
    edition: int | None = Field(examples=[2])
    """Of the rules. Null until the conditions are complete."""
    ranked: bool
    rated: bool
    """Whether the result has counted toward the players' ratings."""
    initiator: Key
    label_hex: str
    """The initiator's own id for the game."""
    players: list[SeatedPlayer]
    turn: Seat | None
    head: Hash
    """The txid that the next message should refer to."""
    position: str | None = Field(examples=["O--|-X-|---"])
    """FEN in chess. Null for a game whose rules the index lacks."""
    opening: Opening | None
    """The last position with a name that the game has passed."""
    plies: int
    result: Result | None
    draw_offer: Question | None
    claim: Question | None
    clocks: Clocks | None
    height: int | None
    """Of the STT."""
    confirmations: Confirmations
    """Of the latest message that changed the game."""
    created_at: ChainTime
    updated_at: ChainTime


class Game(GameSummary):
    conditions: dict[str, Any] | None
    tags: dict[str, str] = Field(examples=[{"Event": "World Championship", "Round": "6"}])
    """What the conditions say of the occasion, as an imported record had it. They prove nothing."""
    moves: list[Move]


def summary_of(head: Head, game: Found) -> GameSummary:
    return GameSummary.model_validate(game_json.summary(head, game))
