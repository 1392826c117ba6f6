"""The tables' rows, and how each is made from the referee's objects. Fields are in column order."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self, TypedDict

from pydantic_core import from_json

from indexer.protocol.addresses import key_hash
from indexer.protocol.envelope import Envelope, open_envelope
from indexer.protocol.messages import Message
from indexer.protocol.signatures import claimed_spender
from indexer.protocol.transaction import parse
from indexer.referee.challenge import read_challenge
from indexer.referee.game import Flag, Game
from indexer.referee.lobby import Offer
from indexer.referee.play import Play, Question, ask_rules
from indexer.referee.ratings import Rating, after_idling
from indexer.referee.referee import Judged
from indexer.referee.verdict import Rejection, Status
from indexer.text import printable

CONSENTED = 0x80
FLAG_BITS = {flag: 1 << bit for bit, flag in enumerate(Flag)}
"""With CONSENTED, the bits of a seat's byte in `games.conduct`."""


_WAITING = Status.WAITING

UNJUDGED: dict[str, Any] = {
    "status": Status.WAITING.value,
    "bound": False,
    "effective": False,
    "audience": b"",
    **dict.fromkeys(["reason", "detail", "root", "signer", "seat", "ply", "notation"]),
    **dict.fromkeys(["judged_height", "judged_order", "judged_time"]),
}
"""The verdict's columns for a message that waits."""


class BlockRow(NamedTuple):
    height: int
    hash: bytes
    header: bytes
    median_time: int
    state_hash: bytes
    games: int
    messages: int


class MessageRow(NamedTuple):
    txid: bytes
    height: int
    tx_index: int
    protocol: str
    type: str | None
    frame: str
    previous: bytes | None
    data: bytes
    status: str
    reason: str | None
    detail: str | None
    root: bytes | None
    signer: bytes | None
    seat: int | None
    bound: bool
    ply: int | None
    notation: str | None
    """With `ply`, what the message's event tells. A game's moves are read from `moves`."""
    effective: bool
    judged_height: int | None
    judged_order: int | None
    judged_time: int | None
    audience: bytes
    raw: bytes
    branch: bytes

    @property
    def settled_height(self) -> int:
        """The height from which the verdict holds."""
        return self.height if self.judged_height is None else self.judged_height

    @property
    def judged_place(self) -> tuple[int, int]:
        assert self.judged_height is not None and self.judged_order is not None
        return self.judged_height, self.judged_order

    def compact(self) -> tuple[Any, ...]:
        """As the chain's table stores it. A player's message leaves out its audience, which is its
        game's, and its parent, which matters only to one that may have to wait again. If it
        is bound and effective it also leaves out its signer, whom its transaction shows.

        Whole rows would make this table an eighth larger, and the index over three times the size
        of its transactions."""
        if self.seat is None or self.judged_height != self.height:
            return self
        values = list(self)
        values[_PREVIOUS], values[_AUDIENCE] = None, b""
        if self.bound and self.effective:
            values[_SIGNER] = None
        return tuple(values)

    @classmethod
    def read(cls, stored: Sequence[Any]) -> Self:
        """With the signer that `compact` left out."""
        row = cls._make(stored)
        if row.signer is None and row.bound and (spender := claimed_spender(parse(row.raw))):
            return row._replace(signer=spender[0])
        return row

    def envelope(self) -> Envelope:
        envelope = open_envelope(self.raw, self.height, self.tx_index)
        assert envelope, "only messages are stored"
        envelope.branch = self.branch
        return envelope


_PREVIOUS, _SIGNER, _AUDIENCE = map(MessageRow._fields.index, ("previous", "signer", "audience"))


class QuestionState(TypedDict):
    txid: str
    player: int
    awaiting: list[int]


class EndingState(TypedDict):
    score: str | None
    outcome: int | None
    height: int


class ClockState(TypedDict):
    control: dict[str, str | int]
    banks: Sequence[int]
    due: Sequence[int | None]


class OpeningState(TypedDict):
    eco: str
    name: str


class SeatRating(TypedDict):
    before: float
    change: float
    provisional: bool


class GameState(TypedDict):
    """The JSON in `games.state`: all of a game that is shown and never searched."""

    initiator: str
    label_hex: str
    head: str
    last: str
    """The first bytes of the last move."""
    names: Sequence[str | None]
    ranked: bool
    edition: int | None
    position: str | None
    opening: OpeningState | None
    active: list[int]
    draw_offer: QuestionState | None
    claim: QuestionState | None
    ending: EndingState | None
    clock: ClockState | None
    ratings: Sequence[SeatRating]
    """By seat. Empty unless the game is rated."""


class GameRow(NamedTuple):
    id: bytes
    height: int
    tx_index: int
    time: int
    updated_height: int
    updated_time: int
    game: str | None
    status: str
    auth: str | None
    rated: bool
    players: bytes
    player_hashes: bytes
    turn: int | None
    turn_hash: bytes | None
    winner: int | None
    draw: bool
    ending: str | None
    conduct: bytes
    state: str
    plies: int
    data_bytes: int
    rating: float | None
    eco: str | None
    trail: bytes | None

    @property
    def shown(self) -> GameState:
        found: GameState = from_json(self.state)
        return found

    @property
    def audience(self) -> bytes:
        return self.player_hashes + key_hash(bytes.fromhex(self.shown["initiator"]))

    @property
    def keys(self) -> list[bytes]:
        return [self.players[at : at + 33] for at in range(0, len(self.players), 33)]


@dataclass(frozen=True)
class StandingRow:
    key: bytes
    game: str
    games: int
    rating: float
    deviation: float
    volatility: float
    peak: float
    streak: int
    longest_wins: int
    longest_losses: int
    time: int
    established_until: int | None

    @property
    def values(self) -> tuple[Any, ...]:
        return tuple(vars(self).values())

    def at(self, time: int) -> Rating:
        """The rating at a later time, with no game in between."""
        return after_idling(Rating(self.rating, self.deviation, self.volatility), time - self.time)


@dataclass(frozen=True)
class RatingRow(StandingRow):
    """A standing, with the game that led to it."""

    game_id: bytes
    score: float
    height: int
    rating_before: float
    deviation_before: float
    opponent: bytes
    opponent_rating: float

    @property
    def change(self) -> float:
        """The difference of the two ratings as they are shown."""
        return round(round(self.rating, 2) - round(self.rating_before, 2), 2)


class ProfileRow(NamedTuple):
    key_hash: bytes
    key: bytes
    txid: bytes
    name: str
    words: bytes
    data: bytes


class OfferRow(NamedTuple):
    id: bytes
    height: int
    tx_index: int
    time: int
    key: bytes
    key_hash: bytes
    text: bytes
    bound: bool
    state: str
    game: str | None
    expires: int | None
    opponent: bytes | None
    game_id: bytes | None


def offer_row(offer: Offer) -> OfferRow:
    challenge = read_challenge(offer.text)
    return OfferRow(
        id=offer.id,
        height=offer.created.height,
        tx_index=offer.tx_index,
        time=offer.created.time,
        key=offer.key,
        key_hash=key_hash(offer.key),
        text=offer.text,
        bound=offer.bound,
        state=offer.state,
        game=challenge.game if challenge else None,
        expires=challenge.expires if challenge else None,
        opponent=offer.opponent,
        game_id=offer.game_id,
    )


def message_row(judged: Judged, order: int) -> MessageRow:
    """`order` is the verdict's place among those of its block."""
    envelope, moment, status, verdict, signer, bound, root, _, audience = judged
    message, waits = envelope.message, status is _WAITING
    return MessageRow(
        envelope.txid,
        envelope.height,
        envelope.tx_index,
        envelope.protocol,
        message.type,
        envelope.frame,
        message.previous or None,
        message.data if isinstance(message, Message) else envelope.payload,
        status,
        verdict.reason,
        verdict.detail,
        root,
        signer,
        verdict.seat,
        bound,
        verdict.ply,
        verdict.notation and printable(verdict.notation),
        verdict.effective,
        None if waits else moment.height,
        None if waits else order,
        None if waits else moment.time,
        audience,
        envelope.raw,
        envelope.branch,
    )


def game_row(game: Game, ratings: Sequence[SeatRating] = (), with_trail: bool = True) -> GameRow:
    conditions, play = game.conditions, game.play
    keys = conditions.players if conditions else ()
    turn = play.turn if play else None
    result = play.result if play else None
    state = state_of(game, ratings)
    return GameRow(
        id=game.id,
        height=game.created.height,
        tx_index=game.tx_index,
        time=game.created.time,
        updated_height=game.updated.height,
        updated_time=game.updated.time,
        game=conditions.game if conditions else None,
        status=game.status,
        auth=conditions.auth if conditions else None,
        rated=game.rated,
        players=b"".join(keys),
        player_hashes=b"".join(map(key_hash, keys)),
        turn=turn,
        turn_hash=None if turn is None else key_hash(keys[turn]),
        winner=result.outcome.winner if result else None,
        draw=bool(result and result.outcome.draw),
        ending=result.reason if result else None,
        conduct=conduct_of(game),
        state=json.dumps(state, separators=(",", ":")),
        plies=game.plies,
        data_bytes=game.data_bytes,
        rating=min((seat["before"] for seat in ratings), default=None),
        eco=state["opening"]["eco"] if state["opening"] else None,
        trail=searched_keys(game) if with_trail else None,
    )


def searched_keys(game: Game) -> bytes:
    """The packed keys of the positions by which the game can be found."""
    return game.opening_line.searched(
        game.play.position if game.play and game.play.result else None
    )


def conduct_of(game: Game) -> bytes:
    seats = range(len(game.conditions.players) if game.conditions else 0)
    return bytes(
        sum(FLAG_BITS[flag] for flag in game.flags(seat)) | CONSENTED * (seat in game.consented)
        for seat in seats
    )


def state_of(game: Game, ratings: Sequence[SeatRating]) -> GameState:
    conditions, play = game.conditions, game.play
    opening = play and game.opening_line.opening(type(play.position))
    return {
        "initiator": game.initiator.hex(),
        "label_hex": game.label.hex(),
        "head": game.head.hex(),
        "last": game.last_move.decode(errors="replace"),
        "names": conditions.names if conditions else (),
        "ranked": bool(conditions and conditions.ranked),
        "edition": conditions.edition.number if conditions else None,
        "position": _position(play) if play else None,
        "opening": {"eco": opening.eco, "name": opening.name} if opening else None,
        "active": sorted(play.active) if play else [],
        "draw_offer": _question(play.offer) if play else None,
        "claim": _question(play.claim) if play else None,
        "ending": _ending(game),
        "clock": _clock(play) if play else None,
        "ratings": ratings,
    }


def _position(play: Play) -> str | None:
    try:
        position = ask_rules(play.position.describe)
    except Rejection:
        return None
    return position and printable(position)


def _question(question: Question | None) -> QuestionState | None:
    if question is None:
        return None
    txid = question.thread[0].hex()
    return {"txid": txid, "player": question.seat, "awaiting": sorted(question.awaiting)}


def _ending(game: Game) -> EndingState | None:
    if not (game.play and game.play.result and game.decided):
        return None
    outcome = game.play.result.outcome
    score = outcome.score and printable(outcome.score)
    return {"score": score, "outcome": outcome.outcome, "height": game.decided.height}


def _clock(play: Play) -> ClockState | None:
    if (clock := play.clock) is None:
        return None
    return {"control": clock.control.as_json(), "banks": clock.banks, "due": clock.deadlines}
