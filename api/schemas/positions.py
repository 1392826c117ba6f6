"""A position, and what has been played from it."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

from pydantic import Field

from api.params import Variation
from api.schemas.common import Schema, Seat
from api.schemas.games import Opening
from indexer.games.rules import IllegalMove, Position
from indexer.store.queries.positions import Branch
from indexer.text import as_text


class Results(Schema):
    games: int
    wins_by_seat: list[int] = Field(examples=[[612, 433]])
    """In chess, White's wins and then Black's."""
    draws: int
    undecided: int
    wins: int | None
    """Of `player`, like `losses`. Null if none was given."""
    losses: int | None


class Continuation(Results):
    move: str | None = Field(examples=["g1f3"])
    """The move's bytes as text, or null if they are not UTF-8."""
    san: str | None = Field(examples=["Nf3"])
    opening: Opening | None
    """The name of the position that it leads to."""


class Explored(Results):
    game: str = Field(examples=["chess"])
    position: str | None
    turn: Seat
    opening: Opening | None
    """The name of this position, or of the last one on the way to it that has a name."""
    credit: str | None
    """Where the names of openings come from."""
    moves: list[Continuation]
    """The most played first. A game that came back here counts under each move that it tried."""


def explored(game: str, walk: Variation, branches: list[Branch], of_player: bool) -> Explored:
    position = walk.positions[-1]
    by_move = defaultdict(list)
    for branch in branches:
        by_move[branch.move].append(branch)
    moves = [
        Continuation(move=as_text(move), **_after(position, move), **_results(its, of_player))
        for move, its in sorted(by_move.items())
        if move
    ]
    return Explored(
        game=game,
        position=position.describe(),
        turn=position.turn,
        opening=Opening.of(walk.opening),
        credit=position.credit,
        moves=sorted(moves, key=lambda move: -move.games),
        **_results((branch for branch in branches if not branch.again), of_player),
    )


def _after(position: Position, move: bytes) -> dict[str, Any]:
    try:
        after = position.play(move)
    except IllegalMove:
        # The same stones may forbid a move on one path, as a ko does, and allow it on another.
        return {"san": None, "opening": None}
    named = None if after.key is None else after.opening_at(after.key)
    return {"san": after.notation, "opening": Opening.of(named)}


def _results(branches: Iterable[Branch], of_player: bool) -> dict[str, Any]:
    games = wins = losses = draws = 0
    by_seat = [0, 0]
    for one in branches:
        games, draws = games + one.games, draws + one.draws
        wins, losses = wins + one.wins, losses + one.losses
        by_seat[one.seat] += one.wins
        by_seat[1 - one.seat] += one.losses
    return {
        "games": games,
        "wins_by_seat": by_seat,
        "draws": draws,
        "undecided": games - wins - losses - draws,
        "wins": wins if of_player else None,
        "losses": losses if of_player else None,
    }
