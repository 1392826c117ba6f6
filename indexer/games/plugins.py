"""A plug-in as the programs see it: its rules, and only those optional parts that it means as such.

A plug-in for 0.1.0 may use the name of any later part for something of its own.
"""

import inspect
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import fields, is_dataclass
from functools import cache
from typing import Any, ClassVar

from indexer.games.parts import BadPosition, Choice, Numbering, Opening, Prompt, Vault
from indexer.games.record import RecordFormat
from indexer.games.rules import LATER_PARTS, Claim, Options, Outcome, Position
from indexer.games.svg import Picture


def _all_of(kind: type, found: object) -> bool:
    return isinstance(found, tuple | list) and all(isinstance(one, kind) for one in found)


_CONSTANTS: dict[str, Callable[[Any], bool]] = {
    "sides": lambda found: _all_of(str, found),
    "engine": lambda found: isinstance(found, str) and found in ("uci", "gtp"),
    "usual_starts": lambda found: _all_of(Mapping, found),
    "credit": lambda found: isinstance(found, str),
}


def _is_part(rules: type[Position], name: str) -> bool:
    """Whether the class has something of its own by that name, in the form of the part."""
    own, usual = inspect.getattr_static(rules, name), inspect.getattr_static(Position, name)
    if own is usual or _is_field(rules, name):
        return False
    if name in _CONSTANTS:
        return _CONSTANTS[name](own)
    if isinstance(usual.part, property):
        return hasattr(own, "__get__") and not (callable(own) or inspect.ismemberdescriptor(own))
    of_class = isinstance(own, classmethod | staticmethod)
    if isinstance(usual.part, classmethod) and not of_class:
        return False
    count = len(inspect.signature(usual.__func__).parameters) - of_class
    with suppress(TypeError, ValueError):
        inspect.signature(getattr(rules, name)).bind(*[None] * count)
        return not isinstance(own, type)
    return False


def _is_field(rules: Any, name: str) -> bool:
    return is_dataclass(rules) and any(field.name == name for field in fields(rules))


class _PlugIn(Position):
    """Holds one of a plug-in's positions."""

    __slots__ = ("_position",)

    _rules: ClassVar[type[Position]]
    _parts: ClassVar[frozenset[str]]

    def __init__(self, position: Position) -> None:
        self._position = position

    # To a program that knows the plug-in, this is the plug-in's own position.

    @property  # type: ignore[misc]
    def __class__(self) -> type[Any]:
        return type(self._position)

    def __getattr__(self, name: str) -> Any:
        return getattr(object.__getattribute__(self, "_position"), name)

    def __eq__(self, other: object) -> bool:
        return self._position == (other._position if isinstance(other, _PlugIn) else other)

    def __hash__(self) -> int:
        return hash(self._position)

    def __repr__(self) -> str:
        return repr(self._position)

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        return _wrap, (self._position,)

    # The rules, which have had these names from the first release.

    @classmethod
    def start(cls, seats: int, options: Options, game_id: str) -> Any:
        return _wrap(cls._rules.start(seats, options, game_id))

    @property
    def turn(self) -> int:
        return self._position.turn

    @property
    def outcome(self) -> Outcome | None:
        return self._position.outcome

    @property
    def proposal(self) -> Outcome | None:
        return self._position.proposal

    @property
    def notation(self) -> str | None:
        return self._position.notation

    def play(self, move: bytes) -> Any:
        return _wrap(self._position.play(move))

    def claim(self, claim: Claim, move: bytes) -> Any:
        return _wrap(self._position.claim(claim, move))

    def resume(self) -> Any:
        return _wrap(self._position.resume())

    def without(self, seat: int) -> Any:
        return _wrap(self._position.without(seat))

    def describe(self) -> str | None:
        return self._position.describe()

    def score_in(self, concession: bytes, winner: int) -> str | None:
        return self._position.score_in(concession, winner)

    def is_move(self, data: bytes) -> bool:
        return self._position.is_move(data)

    def read(self, typed: str) -> bytes:
        return self._position.read(typed)

    def claim_for(self, move: bytes) -> Claim | None:
        return self._position.claim_for(move)

    def diagram(self) -> list[str]:
        return self._position.diagram()

    # The later parts. One that fails, or answers with something else, is done without.

    @classmethod
    def _answer(cls, name: str, kind: type, *arguments: object, of: object = None) -> Any:
        if name not in cls._parts:
            return None
        try:
            found = getattr(cls._rules if of is None else of, name)
            found = found(*arguments) if callable(found) else found
            found = list(found) if kind is list else found
        except (BadPosition, MemoryError):
            raise
        except Exception:  # noqa: BLE001 - it may have been written for another purpose
            return None
        return found if isinstance(found, kind) else None

    def can_win(self, seat: int) -> bool:
        # A verdict rests on it, so the referee must learn if it fails.
        return "can_win" not in self._parts or bool(self._position.can_win(seat))

    def read_with(self, typed: str, vault: Vault) -> bytes:
        if "read_with" in self._parts:
            return self._position.read_with(typed, vault)
        return self.read(typed)

    def choices(self) -> list[Choice]:
        found: list[Choice] = self._answer("choices", list, of=self._position)
        return found if _all_of(Choice, found) else []

    @property
    def prompt(self) -> Any:
        return self._answer("prompt", Prompt, of=self._position)

    @property
    def key(self) -> int | None:
        key = self._answer("key", int, of=self._position)
        return key if key is not None and -(2**63) <= key < 2**63 else None

    @classmethod
    def restore(cls, described: str) -> Any:
        if (found := cls._answer("restore", Position, described)) is None:
            return super().restore(described)
        return _wrap(found)

    @classmethod
    def unusual_options(cls, seats: int, options: Options, game_id: str) -> Any:
        found = cls._answer("unusual_options", dict, seats, options, game_id)
        return super().unusual_options(seats, options, game_id) if found is None else found

    @classmethod
    def side(cls, seat: int) -> str:
        return cls._answer("side", str, seat) or super().side(seat)

    @classmethod
    def numbering(cls, options: Options) -> Numbering:
        return cls._answer("numbering", Numbering, options) or Numbering()

    @classmethod
    def picture(cls, described: str, last: str, turned: bool) -> Any:
        return cls._answer("picture", Picture, described, last, turned)

    @classmethod
    def record_format(cls) -> Any:
        return cls._answer("record_format", RecordFormat)

    @classmethod
    def bare(cls, move: bytes, notation: str | None = None) -> Any:
        return cls._rules.bare(move, notation) if "bare" in cls._parts else move

    @classmethod
    def opening_at(cls, key: int) -> Any:
        return cls._answer("opening_at", Opening, key)


@cache
def adapted(rules: type[Position]) -> type[_PlugIn]:
    parts = frozenset(name for name in LATER_PARTS if _is_part(rules, name))
    given = {name: getattr(rules, name) for name in ("version", "options", *parts & {*_CONSTANTS})}
    own = {"__slots__": (), "_rules": rules, "_parts": parts}
    return type(rules.__name__, (_PlugIn,), given | own)


def _wrap(position: Position) -> _PlugIn:
    """By its own class, since a game may have one for each phase."""
    return adapted(type(position))(position)
