"""Positions and lines of moves, as a client types them."""

import re
from contextlib import suppress
from typing import NamedTuple

from starlette.exceptions import HTTPException

from indexer.games.parts import BadPosition, Opening
from indexer.games.registry import rules_for
from indexer.games.rules import BadOptions, FalseClaim, IllegalMove, Position
from indexer.referee.trail import DEPTH
from indexer.store.queries.game_filter import Line


class Walk(NamedTuple):
    positions: list[Position]
    """The first one, and that after each move."""
    moves: list[bytes]

    @property
    def labels(self) -> list[bytes]:
        played = zip(self.positions[1:], self.moves, strict=True)
        return [after.notation.encode() if after.notation else move for after, move in played]

    @property
    def opening(self) -> Opening | None:
        named = (one.opening_at(key_of(one)) for one in reversed(self.positions))
        return next(filter(None, named), None)


def key_of(position: Position) -> int:
    assert position.key is not None
    return position.key


def starts(game: str) -> list[Position]:
    """The positions from which the game is explored. Empty if its rules give no keys."""
    rules = rules_for(game)
    with suppress(BadOptions):
        found = [rules.start(2, options, "") for options in rules.usual_starts]
        return [position for position in found if position.key is not None]
    return []


def read_position(game: str, text: str) -> Position:
    _require_starts(game, "position")
    try:
        return rules_for(game).restore(text.strip())
    except BadPosition as fault:
        raise HTTPException(422, f"position: {fault}") from None


def read_walk(game: str, position: str | None, moves: str | None) -> Walk:
    """The moves from the position, or from the first of the game's starts that allows them."""
    origins = [read_position(game, position)] if position is not None else None
    return _walks(origins or _require_starts(game, "game"), moves or "")[0]


def read_line(game: str, moves: str) -> Line:
    walks = _walks(_require_starts(game, "moves"), moves)
    labels = walks[0].labels
    depth = min(len(labels), DEPTH)
    return Line([key_of(one.positions[depth]) for one in walks if one.labels == labels], labels)


def _require_starts(game: str, parameter: str) -> list[Position]:
    if found := starts(game):
        return found
    raise HTTPException(422, f"{parameter}: the index knows no positions of that game")


def _walks(origins: list[Position], text: str) -> list[Walk]:
    spellings = [[word for word in text.split(",") if word.strip()]]
    if "," not in text:
        # As a score sheet has it: 1. e4 c5
        spellings.append(re.sub(r"(^|\s)\d+\.+", " ", text).split())
    faults: list[IllegalMove] = []
    for typed in spellings:
        walks, faults = [], []
        for origin in origins:
            try:
                walks.append(_walk(origin, typed))
            except IllegalMove as fault:
                faults.append(fault)
        if walks:
            return walks
    raise HTTPException(422, f"moves: {faults[0]}")


def _walk(origin: Position, typed: list[str]) -> Walk:
    walk = Walk([origin], [])
    for number, word in enumerate(typed, 1):
        try:
            move, after = _play(walk.positions[-1], word)
        except (IllegalMove, FalseClaim) as fault:
            raise IllegalMove(f"at move {number}, {fault}") from None
        walk.moves.append(move)
        walk.positions.append(after)
    return walk


def _play(position: Position, word: str) -> tuple[bytes, Position]:
    if position.outcome:
        raise IllegalMove("the game is over")
    try:
        move = position.read(word.strip())
        after = position.play(move)
    except IllegalMove:
        if " " not in word:
            raise
        # A + in a query string arrives as a space.
        with suppress(IllegalMove):
            return _play(position, word.replace(" ", "+"))
        raise
    if not position.is_move(move):
        raise IllegalMove(f"{word.strip()} is no move")
    return move, after
