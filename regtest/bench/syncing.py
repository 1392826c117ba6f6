"""How fast an index is built: from chess games (`sync`), from blocks like mainnet's (`blocks`), and
as the chain grows to a million messages (`growth`)."""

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
from regtest.bench.harness import Bench, Figure, Usage, expect, mb, ms, progress, scalar, secs
from regtest.bench.serving import Snapshot, compare_queries, read_rates
from regtest.bench.workloads import FOREIGN_SCRIPT, PLIES, ChessWorkload, foreign_traffic
from regtest.faucet import BlockWriter
from regtest.process import Child
from wallet.funds.transactions import SATOSHIS

SYNC_MESSAGES = 200_000
GAMES_AT_ONCE = 2000

_SYNCS = 3

BLOCKS_MEGABYTES = 200

_BLOCK_BYTES = 1_400_000
_MESSAGE_EVERY = 25
_REPEATS = 5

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

SMALL, TENTH, LARGE = 10_000, 100_000, 1_000_000

_REORG_GAMES, _REORGS = 50, 9


def sync(bench: Bench, scale: float) -> Iterator[Figure]:
    """Sync, `verify` and `rebuild` against the bare signature checks, and the size of the index."""
    workload = ChessWorkload(BlockWriter(bench.faucet))
    progress(f"Building and syncing a chain of {int(SYNC_MESSAGES * scale):,} messages")
    workload.grow_to(int(SYNC_MESSAGES * scale), max(2, int(GAMES_AT_ONCE * scale)))
    urls = [bench.database() for _ in range(_SYNCS if scale >= 1 else 1)]
    work = f"Sync of {workload.messages:,} bound chess messages"
    figure, seconds = _timed(bench, work, "sync", urls, workload.messages, scale)
    yield figure
    yield _size_on_disk(urls[0], workload.messages)
    for command in ("verify", "rebuild"):
        yield _timed(bench, f"`{command}` of that index", command, urls, workload.messages, scale)[
            0
        ]
    yield from _against_electrumx(bench, "that chain", seconds)


def _timed(
    bench: Bench, work: str, command: str, urls: list[str], messages: int, scale: float
) -> tuple[Figure, float]:
    """The median over the databases, and its seconds. The baseline is taken around each run."""
    limits, times = [_verification_rate(scale)], []
    for url in urls:
        times.append(bench.indexer(command, url).seconds)
        limits.append(_verification_rate(scale))
        expect(bench.messages_in(url), messages, "messages")
    rate, limit = messages / statistics.median(times), statistics.median(limits)
    baseline = f"{limit:,.0f} a second: two verifications each, one core"
    return Figure(work, f"{rate:,.0f} a second", baseline, rate / limit), messages / rate


def _size_on_disk(url: str, messages: int) -> Figure:
    stored = scalar(url, select(func.pg_database_size(func.current_database())))
    raw = scalar(url, select(func.sum(func.octet_length(CONFIRMED.messages.c.raw))))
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


def blocks(bench: Bench, scale: float) -> Iterator[Figure]:
    progress("Building blocks like mainnet's")
    workload, value = ChessWorkload(BlockWriter(bench.faucet)), 20 * SATOSHIS
    game = iter(list(workload.game()))
    # The players' profiles, whose change the game spends.
    workload.writer.flush()
    traffic = foreign_traffic((bench.faucet.fund([FOREIGN_SCRIPT], value, coins=1), 1, value))
    first = bench.faucet.mine(0) + 1
    count = max(2, round(BLOCKS_MEGABYTES * scale * 1e6 / _BLOCK_BYTES))
    for number in range(count):
        block, size = [next(game)] if number % _MESSAGE_EVERY == 0 else [], 0
        while size < _BLOCK_BYTES:
            block.append(next(traffic))
            size += len(block[-1])
        bench.faucet.mine_exactly(block)
    hashes = bench.rpc.batch("getblockhash", ([first + number] for number in range(count)))

    def download(then: Callable[[bytes], object]) -> float:
        began = time.perf_counter()
        for block_hash in hashes:
            then(bench.rpc.raw_block(block_hash))
        return time.perf_counter() - began

    def sync() -> float:
        with session(url := bench.database()) as connection:
            with connection.begin():
                migrate(connection)
            began = time.perf_counter()
            Worker(bench.rpc, url, first).sync()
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
    yield from _against_electrumx(bench, "those blocks", bench.sync(bench.database()).seconds)


def growth(bench: Bench, scale: float) -> Iterator[Figure]:
    """The part `scale`: sync, queries and a reorg, on a small and on a large chain."""
    small, tenth, large = (int(size * scale) for size in (SMALL, TENTH, LARGE))
    workload, at_once = ChessWorkload(BlockWriter(bench.faucet)), max(2, int(GAMES_AT_ONCE * scale))

    def grow(size: int, at_once: int) -> tuple[str, Usage]:
        progress(f"Building and syncing a chain of {size:,} messages")
        workload.grow_to(size, at_once)
        cost = bench.sync(url := bench.database())
        expect(bench.messages_in(url), workload.messages, "messages")
        return url, cost

    url, _ = grow(max(small, 2 * PLIES + 10), max(1, small // 200))
    few, quick = Snapshot.of(workload, url), _reorg(bench, workload, url, scale)
    _, lesser = grow(tenth, at_once)
    url, greater = grow(large, at_once)
    label = f"for {tenth:,}"
    yield Figure.against(
        f"Sync of {large:,} messages", secs, greater.seconds, lesser.seconds, label
    )
    work = "The worker's memory, with its helpers"
    yield Figure.against(work, mb, greater.megabytes, lesser.megabytes, label)
    yield _size_on_disk(url, workload.messages)
    yield from compare_queries(bench, few, Snapshot.of(workload, url), scale)
    yield from read_rates(bench, workload, url, scale)
    yield _statistics_overhead(bench, workload.messages)
    slow = _reorg(bench, workload, url, scale)
    work = f"A one-block reorg of {_REORG_GAMES} rated endings"
    yield Figure.against(work, ms, slow, quick, f"at {small:,}")


def _reorg(bench: Bench, workload: ChessWorkload, url: str, scale: float) -> float:
    """The block holds the concession and the acceptance of each game."""
    count = max(2, int(_REORG_GAMES * min(1, 10 * scale)))
    games = [workload.game() for _ in range(count)]
    for game in games:
        for raw in islice(game, PLIES + 1):
            workload.writer.add(raw)
    workload.writer.flush()
    endings = [raw for game in games for raw in game]
    workload.messages += count * (PLIES + 3)
    bench.faucet.mine_exactly(endings)
    times = []
    with bench.follower(url) as catch_up:
        for _ in range(_REORGS):
            bench.rpc.call("invalidateblock", bench.rpc.call("getbestblockhash"))
            bench.faucet.mine_exactly(endings)
            times.append(catch_up())
    return statistics.median(times)


def _statistics_overhead(bench: Bench, messages: int) -> Figure:
    """What names, positions and players' statistics cost a sync.

    Two runs of one sync differ by more than that, since the machine's speed drifts. So a sync with
    the statistics and one without take turns, a batch of blocks at a time."""
    progress("Syncing it again, with the statistics and without")
    urls = {kind: bench.database() for kind in ("bare", "whole")}
    seconds: dict[str, float] = {}
    with ExitStack() as exits:
        running = {}
        for kind, url in urls.items():
            running[kind] = exits.enter_context(_pausing(bench, kind, url))
            seconds[kind] = _run_until_pause(running[kind])
        while running:
            kind = min(running, key=seconds.__getitem__)
            if (status := running[kind].process.returncode) is None:
                seconds[kind] += _run_until_pause(running[kind])
            else:
                expect(status, 0, "as the sync's exit status")
                del running[kind]
    for kind, url in urls.items():
        expect(bench.messages_in(url), messages, "messages")
        has_positions = bool(scalar(url, select(exists(CONFIRMED.visits.select()))))
        expect(has_positions, kind == "whole", f"for positions in the {kind} index")
    work = f"Sync of {messages:,} messages with names, positions and players' statistics"
    bare, whole = seconds.values()
    return Figure.against(work, secs, whole, bare, "without them")


@contextmanager
def _pausing(bench: Bench, kind: str, url: str) -> Iterator[Child]:
    with bench.running(kind, url, "regtest.bench.pausing", kind) as child:
        try:
            yield child
        finally:
            if child.process.returncode is None:
                _resume(psutil.Process(child.process.pid))


def _run_until_pause(child: Child) -> float:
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


def _against_electrumx(bench: Bench, work: str, ours: float) -> Iterator[Figure]:
    """ElectrumX is a real indexer in Python. It runs on the benchmark's node, with no peers. `ours`
    is the seconds that our own command took for the whole chain."""
    if not ELECTRUMX.exists():
        progress("Leaving ElectrumX out: `make electrumx` installs it")
        return
    theirs = _electrumx_sync(bench)
    baseline = f"{theirs:.1f} s: ElectrumX 1.20, which indexes every address and verifies nothing"
    yield Figure(f"Our speed against a peer's, on {work}", f"{ours:.1f} s", baseline, theirs / ours)


def _electrumx_sync(bench: Bench) -> float:
    """From its start until its index is on disk. It insists on -txindex, which is not timed."""
    bench.node.stop()
    bench.node.start("-txindex")
    assert bench.node.child
    bench.node.child.wait_until(lambda: bench.rpc.call("getindexinfo")["txindex"]["synced"], 3600)
    done = f"synced to height {bench.rpc.call('getblockcount'):,d}"
    url = bench.node.url.replace("//", f"//{bench.node.cookie.read_text().strip()}@")
    with tempfile.TemporaryDirectory(dir=bench.folder) as folder:
        env = _ELECTRUMX_SETTINGS | {"DAEMON_URL": url, "DB_DIRECTORY": folder, "PATH": os.defpath}
        began = time.perf_counter()
        child = Child("electrumx", Path(folder), [ELECTRUMX], signal.SIGKILL, env=env)
        try:
            child.wait_until(lambda: done in child.log.read_text(), 3600)
            return time.perf_counter() - began
        finally:
            child.stop()
