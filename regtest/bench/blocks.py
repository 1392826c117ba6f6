"""Sync of blocks like mainnet's."""

import statistics
import time
from collections.abc import Callable, Iterator

from bitcoin.core import CBlock

from indexer.node.scanner import scan
from indexer.store import history
from indexer.store.migrate import migrate
from indexer.worker.connection import session
from indexer.worker.worker import Worker
from regtest.bench import foreign, peer
from regtest.bench.club import Club
from regtest.bench.lab import Figure, Lab, expect, note
from regtest.scribe import Scribe
from wallet.funds.transactions import SATOSHIS

MEGABYTES = 200

_BLOCK_BYTES = 1_400_000
_MESSAGE_EVERY = 25
_REPEATS = 5


def run(lab: Lab, scale: float) -> Iterator[Figure]:
    note("Building blocks like mainnet's")
    club, value = Club(Scribe(lab.faucet)), 20 * SATOSHIS
    game = iter(list(club.game()))
    # The players' profiles, whose change the game spends.
    club.scribe.flush()
    traffic = foreign.traffic((lab.faucet.fund([foreign.SCRIPT], value, coins=1), 1, value))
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
    yield from peer.compare(lab, "those blocks", lab.sync(lab.database()).seconds)
