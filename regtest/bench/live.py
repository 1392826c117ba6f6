"""How soon a move is seen: in a long game, by many listeners, and in a crowded mempool."""

import asyncio
import random
import statistics
import time
from collections.abc import Iterator
from contextlib import suppress

import httpx
import psutil

from indexer.games.go import Go
from indexer.games.rules import IllegalMove
from indexer.protocol.messages import Message, Protocol, Type
from regtest.bench import foreign, load
from regtest.bench.club import terms
from regtest.bench.lab import Figure, Lab, expect, ms, note
from regtest.process import HOST
from regtest.scribe import Scribe, named_key, table

LONG_GAME, SHORT_GAME = 2000, 10
LISTENERS = 500
CROWD = 50_000

_SAMPLES = 31
_FEE = 400


class GoGame:
    """Random legal moves under superko, the rule that has the most to remember."""

    def __init__(self, scribe: Scribe, moves: int) -> None:
        self._scribe, self._dice = scribe, random.Random(moves)
        self.keys = [named_key(f"go {moves} {seat}") for seat in range(2)]
        scribe.fund(self.keys)
        self._position = Go.start(2, {"ko": "superko"}, "")
        stt = table(self.keys[0], terms("go", self.keys, ko="superko"))
        self.id = self.head = scribe.write(self.keys[0], stt)
        for _ in range(moves):
            scribe.add(self.move())
        scribe.flush()

    def move(self) -> bytes:
        position = self._position
        points = (position.goban.name(at) for at in self._dice.sample(range(361), 361))
        for typed in (*points, "pass"):
            with suppress(IllegalMove):
                self._position = position.play(data := position.read(typed))
                break
        message = Message(Protocol.PLAY, Type.TMT, self.head, data)
        self.head, raw = self._scribe.sign(self.keys[position.turn], message)
        return raw


def run(lab: Lab, scale: float) -> Iterator[Figure]:
    note("Playing Go")
    scribe, url = Scribe(lab.faucet, _FEE), lab.database()
    moves, samples = max(20, int(LONG_GAME * scale)), max(3, int(_SAMPLES * scale))
    long, short = GoGame(scribe, moves), GoGame(scribe, SHORT_GAME)
    times: dict[GoGame, list[float]] = {long: [], short: []}
    with lab.follower(url) as catch_up:
        for game in [long, short] * samples:
            time.sleep(0.02)
            lab.rpc.call("sendrawtransaction", game.move().hex())
            unmined = catch_up()
            lab.faucet.mine()
            times[game].append(unmined + catch_up())
    slow, quick = statistics.median(times[long]), statistics.median(times[short])
    yield Figure(
        f"The worker's time for a new move in a {moves:,}-move Go game, unmined then mined",
        *(ms(slow), f"{ms(quick)} in a {SHORT_GAME}-move game", slow / quick),
    )

    with lab.running("worker", url, "indexer", "run") as worker, lab.serving(url) as http:
        worker.wait_until(lambda: http.get("/readyz").is_success)
        expect(http.get(f"/v1/games/{long.id.hex()}").json()["plies"], moves + samples, "moves")
        yield _latency("A move, until the API shows it", _shown(lab, http, short, samples))
        listeners = max(2, int(LISTENERS * scale))
        heard = asyncio.run(_heard(lab, http.base_url.port or 0, short, listeners, samples))
        yield _latency(f"A move, until all of {listeners} listeners have it", heard)

        process = psutil.Process(worker.process.pid)
        idle = _cpu_share(process, 5 * scale)
        note("Crowding the mempool")
        crowd = _crowd(lab, max(100, int(CROWD * scale)))
        while _cpu_share(process, max(0.5, 5 * scale)) > 0.5:
            worker.check()
        busy = _cpu_share(process, 20 * scale)
        work = f"with {crowd:,} foreign transactions in the mempool"
        yield Figure(f"The idle worker's CPU {work}", f"{busy:.1%}", f"{idle:.1%} with none")
        delays = _shown(lab, http, short, min(samples, 21), mine=False)
        yield _latency(f"A move, until the API shows it, {work}", delays)


def _latency(work: str, delays: list[float]) -> Figure:
    median = statistics.median(delays)
    return Figure(work, f"median {ms(median)}, worst {ms(max(delays))}")


def _shown(
    lab: Lab, http: httpx.Client, game: GoGame, samples: int, mine: bool = True
) -> list[float]:
    delays = []
    for _ in range(samples):
        # At no fixed point of the worker's polling, and after a think, as between people.
        time.sleep(random.uniform(0.1, 0.2) if mine else random.uniform(0.5, 1))
        raw, began = game.move(), time.perf_counter()
        lab.rpc.call("sendrawtransaction", raw.hex())
        while not http.get(f"/v1/messages/{game.head.hex()}").is_success:
            expect(time.perf_counter() - began < 60, True, "for a move that shows in time")
            time.sleep(0.003)
        delays.append(time.perf_counter() - began)
    if mine:
        lab.faucet.mine()
    return delays


async def _heard(lab: Lab, port: int, game: GoGame, listeners: int, samples: int) -> list[float]:
    """A listener that missed a move would run into the time limit, and fail the run."""
    streams, delays = [], []
    async with asyncio.timeout(300):
        for _ in range(listeners):
            reader, writer = await asyncio.open_connection(HOST, port)
            writer.write(load.request(f"/v1/events?game={game.id.hex()}"))
            await reader.readuntil(b"event: ready")
            streams.append((reader, writer))
        for _ in range(samples):
            await asyncio.sleep(random.uniform(0.1, 0.2))
            raw, began = game.move(), time.perf_counter()
            lab.rpc.call("sendrawtransaction", raw.hex())
            for reader, _ in streams:
                await reader.readuntil(game.head.hex().encode())
            delays.append(time.perf_counter() - began)
    for _, writer in streams:
        writer.close()
    lab.faucet.mine()
    return delays


def _cpu_share(process: psutil.Process, seconds: float) -> float:
    return process.cpu_percent(interval=max(seconds, 0.2)) / 100


def _crowd(lab: Lab, count: int) -> int:
    dice, fan, value = random.Random(4), 100, 5000
    roots = -(-count // fan)
    funding = lab.faucet.fund([foreign.SCRIPT], roots * (fan + 1) * value, coins=roots)
    fans = [
        foreign.spend(dice, [(funding, at + 1, (fan + 1) * value)], [foreign.SCRIPT] * fan, value)
        for at in range(roots)
    ]
    for start in range(0, roots, 200):
        lab.faucet.mine_exactly([raw for _, raw in fans[start : start + 200]])
    for txid, _ in fans:
        spends = (foreign.spend(dice, [(txid, at + 1, value)], [], 0, _FEE) for at in range(fan))
        lab.rpc.batch("sendrawtransaction", ([raw.hex()] for _, raw in spends))
    expect(lab.rpc.call("getmempoolinfo")["size"], roots * fan, "transactions in the mempool")
    return roots * fan
