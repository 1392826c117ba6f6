"""How a game began: what opening names and the search by position rest on."""

import struct
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple, TypeVar

from indexer.games.parts import Opening
from indexer.games.rules import Position
from indexer.referee.play import ask_rules
from indexer.referee.verdict import Rejection

T = TypeVar("T")

DEPTH = 30
"""The last ply whose position can be searched for."""
KEY = struct.Struct(">q")

_NAMED_DEPTH = 40
_LONGEST_MOVE = 255


class Trail(NamedTuple):
    """Packed into bytes, since a worker keeps thousands in memory."""

    packed_keys: bytes = b""
    """The key of each position from the start. Empty if the rules give none."""
    packed_moves: bytes = b""
    """The moves between them, each after its length."""
    open: bool = False

    @classmethod
    def begin(cls, start: Position) -> "Trail":
        key = _packed_key(start)
        return cls(key, b"", bool(key))

    def after(self, move: bytes, position: Position) -> "Trail":
        if not self.open:
            return self
        key, bare = _packed_key(position), _spared(lambda: position.bare(move, position.notation))
        if not key or not bare or len(bare) > _LONGEST_MOVE:
            return self._replace(open=False)
        keys, moves = self.packed_keys + key, self.packed_moves + bytes([len(bare)]) + bare
        return Trail(keys, moves, len(keys) <= _NAMED_DEPTH * KEY.size)

    def searched(self, final: Position | None) -> bytes:
        """The keys by which the game is found: those up to DEPTH, then that of the position in
        which it ended, if that lies deeper."""
        keys = self.packed_keys[: (DEPTH + 1) * KEY.size]
        return keys + _packed_key(final) if final and keys != self.packed_keys else keys

    @property
    def moves(self) -> list[bytes]:
        """Those played from the positions up to DEPTH."""
        found: list[bytes] = []
        packed, at = self.packed_moves, 0
        while at < len(packed) and len(found) <= DEPTH:
            start, at = at + 1, at + 1 + packed[at]
            found.append(packed[start:at])
        return found

    def opening(self, rules: type[Position]) -> Opening | None:
        """The last position that has a name."""
        return _opening(rules, self.packed_keys)


def unpack_keys(packed: bytes) -> tuple[int, ...]:
    return struct.unpack(f">{len(packed) // KEY.size}q", packed)


def _packed_key(position: Position) -> bytes:
    return _spared(lambda: b"" if (key := position.key) is None else KEY.pack(key)) or b""


def _spared(part: Callable[[], T]) -> T | None:
    """No verdict depends on these parts of the rules, so a game goes on if one fails."""
    try:
        return ask_rules(part)
    except Rejection:
        return None


@lru_cache(maxsize=8192)
def _opening(rules: type[Position], packed_keys: bytes) -> Opening | None:
    names = map(rules.opening_at, reversed(unpack_keys(packed_keys)))
    return _spared(lambda: next(filter(None, names), None))
