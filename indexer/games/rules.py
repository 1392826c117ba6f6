"""The interface between the referee and a game."""

import inspect
from abc import ABC, abstractmethod
from typing import Any, ClassVar, Self

from indexer.games.parts import Parts, Vault
from indexer.games.values import Claim as Claim
from indexer.games.values import Options as Options
from indexer.games.values import Outcome as Outcome

# What the conditions of any game may hold, beside its own options.
_COMMON = frozenset(
    {"game", "gameAddr", "players", "auth", "ranked", "time-control", "max-illegal-moves"}
    | {"rules-edition", "event", "record"}
)


class BadOptions(ValueError):
    """The conditions do not describe a game that these rules can play."""


class IllegalMove(ValueError):
    """The rules forbid the move."""


class UnreadableMove(IllegalMove):
    """The bytes or the text are not a move at all."""


class FalseClaim(ValueError):
    """The position does not bear out the ending that a player claims."""


class Position(Parts, ABC):
    """A game at one moment. The class is the rules; an instance never changes.

    The referee tries a move and may throw the result away, and the mempool shares positions with
    the confirmed chain. Every method must be a pure function of the options and the moves.

    This class and `Parts` never get another name, since a plug-in may be using any. A new optional
    part is a base class of its own, which a game lists and the programs test with `isinstance`.
    """

    __slots__ = ()

    version: ClassVar[int] = 1
    """Raise it when a verdict could change: indexes then derive their games again."""
    options: ClassVar[tuple[str, ...] | None] = None
    """The names that `start` reads, by which the wallet catches a typing mistake."""

    def __init_subclass__(cls, **keywords: Any) -> None:
        """A default must not hide what a base that is listed after `Position` has by that name."""
        super().__init_subclass__(**keywords)
        for name in LATER_PARTS:
            found = [vars(base)[name] for base in cls.__mro__ if name in vars(base)]
            if len(found) > 1 and isinstance(found[0], _Default):
                setattr(cls, name, found[1])

    @classmethod
    @abstractmethod
    def start(cls, seats: int, options: Options, game_id: str) -> Self:
        """The opening position. Raises BadOptions."""

    @property
    @abstractmethod
    def turn(self) -> int:
        """The seat to move."""

    @abstractmethod
    def play(self, move: bytes) -> Self:
        """The position after a move by the seat on turn. Raises IllegalMove."""

    @abstractmethod
    def describe(self) -> str | None:
        """The position in one line, for programs."""

    @classmethod
    def unusual_options(cls, seats: int, options: Options, game_id: str) -> dict[str, Any]:
        """Those of the game's own options that differ from their defaults: that change the
        opening position, among the others or alone. Rules that list no `options` give all."""
        common = {name: value for name, value in options.items() if name in _COMMON}
        own = {name: value for name, value in options.items() if name not in _COMMON}
        if cls.options is None:
            return own

        def same(one: Options, other: Options) -> bool:
            try:
                return cls.start(seats, one, game_id) == cls.start(seats, other, game_id)
            except BadOptions:
                return False

        def usual(name: str) -> bool:
            others = {other: value for other, value in options.items() if other != name}
            return same(options, others) and same(common | {name: own[name]}, common)

        return {name: own[name] for name in cls.options if name in own and not usual(name)}

    @property
    def outcome(self) -> Outcome | None:
        """How the rules have ended the game, if they have."""
        return None

    @property
    def proposal(self) -> Outcome | None:
        """An ending that was just claimed, and that only the other players can confirm."""
        return None

    @property
    def notation(self) -> str | None:
        """The move that led here as players write it, where that differs from its bytes."""
        return None

    def claim(self, claim: Claim, move: bytes) -> Self:
        """The position after a WIN, DRW or LUZ, whose move may be empty.

        The referee compares the claim with `outcome`, or awaits an answer to `proposal`.
        """
        return self.play(move) if move else self

    def resume(self) -> Self:
        """The position from which play goes on after `proposal` is disputed."""
        return self

    def without(self, seat: int) -> Self:
        """The position after a player leaves a game that two or more others go on with."""
        raise IllegalMove("this game can't go on without one of its players")

    def can_win(self, seat: int) -> bool:
        """False if the seat has nothing left to win with. It then draws where it would win on
        time, in editions that say so."""
        return True

    def score_in(self, concession: bytes, winner: int) -> str | None:
        """The score that a player states in the data with which they give up, if any."""
        return None

    def is_move(self, data: bytes) -> bool:
        """False for data that is no move, such as a comment. In a TMT it changes nothing, and
        `play` only says whether it is allowed."""
        return True

    def read(self, typed: str) -> bytes:
        """The bytes of a move that a player typed. Raises IllegalMove."""
        return typed.encode()

    def read_with(self, typed: str, vault: Vault) -> bytes:
        """As `read`, in a wallet, for a game in which a player keeps a secret."""
        return self.read(typed)

    def claim_for(self, move: bytes) -> Claim | None:
        """The claim that a wallet should send with a move, if any."""
        outcome = self.play(move).outcome
        claim = outcome.claim_of(self.turn) if outcome else None
        return None if claim is Claim.LOSS else claim

    def diagram(self) -> list[str]:
        """The board as lines for a terminal."""
        return [self.describe() or ""]


LATER_PARTS = (
    *(name for name in vars(Parts) if not name.startswith("_")),
    *("can_win", "read_with", "unusual_options"),
)
"""The names that came after 0.1.0, which a plug-in may have taken for something else."""


class _Default:
    """The default of such a part. It can be assigned over, and is no default for a field."""

    def __init__(self, name: str, part: Any) -> None:
        self.name, self.part = name, part
        self.__func__ = getattr(part, "__func__", part)

    def __get__(self, position: object, rules: type) -> Any:
        if position is None and self.name not in vars(rules):
            annotation = inspect.get_annotations(rules).get(self.name, ClassVar)
            if "ClassVar" not in str(annotation):
                raise AttributeError(self.name)
        return self.part.__get__(position, rules) if hasattr(self.part, "__get__") else self.part


for _name in LATER_PARTS:
    _home = Parts if _name in vars(Parts) else Position
    setattr(_home, _name, _Default(_name, vars(_home)[_name]))


def require_seats(seats: int, wanted: int) -> None:
    if seats != wanted:
        raise BadOptions(f"the game takes {wanted} players, not {seats}")


def integer_option(options: Options, name: str, default: int | None, low: int, high: int) -> int:
    value = options.get(name, default)
    if type(value) is not int or not low <= value <= high:
        raise BadOptions(f'"{name}" must be a whole number from {low} to {high}')
    return value
