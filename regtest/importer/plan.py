"""Checking a recorded game, and planning the conditions and the messages that will replay it."""

import re
import unicodedata
from contextlib import suppress
from typing import Any, NamedTuple

from indexer.games import editions
from indexer.games.record import Record, Unplayable, is_key, tags_of
from indexer.games.registry import rules_for
from indexer.games.rules import BadOptions, FalseClaim, IllegalMove, Outcome, Position
from indexer.protocol.messages import Type
from indexer.referee.game import MAX_MESSAGES
from indexer.referee.play import CLAIM_TYPES

_ENDING_MESSAGES = 3
_LONGEST_NAME = 200
_NOBODY = re.compile(
    r"[\W_]*(n\W*n|n/a|bye|none|no ?name|guest|player|anon(ymous)?|unbekannt|inconnu|desconocido"
    r"|(unknown|white|black|red)( player)?"
    r"|[佚无無匿]名|未知|不[详詳明]|[红紅黑白黒][方棋番]?|[흑백])?[\W_]*",
    re.IGNORECASE,
)


class PlannedMessage(NamedTuple):
    seat: int
    type: Type
    data: bytes = b""


class Player(NamedTuple):
    name: str
    known: bool
    """False for "?" and its like, which stand for someone else in each game."""

    @property
    def shown(self) -> str | None:
        """None for the key of a player whom an export could not name."""
        return None if is_key(self.name) else self.name


class GamePlan(NamedTuple):
    players: list[Player]
    conditions: dict[str, Any]
    """All but who plays, and whether it is ranked."""
    messages: list[PlannedMessage]
    """Those after the STT."""
    moves: int
    outcome: Outcome | None
    warnings: list[str]


def plan_game(record: Record) -> GamePlan:
    """Raises Unplayable."""
    if record.fault:
        raise Unplayable(record.fault)
    warnings = list(dict.fromkeys(record.warnings))
    conditions = {"game": record.game, editions.KEY: editions.LATEST.number} | record.options
    conditions |= _tags_as_conditions(record, warnings)
    try:
        position = rules_for(record.game).start(2, conditions, "")
    except BadOptions as fault:
        raise Unplayable(str(fault)) from None
    if position.outcome:
        raise Unplayable("it is over before its first move")
    if len(record.moves) > MAX_MESSAGES - _ENDING_MESSAGES:
        raise Unplayable(f"a game holds at most {MAX_MESSAGES} messages")
    messages: list[PlannedMessage] = []
    for number, move in enumerate(record.moves, 1):
        seat = position.turn
        try:
            position = position.play(move)
        except IllegalMove as fault:
            raise Unplayable(f"move {number} is illegal: {fault}") from None
        if outcome := position.outcome:
            messages += (
                PlannedMessage(seat, CLAIM_TYPES[outcome.claim_of(seat)], move),
                PlannedMessage(1 - seat, Type.ACC),
            )
            warnings += _cut_short(record, number, outcome)
            return GamePlan(_players(record), conditions, messages, number, outcome, warnings)
        messages.append(PlannedMessage(seat, Type.TMT, move))
    if record.broken_move:
        raise Unplayable(record.broken_move)
    if not messages:
        warnings.append("it has no moves")
    messages += _ending(position, record)
    return GamePlan(
        _players(record), conditions, messages, len(record.moves), record.outcome, warnings
    )


def _tidy(text: str) -> str:
    return unicodedata.normalize("NFC", " ".join(text.split()))


def _players(record: Record) -> list[Player]:
    names = (_tidy(name)[:_LONGEST_NAME].strip() or "?" for name in record.names)
    first, second = (Player(name, not _NOBODY.fullmatch(name)) for name in names)
    if second.known and second == first:
        second = Player(f"{first.name} (2)", True)
    return [first, second]


def _tags_as_conditions(record: Record, warnings: list[str]) -> dict[str, Any]:
    """The tags as conditions. A game that has `record`, even an empty one, was played elsewhere."""
    tags = {name: _tidy(value) for name, value in record.tags.items()}
    kept = tags_of({"record": tags})
    if cut := [name for name, value in tags.items() if len(kept.get(name, "")) < len(value)]:
        warnings.append(f"its tags are too long, so these are cut: {', '.join(cut[:5])}")
    event = {"event": kept.pop("Event")} if "Event" in kept else {}
    return event | {"record": kept}


def _cut_short(record: Record, moves: int, outcome: Outcome) -> list[str]:
    faults = []
    if moves < len(record.moves) or record.broken_move:
        faults.append(f"the rules end it at half-move {moves}, so it is cut there")
    if record.outcome and record.outcome.winner != outcome.winner:
        faults.append("the rules give another result than the file")
    return faults


def _ending(position: Position, record: Record) -> list[PlannedMessage]:
    outcome, data, seat = record.outcome, record.last_word, position.turn
    if outcome is None:
        return []
    with suppress(FalseClaim):
        if data and position.claim(claim := outcome.claim_of(seat), data).proposal:
            return [
                PlannedMessage(seat, CLAIM_TYPES[claim], data),
                PlannedMessage(1 - seat, Type.ACC),
            ]
    if outcome.winner is None:
        return [PlannedMessage(1 - seat, Type.PTD), PlannedMessage(seat, Type.ATD)]
    return [
        PlannedMessage(1 - outcome.winner, Type.CCD, data),
        PlannedMessage(outcome.winner, Type.ACC),
    ]
