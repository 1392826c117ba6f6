"""A game's first moves and positions, by which its opening is named and it is searched for."""

import struct
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import TypeVar

from indexer.games.parts import Opening
from indexer.games.rules import Position
from indexer.referee.play import ask_rules
from indexer.referee.verdict import Rejection

T = TypeVar("T")

DEPTH = 30
"""The last ply whose position can be searched for."""
KEY = struct.Struct(">q")

_NAMED_BYTES = 40 * KEY.size
"""An opening is named by the positions up to ply 40."""
_LONGEST_MOVE = 255


@dataclass(slots=True)
class OpeningLine:
    """Kept small, since a worker has thousands in memory."""

    packed_keys: bytes = b""
    """The key of each position from the start. Empty if the rules give none."""
    moves: list[bytes] = field(default_factory=list)
    """Those played from the positions up to DEPTH, each after a byte with its size."""
    open: bool = False
    """Whether it takes another move."""
    _opening: Opening | None = None
    _looked_up: int = 0
    """How much of the keys `_opening` accounts for."""

    @classmethod
    def begin(cls, start: Position) -> "OpeningLine":
        key = _packed_key(start)
        return cls(key, [], bool(key))

    def copy(self) -> "OpeningLine":
        return replace(self, moves=self.moves.copy())

    def add(self, move: bytes, position: Position) -> None:
        if not self.open:
            return
        key = _packed_key(position)
        move = _optional(lambda: position.bare(move, position.notation)) or b""
        if not (key and 0 < len(move) <= _LONGEST_MOVE):
            self.open = False
            return
        if len(self.moves) <= DEPTH:
            self.moves.append(_sized(move))
        self.packed_keys += key
        self.open = len(self.packed_keys) <= _NAMED_BYTES

    def searched(self, final: Position | None) -> bytes:
        """The keys by which the game is found: those up to DEPTH, then that of the position in
        which it ended, if that lies deeper."""
        keys = self.packed_keys[: (DEPTH + 1) * KEY.size]
        return keys + _packed_key(final) if final and keys != self.packed_keys else keys

    def opening(self, rules: type[Position]) -> Opening | None:
        """The last position that has a name."""
        if new := self.packed_keys[self._looked_up :]:
            names = map(rules.opening_at, reversed(unpack_keys(new)))
            self._opening = _optional(lambda: next(filter(None, names), self._opening))
            self._looked_up = len(self.packed_keys)
        return self._opening


def unpack_keys(packed: bytes) -> tuple[int, ...]:
    return struct.unpack(f">{len(packed) // KEY.size}q", packed)


def _packed_key(position: Position) -> bytes:
    return _optional(lambda: b"" if (key := position.key) is None else KEY.pack(key)) or b""


def _optional(part: Callable[[], T]) -> T | None:
    """No verdict depends on these parts of the rules, so a game goes on if one fails."""
    try:
        return ask_rules(part)
    except Rejection:
        return None


@lru_cache(maxsize=8192)
def _sized(move: bytes) -> bytes:
    """One object for all the games that have the move."""
    return bytes([len(move)]) + move
