"""Glicko-2, in which a game counts by the trust in its players."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from indexer.referee.ratings import Rating, after_idling, rate
from wallet.trust.opinions import Estimate
from wallet.trust.results import Result
from wallet.trust.web import Web

FURTHEST = 1000
"""How far from our own estimate another's is taken to lie, at most. Nothing else bounds what a
tree may state, so the least trust would do to put anyone first."""


class Standing(NamedTuple):
    rating: Rating = Rating()
    time: int = 0
    """Of the latest game that counted."""

    def at(self, time: int) -> Rating:
        return after_idling(self.rating, time - self.time)

    def estimate(self, time: int) -> Estimate:
        rating = self.at(time)
        return Estimate(round(rating.rating, 2), round(rating.deviation, 2))


def standings(results: Iterable[Result], web: Web) -> dict[str, dict[str, Standing]]:
    """By key and game. A game moves a rating by the share of the less trusted player."""
    found: dict[str, dict[str, Standing]] = {}
    for result in results:
        if weight := min(map(web.trust, result.players)):
            seats = [found.setdefault(key, {}) for key in result.players]
            before = [one.get(result.game, Standing()).at(result.time) for one in seats]
            for seat, own in enumerate(before):
                score = 0.5 if result.winner is None else float(result.winner == seat)
                whole = rate(own, [(before[1 - seat], score)])
                moved = ((1 - weight) * a + weight * b for a, b in zip(own, whole, strict=True))
                seats[seat][result.game] = Standing(Rating(*moved), result.time)
    return found


def adjusted(own: Estimate, trust: float, others: Sequence[tuple[float, Estimate]]) -> Estimate:
    """Our estimate counts by our trust in the player. Others' estimates, each with our trust in its
    author, fill what is left, and together never count for more than the most trusted of them."""
    total = sum(weight for weight, _ in others)
    if not total:
        return own
    pull = (1 - trust) * max(weight for weight, _ in others)
    parts = [(1 - pull, own), *((pull * weight / total, one) for weight, one in others)]
    rating = sum(w * min(max(one.R, own.R - FURTHEST), own.R + FURTHEST) for w, one in parts)
    deviation = sum(w * one.RD for w, one in parts)
    return Estimate(round(rating, 2), round(deviation, 2))
