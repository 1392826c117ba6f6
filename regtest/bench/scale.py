"""Sync, queries and a reorg, as the chain grows to a million messages."""

import statistics
from collections.abc import Iterator
from itertools import islice

from regtest.bench import overhead, queries, reads
from regtest.bench.club import PLIES, Club
from regtest.bench.lab import Figure, Lab, SyncCost, expect, ms, note
from regtest.bench.sync import GAMES_AT_ONCE, size_on_disk
from regtest.scribe import Scribe

SMALL, TENTH, LARGE = 10_000, 100_000, 1_000_000

_REORG_GAMES, _REORGS = 50, 9


def run(lab: Lab, scale: float) -> Iterator[Figure]:
    small, tenth, large = (int(size * scale) for size in (SMALL, TENTH, LARGE))
    club, at_once = Club(Scribe(lab.faucet)), max(2, int(GAMES_AT_ONCE * scale))

    def grow(size: int, at_once: int) -> tuple[str, SyncCost]:
        note(f"Building and syncing a chain of {size:,} messages")
        club.grow_to(size, at_once)
        cost = lab.sync(url := lab.database())
        expect(lab.messages_in(url), club.messages, "messages")
        return url, cost

    url, _ = grow(max(small, 2 * PLIES + 10), max(1, small // 200))
    few, quick = queries.Subject.of(club, url), _reorg(lab, club, url, scale)
    _, lesser = grow(tenth, at_once)
    url, greater = grow(large, at_once)
    yield Figure(
        f"Sync of {large:,} messages",
        f"{greater.seconds:.1f} s",
        f"{lesser.seconds:.1f} s for {tenth:,}",
        greater.seconds / lesser.seconds,
    )
    yield Figure(
        "The worker's memory, with its helpers",
        f"{greater.megabytes:.0f} MB",
        f"{lesser.megabytes:.0f} MB for {tenth:,}",
        greater.megabytes / lesser.megabytes,
    )
    yield size_on_disk(url, club.messages)
    yield from queries.compare(lab, few, queries.Subject.of(club, url), scale)
    yield from reads.throughput(lab, club, url, scale)
    yield overhead.measure(lab, club.messages)
    slow = _reorg(lab, club, url, scale)
    work = f"A one-block reorg of {_REORG_GAMES} rated endings"
    yield Figure(work, ms(slow), f"{ms(quick)} at {small:,}", slow / quick)


def _reorg(lab: Lab, club: Club, url: str, scale: float) -> float:
    """The block holds the concession and the acceptance of each game."""
    count = max(2, int(_REORG_GAMES * min(1, 10 * scale)))
    games = [club.game() for _ in range(count)]
    for game in games:
        for raw in islice(game, PLIES + 1):
            club.scribe.add(raw)
    club.scribe.flush()
    endings = [raw for game in games for raw in game]
    club.messages += count * (PLIES + 3)
    lab.faucet.mine_exactly(endings)
    times = []
    with lab.follower(url) as catch_up:
        for _ in range(_REORGS):
            lab.rpc.call("invalidateblock", lab.rpc.call("getbestblockhash"))
            lab.faucet.mine_exactly(endings)
            times.append(catch_up())
    return statistics.median(times)
