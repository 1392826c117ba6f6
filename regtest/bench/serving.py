"""How many games the API serves."""

import asyncio
import random
import statistics
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import NamedTuple, Self

import httpx
import psutil
from sqlalchemy import text

from api.streams import NDJSON
from indexer.games.go import Go
from indexer.games.rules import IllegalMove
from indexer.protocol.messages import Message, Protocol, Type
from indexer.worker.connection import session
from regtest.bench.harness import (
    CONNECTIONS,
    Bench,
    Figure,
    expect,
    latencies,
    ms,
    p95,
    progress,
    raw_request,
    throughput,
)
from regtest.bench.workloads import FOREIGN_SCRIPT, PLIES, ChessWorkload, foreign_spend, terms
from regtest.faucet import BlockWriter, named_key, table_message
from regtest.process import HOST

GAMES = 1200
PAGE = 20

_ROUNDS = 3
_PGN = "application/x-chess-pgn"


def reads(lab: Bench, scale: float) -> Iterator[Figure]:
    club, games = ChessWorkload(BlockWriter(lab.faucet)), max(PAGE + 4, int(GAMES * scale))
    progress(f"Building and syncing a chain of {games:,} games")
    club.play_out(games)
    lab.sync(url := lab.database())
    yield from read_rates(lab, club, url, scale)


def read_rates(lab: Bench, club: ChessWorkload, url: str, scale: float) -> Iterator[Figure]:
    """Each rate is the best of a few rounds, which take turns with the baseline's."""
    ids = random.Random(5).sample(club.finished, len(club.finished))
    players = (key.public.hex() for key in club.keys)
    requests = max(CONNECTIONS, int(3000 * scale))
    empty = "uvicorn", "regtest.bench.empty:app", "--no-access-log"
    with lab.serving(url) as http, lab.serving(url, *empty) as bare:
        port, games = http.base_url.port or 0, [f"/v1/games/{id.hex()}" for id in ids]
        expect(len(http.get(games[0]).json()["moves"]), PLIES, "moves")
        pages = [f"/v1/games?limit={PAGE}&player={key}" for key in players]
        pages = [path for path in pages if len(http.get(path).json()["items"]) == PAGE]
        expect(bool(pages), True, "for a player with a full page")
        shares = iter([games[at::_ROUNDS] for at in range(_ROUNDS)])
        works: dict[str, Callable[[], float]] = {
            "": partial(throughput, bare.base_url.port or 0, ["/healthz"], 4 * requests),
            f"One {PLIES}-ply game, another each time": lambda: throughput(
                port, next(shares), requests
            ),
            f"A page of {PAGE} of a player's games": partial(throughput, port, pages, requests),
            "A game in an NDJSON export": partial(_export, http, NDJSON, b'{"id":', len(ids)),
            "A game in a PGN export": partial(_export, http, _PGN, b"[Event ", len(ids)),
        }
        rounds = [{name: work() for name, work in works.items()} for _ in range(_ROUNDS)]
    best = {name: max(rates[name] for rates in rounds) for name in works}
    nothing = best.pop("")
    baseline = f"{nothing:,.0f} a second: an empty route"
    for name, rate in best.items():
        work = f"{name}, at {club.messages:,} messages"
        yield Figure(work, f"{rate:,.0f} a second", baseline, rate / nothing)


def _export(http: httpx.Client, media_type: str, mark: bytes, games: int) -> float:
    """Games a second."""
    began = time.perf_counter()
    body = http.get("/v1/games?status=finished", headers={"Accept": media_type}).content
    seconds = time.perf_counter() - began
    expect(min(body.count(mark), games), games, "games in the export")
    return body.count(mark) / seconds


class Snapshot(NamedTuple):
    """An index of the club's chain as it was at some time."""

    url: str
    messages: int
    games: list[bytes]

    @classmethod
    def of(cls, club: ChessWorkload, url: str) -> Self:
        return cls(url, club.messages, list(club.finished))


def compare_queries(lab: Bench, few: Snapshot, many: Snapshot, scale: float) -> Iterator[Figure]:
    """Each figure is the best of a few rounds, in which the two indexes take turns."""
    for subject in (few, many):
        with session(subject.url) as connection, connection.begin():
            # As autovacuum does within a minute of a sync.
            connection.execute(text("ANALYZE"))
    samples = max(2, int(60 * scale))
    with lab.serving(few.url) as small, lab.serving(many.url) as large:
        (had, at_first), (has, now) = _questions(small, few), _questions(large, many)
        yield Figure("The regular's games", f"{has:,}", f"{had:,} at {few.messages:,}")
        for name in now:
            rounds = [
                [
                    p95(latencies(http.base_url.port or 0, dice.choices(paths, k=samples)))
                    for http, paths in ((small, at_first[name]), (large, now[name]))
                ]
                for dice in map(random.Random, range(_ROUNDS))
            ]
            base, taken = map(min, zip(*rounds, strict=True))
            yield Figure(
                f"p95 of {name}", ms(taken), f"{ms(base)} at {few.messages:,}", taken / base
            )


def _questions(http: httpx.Client, subject: Snapshot) -> tuple[int, dict[str, list[str]]]:
    """How many games the regular has, and the paths for each question."""
    depth, cursor = http.get("/v1/status").json()["games"] * 3 // 4, ""
    while depth > 0:
        page = http.get("/v1/games", params={"limit": min(depth, 1000), "cursor": cursor})
        depth, cursor = depth - 1000, page.json()["next_cursor"] or ""
    game = http.get(f"/v1/games/{subject.games[0].hex()}").json()
    regular, member = (player["key"] for player in game["players"])
    line = [move["move"] for move in game["moves"]]
    start, early, middle, deep = (
        http.get("/v1/positions", params={"moves": ",".join(line[:ply])}).json()["position"]
        for ply in (0, 4, 10, 20)
    )
    ids = ",".join(id.hex() for id in subject.games[:PAGE])

    def url(path: str, **params: str | int) -> str:
        return str(httpx.URL(f"/v1/{path}", params=params))

    def games(limit: int = PAGE, **params: str | int) -> str:
        return url("games", limit=limit, **params)

    # Where the small index could not fill a page, both are asked for one game.
    questions = {
        "the regular's games": games(player=regular),
        "a deep cursor page": games(cursor=cursor),
        "the leaderboard": url("leaderboard", limit=PAGE),
        "the established players": url("leaderboard", limit=1, established="true"),
        "players by name": url("players", limit=PAGE, name="memb"),
        "the regular's page": url(f"players/{regular}"),
        "the regular against a member": url(f"players/{regular}/vs/{member}"),
        "the opening position": url("positions"),
        "the regular's opening position": url("positions", player=regular),
        "a member's opening position": url("positions", player=member),
        "a position at ply 4": url("positions", position=early),
        "a position at ply 10": url("positions", position=middle),
        "a position at ply 20": url("positions", position=deep),
        "games by `position`, the first": games(position=start),
        "games by `position` at ply 20, the regular's": games(1, position=deep, player=regular),
        "games by `moves`": games(1, moves=",".join(line[:2])),
        "games by `eco`": games(1, eco=(game["opening"] or {"eco": "A00"})["eco"]),
        "games by `seat` and `result`, the regular's": games(player=regular, seat=0, result="win"),
        "games by `result` that the regular never had": games(player=regular, result="draw"),
        "games by an `ending` that none has": games(ending="timeout"),
        "games by a `min_rating` that none has": games(min_rating=3000),
        "games by `min_plies` and `max_plies`": games(min_plies=70, max_plies=90),
        "games by a `min_plies` that none has": games(min_plies=200),
        "games by `ids`": games(ids=ids),
        "games by `order=oldest`": games(order="oldest"),
    }
    played = http.get(url(f"players/{regular}")).json()["record"]["games"]
    each_game = {"one game": [f"/v1/games/{id.hex()}" for id in subject.games]}
    return played, each_game | {name: [path] for name, path in questions.items()}


LONG_GAME, SHORT_GAME = 2000, 10
LISTENERS = 500
CROWD = 50_000

_SAMPLES = 31
_FEE = 400


class GoGame:
    """Random legal moves under superko, the rule that has the most to remember."""

    def __init__(self, scribe: BlockWriter, moves: int) -> None:
        self._scribe, self._dice = scribe, random.Random(moves)
        self.keys = [named_key(f"go {moves} {seat}") for seat in range(2)]
        scribe.fund(self.keys)
        self._position = Go.start(2, {"ko": "superko"}, "")
        stt = table_message(self.keys[0], terms("go", self.keys, ko="superko"))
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


def live(lab: Bench, scale: float) -> Iterator[Figure]:
    progress("Playing Go")
    scribe, url = BlockWriter(lab.faucet, _FEE), lab.database()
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
        progress("Crowding the mempool")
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
    lab: Bench, http: httpx.Client, game: GoGame, samples: int, mine: bool = True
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


async def _heard(lab: Bench, port: int, game: GoGame, listeners: int, samples: int) -> list[float]:
    """A listener that missed a move would run into the time limit, and fail the run."""
    streams, delays = [], []
    async with asyncio.timeout(300):
        for _ in range(listeners):
            reader, writer = await asyncio.open_connection(HOST, port)
            writer.write(raw_request(f"/v1/events?game={game.id.hex()}"))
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


def _crowd(lab: Bench, count: int) -> int:
    dice, fan, value = random.Random(4), 100, 5000
    roots = -(-count // fan)
    funding = lab.faucet.fund([FOREIGN_SCRIPT], roots * (fan + 1) * value, coins=roots)
    fans = [
        foreign_spend(dice, [(funding, at + 1, (fan + 1) * value)], [FOREIGN_SCRIPT] * fan, value)
        for at in range(roots)
    ]
    for start in range(0, roots, 200):
        lab.faucet.mine_exactly([raw for _, raw in fans[start : start + 200]])
    for txid, _ in fans:
        spends = (foreign_spend(dice, [(txid, at + 1, value)], [], 0, _FEE) for at in range(fan))
        lab.rpc.batch("sendrawtransaction", ([raw.hex()] for _, raw in spends))
    expect(lab.rpc.call("getmempoolinfo")["size"], roots * fan, "transactions in the mempool")
    return roots * fan
