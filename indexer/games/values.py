"""The values that `rules`, `parts` and `record` share. A game imports them from the first two."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import StrEnum
from typing import Any, NamedTuple

Options = Mapping[str, Any]
"""A game's conditions, as parsed from JSON. Anyone may have written them."""


class Claim(StrEnum):
    WIN = "win"
    DRAW = "draw"
    LOSS = "loss"


@dataclass(frozen=True, slots=True)
class Outcome:
    winner: int | None = None
    draw: bool = False
    score: str | None = None
    """The game's own way to write the result, such as `W+3.5`."""
    outcome: int | None = None
    """The number that a game of chance has come to."""

    def claim_of(self, seat: int) -> Claim:
        """What the outcome is to that seat."""
        return Claim.DRAW if self.draw else Claim.WIN if self.winner == seat else Claim.LOSS


class Opening(NamedTuple):
    eco: str
    name: str
