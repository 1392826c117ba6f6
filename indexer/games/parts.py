"""What a game may supply beside its rules. No verdict depends on any of it."""

from hashlib import blake2b
from typing import ClassVar, NamedTuple, Protocol, Self

from indexer.games.record import RecordFormat
from indexer.games.svg import Picture
from indexer.games.values import Claim as Claim
from indexer.games.values import Opening as Opening
from indexer.games.values import Options as Options


class BadPosition(ValueError):
    """The text describes no position of the game."""


class Choice(NamedTuple):
    """One thing that the seat on turn may do."""

    text: str
    """As `Position.read` takes it."""
    spots: tuple[str, ...]
    """The spots of the picture to click, in order. With none, the choice is a button."""
    label: str
    """Tells it from other choices on the same spots."""
    claim: Claim | None = None
    """To be sent with it, in place of what `Position.claim_for` gives."""


class Prompt(NamedTuple):
    """A request for free text, which goes to `Position.read`."""

    question: str
    suggestion: str


class Numbering(NamedTuple):
    """How a score sheet counts the moves."""

    plies: int = 1
    """How many plies share a number."""
    first: int = 1
    skipped: int = 0
    """The plies of the first number that lie before the opening position."""

    def of(self, ply: int) -> tuple[int, int]:
        """The number of a ply, and its place under that number, from 0."""
        passed, place = divmod(ply - 1 + self.skipped, self.plies)
        return self.first + passed, place

    def label(self, ply: int) -> str:
        """What stands before the ply in a list of moves."""
        number, place = self.of(ply)
        if self.plies == 1:
            return str(number)
        return f"{number}." if not place else f"{number}..." if ply == 1 else ""


class Vault(Protocol):
    """What a wallet keeps for one player in one game. It is on disk when a method returns."""

    def secret(self, create: bool) -> str:
        """Random hex digits, the same each time. If there are none yet, and it may not create
        them, the wallet tells the player of the loss."""

    def remember(self, name: str, text: str) -> str:
        """The first text that was ever given under the name."""


class Parts:
    """The optional half of `Position`. Whatever a game leaves out, the programs do without."""

    __slots__ = ()

    sides: ClassVar[tuple[str, ...]] = ()
    """What the seats are called."""
    engine: ClassVar[str | None] = None
    """The protocol that the game's engines speak: `uci` or `gtp`."""
    usual_starts: ClassVar[tuple[Options, ...]] = ({},)
    """The options of the opening positions from which one explores the game."""
    credit: ClassVar[str | None] = None
    """To be shown with the names that `opening_at` gives."""

    @classmethod
    def side(cls, seat: int) -> str:
        return cls.sides[seat] if seat < len(cls.sides) else f"Seat {seat}"

    @classmethod
    def numbering(cls, options: Options) -> Numbering:
        """For options that `start` has taken."""
        return Numbering()

    @classmethod
    def picture(cls, described: str, last: str, turned: bool) -> Picture | None:
        """The board, from what `describe` gave and the start of the last move's data.
        If `turned`, it is seen from the second seat."""
        return None

    @classmethod
    def record_format(cls) -> RecordFormat | None:
        """The format in which the game is exported and imported."""
        return None

    def choices(self) -> list[Choice]:
        """All that the seat on turn may play, but for what `prompt` asks."""
        return []

    @property
    def prompt(self) -> Prompt | None:
        return None

    @property
    def key(self) -> int | None:
        """A `key_of` the position, the same by any order of moves. An index asks for it after
        each of a game's first moves, so it must be cheap."""
        return None

    @classmethod
    def restore(cls, described: str) -> Self:
        """The position that `describe` gave this text for, without its past. Anyone may have
        typed the text. Raises BadPosition."""
        raise BadPosition("this game's positions can't be looked up")

    @classmethod
    def bare(cls, move: bytes, notation: str | None = None) -> bytes:
        """The one spelling of a legal move, which has that notation, without a comment."""
        return move

    @classmethod
    def opening_at(cls, key: int) -> Opening | None:
        """The name of the position with that key. A game has the last name that it passed."""
        return None


def key_of(position: bytes) -> int:
    """A signed 64-bit number. It is a real hash, so nobody can pose as a known position."""
    return int.from_bytes(blake2b(position, digest_size=8).digest(), signed=True)
