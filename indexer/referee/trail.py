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

_NAMED_BYTES = 40 * KEY.size
"""An opening is named by the positions up to ply 40."""
_LONGEST_MOVE = 255


class Trail(NamedTuple):
    """Kept small, since a worker has thousands in memory."""

    packed_keys: bytes = b""
    """The key of each position from the start. Empty if the rules give none."""
    moves: tuple[bytes, ...] = ()
    """Those played from the positions up to DEPTH, each after a byte with its size."""
    open: bool = False

    @classmethod
    def begin(cls, start: Position) -> "Trail":
        key = _packed_key(start)
        return cls(key, (), bool(key))

    def after(self, move: bytes, position: Position) -> "Trail":
        keys, moves, open = self
        if not open:
            return self
        try:
            keys += KEY.pack(position.key)
            move = position.bare(move, position.notation)
        except MemoryError:
            raise
        except Exception:  # noqa: BLE001 - as `_spared`, which is too slow for every move
            move = b""
        if not 0 < len(move) <= _LONGEST_MOVE:
            return self._replace(open=False)
        if len(moves) <= DEPTH:
            moves += (_sized(move),)
        return tuple.__new__(Trail, (keys, moves, len(keys) <= _NAMED_BYTES))

    def searched(self, final: Position | None) -> bytes:
        """The keys by which the game is found: those up to DEPTH, then that of the position in
        which it ended, if that lies deeper."""
        keys = self.packed_keys[: (DEPTH + 1) * KEY.size]
        return keys + _packed_key(final) if final and keys != self.packed_keys else keys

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
def _sized(move: bytes) -> bytes:
    """One object for all the games that have the move."""
    return bytes([len(move)]) + move


@lru_cache(maxsize=8192)
def _opening(rules: type[Position], packed_keys: bytes) -> Opening | None:
    names = map(rules.opening_at, reversed(unpack_keys(packed_keys)))
    return _spared(lambda: next(filter(None, names), None))
