"""The API's speed, on a small index and on a large one."""

import random
from collections.abc import Iterator
from typing import NamedTuple

from regtest.bench import load
from regtest.bench.club import PLIES, Club
from regtest.bench.lab import Figure, Lab, expect, ms

_PAGE = 20


class Reading(NamedTuple):
    messages: int
    p95: dict[str, float]
    same_game: float
    """Requests a second, like `new_games`."""
    new_games: float


def measure(lab: Lab, club: Club, url: str, scale: float) -> Reading:
    """Read an index of the club's chain."""
    dice, samples = random.Random(5), max(20, int(1000 * scale))
    games = [f"/v1/games/{id.hex()}" for id in dice.sample(club.finished, len(club.finished))]
    with lab.serving(url) as http, lab.follower(url) as catch_up:
        port = http.base_url.port or 0
        expect(len(http.get(games[0]).json()["moves"]), PLIES, "moves")
        depth, cursor = http.get("/v1/status").json()["games"] * 3 // 4, ""
        while depth > 0:
            page = http.get("/v1/games", params={"limit": min(depth, 1000), "cursor": cursor})
            depth, cursor = depth - 1000, page.json()["next_cursor"] or ""
        pages = {
            "a player's games": f"/v1/games?limit={_PAGE}&player={club.keys[0].public.hex()}",
            "a deep cursor page": f"/v1/games?limit={_PAGE}&cursor={cursor}",
            "the leaderboard": f"/v1/leaderboard?limit={_PAGE}",
        }

        def forget() -> None:
            """A new block empties the API's cache of games."""
            lab.faucet.mine()
            catch_up()

        load.latencies(port, [*games[:50], *pages.values()] * 10)
        one_game: list[float] = []
        while len(one_game) < samples:
            forget()
            one_game += load.latencies(port, games[-samples:])
        p95 = {"one game, not cached": load.p95(one_game)}
        p95 |= {
            name: load.p95(load.latencies(port, [path] * samples)) for name, path in pages.items()
        }
        forget()
        new_games = load.throughput(port, games, min(len(games), 4000))
        same_game = load.throughput(port, games[:1], 20 * samples)
    return Reading(club.messages, p95, same_game, new_games)


def compare(lab: Lab, url: str, few: Reading, many: Reading, scale: float) -> Iterator[Figure]:
    for name, taken in many.p95.items():
        base = few.p95[name]
        yield Figure(f"p95 of {name}", ms(taken), f"{ms(base)} at {few.messages:,}", taken / base)
    with lab.serving(url, "uvicorn", "regtest.bench.empty:app", "--no-access-log") as http:
        empty = load.throughput(http.base_url.port or 0, ["/healthz"], int(30_000 * scale))
    baseline = f"{empty:,.0f} a second: an empty route"
    for work, rate in (("again and again", many.same_game), ("another each time", many.new_games)):
        yield Figure(f"One game, {work}", f"{rate:,.0f} a second", baseline, rate / empty)
