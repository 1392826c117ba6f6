"""The JSON in `games.state`: all of a game that is shown and never searched."""

from collections.abc import Sequence
from typing import TypedDict

from indexer.referee.game import Game
from indexer.referee.play import Play, Question, ask_rules
from indexer.referee.verdict import Rejection
from indexer.text import printable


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
