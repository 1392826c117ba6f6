"""The terms on which a guest plays a wallet."""

from dataclasses import dataclass

from indexer.games import editions
from indexer.referee.challenge import Challenge, read_challenge
from indexer.referee.clock import TimeControl
from indexer.referee.conditions import FIRST_MOVE
from indexer.referee.ratings import Rating

REPLY_SECONDS = 1800

_OFFER_SECONDS = 86400
_LEAST_PER_MOVE = 3600
_MOVES_IN_A_GAME = 100
_HELD = "host-holds-keys"


@dataclass(frozen=True)
class Terms:
    protocol: str
    move_seconds: float
    """A guest's time for a move. The chain's clock must leave as long again to mine it."""

    @property
    def comment(self) -> str:
        return f"a {self.protocol} guest"

    def mark(self, label: str) -> str:
        return f"{self.comment} {label[:8]}"

    def challenge(self, game: str, now: int, label: str) -> Challenge:
        """It has a clock, so that a wallet can't hold the guest for ever."""
        clock = TimeControl("fixed", max(_LEAST_PER_MOVE, min(int(2 * self.move_seconds), 10**9)))
        expires, comment = now + _OFFER_SECONDS, self.mark(label)
        return Challenge(
            game, False, clock, expires=expires, options={_HELD: True}, comment=comment
        )

    def suit(self, game: str, text: bytes) -> bool:
        """Whether the offer is of the plain game, unranked, for a newcomer, with time enough."""
        offer = read_challenge(text)
        if offer is None or offer.game != game or offer.ranked:
            return False
        rating, spread = offer.target_rating or (Rating().rating, 0)
        needed = 2 * self.move_seconds
        first, clock = offer.options.get(FIRST_MOVE, needed), offer.time_control
        moves = _MOVES_IN_A_GAME if clock and clock.type == "absolute" else 1
        return (
            offer.options.keys() <= {editions.KEY, _HELD, FIRST_MOVE}
            and abs(rating - Rating().rating) <= spread
            and isinstance(first, int | float)
            and first >= needed
            and (clock is None or clock.seconds >= needed * moves)
        )
