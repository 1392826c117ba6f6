"""The geometry of the charts."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from api.schemas.players import RatingChange
from api.schemas.positions import Results
from indexer.referee.ratings import Rating

WIDTH, HEIGHT, LEFT = 480, 190, 42

_MARGIN = 12


class Chart(NamedTuple):
    line: str
    band: str
    """One deviation either side of the line."""
    ticks: list[tuple[int, float]]
    end: tuple[float, float]


def shares(results: Results) -> Iterator[tuple[str, float, float]]:
    """The parts of a bar of results, each with its start and width in percent."""
    first, second = results.wins_by_seat
    parts = {
        "first": first,
        "drawn": results.draws,
        "second": second,
        "undecided": results.undecided,
    }
    start = 0.0
    for kind, games in parts.items():
        if games:
            yield kind, round(start, 2), round(width := 100 * games / results.games, 2)
            start += width


def chart(history: Sequence[RatingChange]) -> Chart:
    points = [(one.rating, one.deviation) for one in history]
    if history[0].games == 1:
        points.insert(0, Rating()[:2])
    low = int(min(rating - spread for rating, spread in points) // 100 * 100)
    step = 100 * int((max(rating + spread for rating, spread in points) - low) // 400 + 1)

    def place(at: int, rating: float) -> tuple[float, float]:
        x = LEFT + (WIDTH - LEFT - _MARGIN) * at / max(1, len(points) - 1)
        return round(x, 1), round(
            HEIGHT - _MARGIN - (HEIGHT - 2 * _MARGIN) * (rating - low) / (4 * step), 1
        )

    def path(side: int) -> list[str]:
        return [
            "{},{}".format(*place(at, r + side * spread)) for at, (r, spread) in enumerate(points)
        ]

    ticks = [(rating, place(0, rating)[1]) for rating in range(low, low + 4 * step + 1, step)]
    end = place(len(points) - 1, points[-1][0])
    return Chart(" ".join(path(0)), " ".join(path(1) + path(-1)[::-1]), ticks, end)
