"""Repeated positions: a game's history of them, and how a player claims the draw or the win."""

from hashlib import blake2b
from typing import NamedTuple

from indexer.games.parts import Choice, Claim
from indexer.games.rules import IllegalMove

CLAIM = "claim"
"""What a player types to claim without a move."""

_DIGEST = 16
_CHUNK = 64 * _DIGEST


class PositionHistory(NamedTuple):
    """The digests of the positions so far. Each history shares all but a short tail with those
    before it, so keeping every position of a long game takes little memory."""

    chunks: tuple[bytes, ...] = ()
    tail: bytes = b""

    def then(self, position: bytes) -> "PositionHistory":
        digest = blake2b(position, digest_size=_DIGEST).digest()
        if len(self.tail) < _CHUNK:
            return PositionHistory(self.chunks, self.tail + digest)
        return PositionHistory((*self.chunks, self.tail), digest)

    @property
    def occurrences(self) -> int:
        """Of the latest position."""
        latest = self.tail[-_DIGEST:]
        return sum(chunk.count(latest) for chunk in (*self.chunks, self.tail))

    @property
    def since_first(self) -> int:
        """How many positions have followed the first occurrence of the latest."""
        joined = b"".join((*self.chunks, self.tail))
        return (len(joined) - joined.index(joined[-_DIGEST:])) // _DIGEST - 1

    @property
    def since_third_last(self) -> int:
        """As `since_first`, but over only the last three occurrences."""
        joined = b"".join((*self.chunks, self.tail))
        before = joined.rsplit(joined[-_DIGEST:], 3)[0]
        return (len(joined) - len(before)) // _DIGEST - 1


def is_claim(typed: str, due: Claim | None) -> bool:
    """Raises IllegalMove if it is one, and none is due."""
    if typed.strip().lower() != CLAIM:
        return False
    if due is None:
        raise IllegalMove("the position gives you no draw or win to claim")
    return True


def claim_choices(due: Claim | None) -> list[Choice]:
    return [Choice(CLAIM, (), f"Claim the {due}", due)] if due else []


def move_choices(move: str, label: str, due: Claim | None) -> list[Choice]:
    """A move from one spot to another, and the claim that it allows. Nobody passes up a win."""
    spots = move[:2], move[2:4]
    plain = [] if due is Claim.WIN else [Choice(move, spots, label)]
    return [*plain, Choice(move, spots, f"{label}, and claim the {due}", due)] if due else plain
