"""Glicko-2, after Mark Glickman's "Example of the Glicko-2 system"."""

import math
from collections.abc import Sequence
from typing import NamedTuple

TAU = 0.5
# Anyone can play any number of games against keys of their own, and some patterns of results make
# plain Glicko-2 diverge. These bounds keep every number finite.
MAX_DEVIATION, MAX_VOLATILITY = 350.0, 0.1
_MAX_ADVANTAGE = 30.0
PROVISIONAL_DEVIATION = 110.0
PERIOD_SECONDS = 5 * 86400
"""At the usual volatility, a deviation of 60 then becomes provisional in about an idle year."""

_SCALE = 173.7178
_TOLERANCE = 1e-6
_MOST_PERIODS = 10**6


class Rating(NamedTuple):
    rating: float = 1500.0
    deviation: float = 350.0
    volatility: float = 0.06


def after_idling(player: Rating, seconds: int) -> Rating:
    """The paper's step 6, once for each whole period without a game."""
    periods = seconds // PERIOD_SECONDS
    if periods <= 0:
        return player
    deviation = math.sqrt(player.deviation**2 + periods * (_SCALE * player.volatility) ** 2)
    return player._replace(deviation=min(deviation, MAX_DEVIATION))


def established_for(player: Rating) -> int | None:
    """The idle seconds after which the rating is provisional. None if it is so already."""
    room = PROVISIONAL_DEVIATION**2 - player.deviation**2
    if room < 0:
        return None
    periods = min(room / (_SCALE * player.volatility) ** 2, _MOST_PERIODS)
    return (int(periods) + 1) * PERIOD_SECONDS


def rate(player: Rating, games: Sequence[tuple[Rating, float]]) -> Rating:
    """The rating after one period of games, each an opponent and a score of 0, 0.5 or 1."""
    information = surprise = 0.0
    for opponent, score in games:
        weight = 1 / math.sqrt(1 + 3 * (opponent.deviation / _SCALE / math.pi) ** 2)
        advantage = weight * (player.rating - opponent.rating) / _SCALE
        expected = 1 / (1 + math.exp(-max(-_MAX_ADVANTAGE, min(_MAX_ADVANTAGE, advantage))))
        information += weight**2 * expected * (1 - expected)
        surprise += weight * (score - expected)
    phi_squared = (player.deviation / _SCALE) ** 2
    volatility = _volatility(
        player.volatility, phi_squared + 1 / information, (surprise / information) ** 2
    )
    volatility = min(volatility, MAX_VOLATILITY)
    phi_squared = 1 / (1 / (phi_squared + volatility**2) + information)
    deviation = min(_SCALE * math.sqrt(phi_squared), MAX_DEVIATION)
    return Rating(player.rating + _SCALE * phi_squared * surprise, deviation, volatility)


def _volatility(before: float, spread: float, delta_squared: float) -> float:
    """The paper's step 5, a root found by the Illinois method."""
    origin = math.log(before**2)

    def f(x: float) -> float:
        total = spread + math.exp(x)
        return math.exp(x) * (delta_squared - total) / (2 * total**2) - (x - origin) / TAU**2

    a = origin
    if delta_squared > spread:
        b = math.log(delta_squared - spread)
    else:
        b = origin - TAU
        while f(b) < 0:
            b -= TAU
    f_a, f_b = f(a), f(b)
    for _ in range(100):
        if abs(b - a) <= _TOLERANCE or f_a == f_b:
            break
        c = a + (a - b) * f_a / (f_b - f_a)
        f_c = f(c)
        a, f_a = (b, f_b) if f_c * f_b <= 0 else (a, f_a / 2)
        b, f_b = c, f_c
    return math.exp(a / 2)
