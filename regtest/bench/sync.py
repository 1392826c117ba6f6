"""Sync, `verify` and `rebuild` against the bare signature checks, and the size of the index."""

import statistics
import time
from collections.abc import Iterator
from hashlib import sha256

from coincurve import PrivateKey
from sqlalchemy import func, select

from indexer.store.tables import CONFIRMED
from indexer.worker.connection import session
from regtest.bench import peer
from regtest.bench.club import Club
from regtest.bench.lab import Figure, Lab, expect, note
from regtest.scribe import Scribe

MESSAGES = 200_000
GAMES_AT_ONCE = 2000

_SYNCS = 3


def run(lab: Lab, scale: float) -> Iterator[Figure]:
    club = Club(Scribe(lab.faucet))
    note(f"Building and syncing a chain of {int(MESSAGES * scale):,} messages")
    club.grow_to(int(MESSAGES * scale), max(2, int(GAMES_AT_ONCE * scale)))
    urls = [lab.database() for _ in range(_SYNCS if scale >= 1 else 1)]
    work = f"Sync of {club.messages:,} bound chess messages"
    figure, seconds = timed(lab, work, "sync", urls, club.messages, scale)
    yield figure
    yield size_on_disk(urls[0], club.messages)
    for command in ("verify", "rebuild"):
        yield timed(lab, f"`{command}` of that index", command, urls, club.messages, scale)[0]
    yield from peer.compare(lab, "that chain", seconds)


def timed(
    lab: Lab, work: str, command: str, urls: list[str], messages: int, scale: float
) -> tuple[Figure, float]:
    """The median over the databases, and its seconds. The baseline is taken around each run."""
    limits, times = [verification_rate(scale)], []
    for url in urls:
        times.append(lab.indexer(command, url).seconds)
        limits.append(verification_rate(scale))
        expect(lab.messages_in(url), messages, "messages")
    rate, limit = messages / statistics.median(times), statistics.median(limits)
    baseline = f"{limit:,.0f} a second: two verifications each, one core"
    return Figure(work, f"{rate:,.0f} a second", baseline, rate / limit), messages / rate


def size_on_disk(url: str, messages: int) -> Figure:
    with session(url) as connection:
        stored = connection.scalar(select(func.pg_database_size(func.current_database()))) or 0
        raw = connection.scalar(select(func.sum(func.octet_length(CONFIRMED.messages.c.raw)))) or 0
    return Figure(
        f"The whole database, at {messages:,} messages",
        f"{stored / messages:,.0f} bytes a message",
        f"{raw / messages:.0f} bytes: its raw transaction",
        stored / raw,
    )


def verification_rate(scale: float) -> float:
    secret = PrivateKey()
    digests = [sha256(b"%d" % number).digest() for number in range(max(100, int(15_000 * scale)))]
    signed = [(secret.sign(digest, hasher=None), digest) for digest in digests]
    verify, began = secret.public_key.verify, time.perf_counter()
    expect(all(verify(*pair, hasher=None) for pair in signed), True, "of the signatures")
    return len(signed) / 2 / (time.perf_counter() - began)
