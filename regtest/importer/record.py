"""A game as a file tells it, and as the messages that will replay it."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from indexer.games.go import Go
from indexer.games.registry import rules_for
from indexer.games.rules import BadOptions, IllegalMove, Outcome, Position
from indexer.protocol.messages import Type
from indexer.referee.game import MAX_MESSAGES
from wallet.play.wallet import CLAIM_TYPES

_ENDING_MESSAGES = 3


class Unplayable(ValueError):
    """Why a recorded game can't go on the chain."""


@dataclass
class Record:
    game: str
    names: tuple[str, str]
    options: dict[str, Any] = field(default_factory=dict)
    moves: list[bytes] = field(default_factory=list)
    outcome: Outcome | None = None
    fault: str | None = None
    """Why the file's game can't be played, if the reader has found a cause."""
    broken_move: str | None = None
    """Why the moves stop short. It does not matter if the rules end the game before."""


class Line(NamedTuple):
    seat: int
    type: Type
    data: bytes = b""


class Script(NamedTuple):
    lines: list[Line]
    moves: int
    warning: str | None


def script_of(record: Record) -> Script:
    """The messages after the STT. Raises Unplayable."""
    if record.fault:
        raise Unplayable(record.fault)
    try:
        position = rules_for(record.game).start(2, record.options, "")
    except BadOptions as fault:
        raise Unplayable(str(fault)) from None
    if position.outcome:
        raise Unplayable("it is over before its first move")
    if len(record.moves) > MAX_MESSAGES - _ENDING_MESSAGES:
        raise Unplayable(f"a game holds at most {MAX_MESSAGES} messages")
    lines: list[Line] = []
    for number, move in enumerate(record.moves, 1):
        seat = position.turn
        try:
            position = position.play(move)
        except IllegalMove as fault:
            raise Unplayable(f"move {number} is illegal: {fault}") from None
        if outcome := position.outcome:
            lines += Line(seat, CLAIM_TYPES[outcome.claim_of(seat)], move), Line(1 - seat, Type.ACC)
            return Script(lines, number, _cut_short(record, number, outcome))
        lines.append(Line(seat, Type.TMT, move))
    if record.broken_move:
        raise Unplayable(record.broken_move)
    return Script(lines + _ending(position, record.outcome), len(lines), None)


def _cut_short(record: Record, moves: int, outcome: Outcome) -> str | None:
    faults = []
    if moves < len(record.moves) or record.broken_move:
        faults.append(f"the rules end it at half-move {moves}, so it is cut there")
    if record.outcome and record.outcome.winner != outcome.winner:
        faults.append("the rules give another result than the file")
    return ", and ".join(faults) or None


def _ending(position: Position, outcome: Outcome | None) -> list[Line]:
    if outcome is None:
        return []
    data, seat = f";RE[{outcome.score}]".encode() if outcome.score else b"", position.turn
    if isinstance(position, Go) and position.is_scorable(outcome.score or ""):
        return [Line(seat, CLAIM_TYPES[outcome.claim_of(seat)], data), Line(1 - seat, Type.ACC)]
    if outcome.winner is None:
        return [Line(1 - seat, Type.PTD), Line(seat, Type.ATD)]
    return [Line(1 - outcome.winner, Type.CCD, data), Line(outcome.winner, Type.ACC)]
