"""Sync, `verify` and `rebuild` against the bare signature checks, and the size of the index."""

import os
import signal
import statistics
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from hashlib import sha256
from itertools import islice
from pathlib import Path

import psutil
from bitcoin.core import CBlock
from coincurve import PrivateKey
from sqlalchemy import exists, func, select

from indexer.node.scanner import scan
from indexer.store import history
from indexer.store.migrate import migrate
from indexer.store.tables import CONFIRMED
from indexer.worker.connection import session
from indexer.worker.worker import Worker
from regtest.bench.harness import Bench, Figure, SyncCost, expect, ms, progress
from regtest.bench.serving import Snapshot, compare_queries, read_rates
from regtest.bench.workloads import FOREIGN_SCRIPT, PLIES, ChessWorkload, foreign_traffic
from regtest.faucet import BlockWriter
from regtest.process import Child
from wallet.funds.transactions import SATOSHIS

MESSAGES = 200_000
GAMES_AT_ONCE = 2000

_SYNCS = 3


def sync(lab: Bench, scale: float) -> Iterator[Figure]:
    club = ChessWorkload(BlockWriter(lab.faucet))
    progress(f"Building and syncing a chain of {int(MESSAGES * scale):,} messages")
    club.grow_to(int(MESSAGES * scale), max(2, int(GAMES_AT_ONCE * scale)))
    urls = [lab.database() for _ in range(_SYNCS if scale >= 1 else 1)]
    work = f"Sync of {club.messages:,} bound chess messages"
    figure, seconds = _timed(lab, work, "sync", urls, club.messages, scale)
    yield figure
    yield _size_on_disk(urls[0], club.messages)
    for command in ("verify", "rebuild"):
        yield _timed(lab, f"`{command}` of that index", command, urls, club.messages, scale)[0]
    yield from _against_electrumx(lab, "that chain", seconds)


def _timed(
    lab: Bench, work: str, command: str, urls: list[str], messages: int, scale: float
) -> tuple[Figure, float]:
    """The median over the databases, and its seconds. The baseline is taken around each run."""
    limits, times = [_verification_rate(scale)], []
    for url in urls:
        times.append(lab.indexer(command, url).seconds)
        limits.append(_verification_rate(scale))
        expect(lab.messages_in(url), messages, "messages")
    rate, limit = messages / statistics.median(times), statistics.median(limits)
    baseline = f"{limit:,.0f} a second: two verifications each, one core"
    return Figure(work, f"{rate:,.0f} a second", baseline, rate / limit), messages / rate


def _size_on_disk(url: str, messages: int) -> Figure:
    with session(url) as connection:
        stored = connection.scalar(select(func.pg_database_size(func.current_database()))) or 0
        raw = connection.scalar(select(func.sum(func.octet_length(CONFIRMED.messages.c.raw)))) or 0
    return Figure(
        f"The whole database, at {messages:,} messages",
        f"{stored / messages:,.0f} bytes a message",
        f"{raw / messages:.0f} bytes: its raw transaction",
        stored / raw,
    )


def _verification_rate(scale: float) -> float:
    secret = PrivateKey()
    digests = [sha256(b"%d" % number).digest() for number in range(max(100, int(15_000 * scale)))]
    signed = [(secret.sign(digest, hasher=None), digest) for digest in digests]
    verify, began = secret.public_key.verify, time.perf_counter()
    expect(all(verify(*pair, hasher=None) for pair in signed), True, "of the signatures")
    return len(signed) / 2 / (time.perf_counter() - began)


MEGABYTES = 200

_BLOCK_BYTES = 1_400_000
_MESSAGE_EVERY = 25
_REPEATS = 5


def blocks(lab: Bench, scale: float) -> Iterator[Figure]:
    progress("Building blocks like mainnet's")
    club, value = ChessWorkload(BlockWriter(lab.faucet)), 20 * SATOSHIS
    game = iter(list(club.game()))
    # The players' profiles, whose change the game spends.
    club.scribe.flush()
    traffic = foreign_traffic((lab.faucet.fund([FOREIGN_SCRIPT], value, coins=1), 1, value))
    first = lab.faucet.mine(0) + 1
    count = max(2, round(MEGABYTES * scale * 1e6 / _BLOCK_BYTES))
    for number in range(count):
        block, size = [next(game)] if number % _MESSAGE_EVERY == 0 else [], 0
        while size < _BLOCK_BYTES:
            block.append(next(traffic))
            size += len(block[-1])
        lab.faucet.mine_exactly(block)
    hashes = lab.rpc.batch("getblockhash", ([first + number] for number in range(count)))

    def download(then: Callable[[bytes], object]) -> float:
        began = time.perf_counter()
        for block_hash in hashes:
            then(lab.rpc.raw_block(block_hash))
        return time.perf_counter() - began

    def sync() -> float:
        with session(url := lab.database()) as connection:
            with connection.begin():
                migrate(connection)
            began = time.perf_counter()
            Worker(lab.rpc, url, first).sync()
            seconds, tip = time.perf_counter() - began, history.last_block(connection)
        expect(tip and tip.messages, -(-count // _MESSAGE_EVERY), "messages")
        return seconds

    pairs = [(sync(), download(len)) for _ in range(_REPEATS)]
    ours, alone = (statistics.median(times) for times in zip(*pairs, strict=True))
    parsed = download(CBlock.deserialize)
    work = f"Sync of {count * _BLOCK_BYTES / 1e6:.0f} MB of blocks like mainnet's"
    baseline = f"{parsed:.1f} s: download and CBlock.deserialize"
    yield Figure(work, f"{ours:.2f} s", baseline, ours / parsed)
    baseline = f"{alone:.2f} s: download alone"
    searched = download(lambda block: scan(block, 0))
    baseline += f", and {searched:.2f} s with the scan on one core"
    yield Figure("The same", f"{ours:.2f} s", baseline, ours / alone)
    yield from _against_electrumx(lab, "those blocks", lab.sync(lab.database()).seconds)


ELECTRUMX = Path(sys.prefix) / "electrumx/bin/electrumx_server"

_ELECTRUMX_SETTINGS = {
    "COIN": "Bitcoin",
    "NET": "regtest",
    "DB_ENGINE": "leveldb",
    "ALLOW_ROOT": "1",
    "SERVICES": "",
    "PEER_DISCOVERY": "off",
    "PEER_ANNOUNCE": "",
    "BLACKLIST_URL": "",
}


def _against_electrumx(lab: Bench, work: str, ours: float) -> Iterator[Figure]:
    """`ours` is the seconds that our own command took for the whole chain."""
    if not ELECTRUMX.exists():
        progress("Leaving ElectrumX out: `make electrumx` installs it")
        return
    theirs = _electrumx_sync(lab)
    baseline = f"{theirs:.1f} s: ElectrumX 1.20, which indexes every address and verifies nothing"
    yield Figure(f"Our speed against a peer's, on {work}", f"{ours:.1f} s", baseline, theirs / ours)


def _electrumx_sync(lab: Bench) -> float:
    """From its start until its index is on disk. It insists on -txindex, which is not timed."""
    lab.node.stop()
    lab.node.start("-txindex")
    assert lab.node.child
    lab.node.child.wait_until(lambda: lab.rpc.call("getindexinfo")["txindex"]["synced"], 3600)
    done = f"synced to height {lab.rpc.call('getblockcount'):,d}"
    url = lab.node.url.replace("//", f"//{lab.node.cookie.read_text().strip()}@")
    with tempfile.TemporaryDirectory(dir=lab.folder) as folder:
        env = _ELECTRUMX_SETTINGS | {"DAEMON_URL": url, "DB_DIRECTORY": folder, "PATH": os.defpath}
        began = time.perf_counter()
        child = Child("electrumx", Path(folder), [ELECTRUMX], signal.SIGKILL, env=env)
        try:
            child.wait_until(lambda: done in child.log.read_text(), 3600)
            return time.perf_counter() - began
        finally:
            child.stop()


SMALL, TENTH, LARGE = 10_000, 100_000, 1_000_000

_REORG_GAMES, _REORGS = 50, 9


def growth(lab: Bench, scale: float) -> Iterator[Figure]:
    small, tenth, large = (int(size * scale) for size in (SMALL, TENTH, LARGE))
    club, at_once = ChessWorkload(BlockWriter(lab.faucet)), max(2, int(GAMES_AT_ONCE * scale))

    def grow(size: int, at_once: int) -> tuple[str, SyncCost]:
        progress(f"Building and syncing a chain of {size:,} messages")
        club.grow_to(size, at_once)
        cost = lab.sync(url := lab.database())
        expect(lab.messages_in(url), club.messages, "messages")
        return url, cost

    url, _ = grow(max(small, 2 * PLIES + 10), max(1, small // 200))
    few, quick = Snapshot.of(club, url), _reorg(lab, club, url, scale)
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
    yield _size_on_disk(url, club.messages)
    yield from compare_queries(lab, few, Snapshot.of(club, url), scale)
    yield from read_rates(lab, club, url, scale)
    yield _statistics_overhead(lab, club.messages)
    slow = _reorg(lab, club, url, scale)
    work = f"A one-block reorg of {_REORG_GAMES} rated endings"
    yield Figure(work, ms(slow), f"{ms(quick)} at {small:,}", slow / quick)


def _reorg(lab: Bench, club: ChessWorkload, url: str, scale: float) -> float:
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


def _statistics_overhead(lab: Bench, messages: int) -> Figure:
    progress("Syncing it again, with the statistics and without")
    urls = {kind: lab.database() for kind in ("bare", "whole")}
    seconds: dict[str, float] = {}
    with ExitStack() as exits:
        running = {}
        for kind, url in urls.items():
            running[kind] = exits.enter_context(_pausing(lab, kind, url))
            seconds[kind] = _turn(running[kind])
        while running:
            kind = min(running, key=seconds.__getitem__)
            if (status := running[kind].process.returncode) is None:
                seconds[kind] += _turn(running[kind])
            else:
                expect(status, 0, "as the sync's exit status")
                del running[kind]
    for kind, url in urls.items():
        expect(lab.messages_in(url), messages, "messages")
        expect(_has_positions(url), kind == "whole", f"for positions in the {kind} index")
    work = f"Sync of {messages:,} messages with names, positions and players' statistics"
    bare, whole = seconds.values()
    return Figure(work, f"{whole:.1f} s", f"{bare:.1f} s without them", whole / bare)


@contextmanager
def _pausing(lab: Bench, kind: str, url: str) -> Iterator[Child]:
    with lab.running(kind, url, "regtest.bench.pausing", kind) as child:
        try:
            yield child
        finally:
            if child.process.returncode is None:
                _resume(psutil.Process(child.process.pid))


def _turn(child: Child) -> float:
    """The seconds until the sync pauses or ends. Its helpers pause with it."""
    worker, began = psutil.Process(child.process.pid), time.perf_counter()
    _resume(worker)
    _, status = os.waitpid(worker.pid, os.WUNTRACED)
    seconds = time.perf_counter() - began
    if not os.WIFSTOPPED(status):
        child.process.returncode = os.waitstatus_to_exitcode(status)
        return seconds
    for helper in worker.children():
        with suppress(psutil.NoSuchProcess):
            helper.suspend()
    return seconds


def _resume(worker: psutil.Process) -> None:
    for one in (*worker.children(), worker):
        with suppress(psutil.NoSuchProcess):
            one.resume()


def _has_positions(url: str) -> bool:
    with session(url) as connection:
        return bool(connection.scalar(select(exists(CONFIRMED.visits.select()))))
