"""Sync, queries and a reorg, as the chain grows to a million messages."""

import statistics
import time
from collections.abc import Iterator
from hashlib import sha256
from itertools import islice

from coincurve import PrivateKey
from sqlalchemy import func, select

from indexer.store import history
from indexer.worker.worker import session
from regtest.bench import queries, reads
from regtest.bench.club import PLIES, Club
from regtest.bench.lab import Figure, Lab, SyncCost, expect, ms, note
from regtest.scribe import Scribe

SMALL, TENTH, FIFTH, LARGE = 10_000, 100_000, 200_000, 1_000_000
GAMES_AT_ONCE = 2000

_REORG_GAMES, _REORGS = 50, 9


def run(lab: Lab, scale: float) -> Iterator[Figure]:
    small, tenth, fifth, large = (int(size * scale) for size in (SMALL, TENTH, FIFTH, LARGE))
    club, at_once = Club(Scribe(lab.faucet)), max(2, int(GAMES_AT_ONCE * scale))

    def grow(size: int, at_once: int) -> tuple[str, SyncCost]:
        note(f"Building and syncing a chain of {size:,} messages")
        club.grow_to(size, at_once)
        cost = lab.sync(url := lab.database())
        with session(url) as connection:
            tip = history.last_block(connection)
        expect(tip and tip.messages, club.messages, "messages")
        return url, cost

    url, _ = grow(max(small, 2 * PLIES + 10), max(1, small // 200))
    few, quick = queries.measure(lab, club, url, scale), _reorg(lab, club, url, scale)
    _, lesser = grow(tenth, at_once)
    before = _verification_rate()
    _, cost = grow(fifth, at_once)
    rate, limit = club.messages / cost.seconds, (before + _verification_rate()) / 2
    yield Figure(
        f"Sync of {club.messages:,} bound chess messages",
        f"{rate:,.0f} a second",
        f"{limit:,.0f} a second: two verifications each, one core",
        rate / limit,
    )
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
    with session(url) as connection:
        stored = connection.scalar(select(func.pg_database_size(func.current_database()))) or 0
    yield Figure("The database", f"{stored / club.messages:,.0f} bytes a message")
    yield from queries.compare(few, queries.measure(lab, club, url, scale))
    yield from reads.throughput(lab, club, url, scale)
    slow = _reorg(lab, club, url, scale)
    work = f"A one-block reorg of {_REORG_GAMES} rated endings"
    yield Figure(work, ms(slow), f"{ms(quick)} at {small:,}", slow / quick)


def _verification_rate() -> float:
    secret = PrivateKey()
    digests = [sha256(b"%d" % number).digest() for number in range(10_000)]
    signed = [(secret.sign(digest, hasher=None), digest) for digest in digests]
    verify, began = secret.public_key.verify, time.perf_counter()
    expect(all(verify(*pair, hasher=None) for pair in signed), True, "of the signatures")
    return len(signed) / 2 / (time.perf_counter() - began)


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
