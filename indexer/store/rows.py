"""Blocks, games, offers and players as table rows. Fields are in column order."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from pydantic_core import from_json

from indexer.protocol.addresses import key_hash
from indexer.referee.challenge import read_challenge
from indexer.referee.game import Flag, Game
from indexer.referee.lobby import Offer
from indexer.referee.ratings import Rating, after_idling
from indexer.store.game_state import GameState, SeatRating, state_of
from indexer.store.message_rows import MessageRow as MessageRow

CONSENTED = 0x80
FLAG_BITS = {flag: 1 << bit for bit, flag in enumerate(Flag)}
"""With CONSENTED, the bits of a seat's byte in `games.conduct`."""


class BlockRow(NamedTuple):
    height: int
    hash: bytes
    header: bytes
    median_time: int
    state_hash: bytes
    games: int
    messages: int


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
    return game.opening_line.searched(
        game.play.position if game.play and game.play.result else None
    )


def conduct_of(game: Game) -> bytes:
    seats = range(len(game.conditions.players) if game.conditions else 0)
    return bytes(
        sum(FLAG_BITS[flag] for flag in game.flags(seat)) | CONSENTED * (seat in game.consented)
        for seat in seats
    )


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
