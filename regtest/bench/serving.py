"""The API's speed: games a second (`reads`), queries on a small and a large index, and how soon a
move is seen (`live`)."""

import asyncio
import random
import statistics
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple, Self, TypeVar

import httpx
import psutil
from sqlalchemy import text

from api.streams import NDJSON
from indexer.models import Explored, Game, GameSummary, Model, Page, Player, Status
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
from regtest.bench.workloads import FOREIGN_SCRIPT, PLIES, ChessWorkload, GoGame, foreign_spend
from regtest.faucet import BlockWriter
from regtest.process import HOST

M = TypeVar("M", bound=Model)

GAMES = 1200
PAGE = 20

_ROUNDS = 3
_PGN = "application/x-chess-pgn"

LONG_GAME, SHORT_GAME = 2000, 10
LISTENERS = 500
CROWD = 50_000

_SAMPLES = 31
_FEE = 400


def reads(bench: Bench, scale: float) -> Iterator[Figure]:
    workload, games = ChessWorkload(BlockWriter(bench.faucet)), max(PAGE + 4, int(GAMES * scale))
    progress(f"Building and syncing a chain of {games:,} games")
    workload.play_out(games)
    bench.sync(url := bench.database())
    yield from read_rates(bench, workload, url, scale)


def read_rates(bench: Bench, workload: ChessWorkload, url: str, scale: float) -> Iterator[Figure]:
    """Each rate is the best of a few rounds, which take turns with the baseline's."""
    ids = random.Random(5).sample(workload.finished, len(workload.finished))
    players = (key.public.hex() for key in workload.keys)
    requests = max(CONNECTIONS, int(3000 * scale))
    empty = "uvicorn", "regtest.bench.empty:app", "--no-access-log"
    with bench.serving(url) as http, bench.serving(url, *empty) as bare:
        port, games = http.base_url.port or 0, [f"/v1/games/{id.hex()}" for id in ids]
        expect(len(_ask(http, Game, games[0]).moves), PLIES, "moves")
        pages = [f"/v1/games?limit={PAGE}&player={key}" for key in players]
        pages = [path for path in pages if len(_ask(http, Page[GameSummary], path).items) == PAGE]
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
        work = f"{name}, at {workload.messages:,} messages"
        yield Figure(work, f"{rate:,.0f} a second", baseline, rate / nothing)


def _export(http: httpx.Client, media_type: str, mark: bytes, games: int) -> float:
    """Games a second."""
    began = time.perf_counter()
    body = http.get("/v1/games?status=finished", headers={"Accept": media_type}).content
    seconds = time.perf_counter() - began
    expect(min(body.count(mark), games), games, "games in the export")
    return body.count(mark) / seconds


class Snapshot(NamedTuple):
    """An index of the workload's chain as it was at some time."""

    url: str
    messages: int
    games: list[bytes]

    @classmethod
    def of(cls, workload: ChessWorkload, url: str) -> Self:
        return cls(url, workload.messages, list(workload.finished))


def compare_queries(bench: Bench, few: Snapshot, many: Snapshot, scale: float) -> Iterator[Figure]:
    """Each figure is the best of a few rounds, in which the two indexes take turns."""
    for snapshot in (few, many):
        with session(snapshot.url) as connection, connection.begin():
            # As autovacuum does within a minute of a sync.
            connection.execute(text("ANALYZE"))
    samples = max(2, int(60 * scale))
    with bench.serving(few.url) as small, bench.serving(many.url) as large:
        (had, at_first), (has, now) = _queries(small, few), _queries(large, many)
        yield Figure("The regular's games", f"{has:,}", f"{had:,} at {few.messages:,}")
        for name in now:
            rounds = [
                [
                    p95(latencies(http.base_url.port or 0, rng.choices(paths, k=samples)))
                    for http, paths in ((small, at_first[name]), (large, now[name]))
                ]
                for rng in map(random.Random, range(_ROUNDS))
            ]
            base, taken = map(min, zip(*rounds, strict=True))
            yield Figure.against(f"p95 of {name}", ms, taken, base, f"at {few.messages:,}")


def _queries(http: httpx.Client, snapshot: Snapshot) -> tuple[int, dict[str, list[str]]]:
    """How many games the most active player (the regular) has, and the paths for each query."""
    depth, cursor = _ask(http, Status, "/v1/status").games * 3 // 4, ""
    while depth > 0:
        page = _ask(http, Page[GameSummary], "/v1/games", limit=min(depth, 1000), cursor=cursor)
        depth, cursor = depth - 1000, page.next_cursor or ""
    game = _ask(http, Game, f"/v1/games/{snapshot.games[0].hex()}")
    regular, member = (player.key for player in game.players)
    line = [move.move or "" for move in game.moves]
    start, early, middle, deep = (
        _ask(http, Explored, "/v1/positions", moves=",".join(line[:ply])).position or ""
        for ply in (0, 4, 10, 20)
    )
    ids = ",".join(id.hex() for id in snapshot.games[:PAGE])

    def url(path: str, **params: str | int) -> str:
        return str(httpx.URL(f"/v1/{path}", params=params))

    def games(limit: int = PAGE, **params: str | int) -> str:
        return url("games", limit=limit, **params)

    # Where the small index could not fill a page, both are asked for one game.
    queries = {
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
        "games by `eco`": games(1, eco=game.opening.eco if game.opening else "A00"),
        "games by `seat` and `result`, the regular's": games(player=regular, seat=0, result="win"),
        "games by `result` that the regular never had": games(player=regular, result="draw"),
        "games by an `ending` that none has": games(ending="timeout"),
        "games by a `min_rating` that none has": games(min_rating=3000),
        "games by `min_plies` and `max_plies`": games(min_plies=70, max_plies=90),
        "games by a `min_plies` that none has": games(min_plies=200),
        "games by `ids`": games(ids=ids),
        "games by `order=oldest`": games(order="oldest"),
    }
    played = _ask(http, Player, url(f"players/{regular}")).record.games
    each_game = {"one game": [f"/v1/games/{id.hex()}" for id in snapshot.games]}
    return played, each_game | {name: [path] for name, path in queries.items()}


def live(bench: Bench, scale: float) -> Iterator[Figure]:
    """How soon a move is seen: in a long game, by many listeners, and in a crowded mempool."""
    progress("Playing Go")
    writer, url = BlockWriter(bench.faucet, _FEE), bench.database()
    moves, samples = max(20, int(LONG_GAME * scale)), max(3, int(_SAMPLES * scale))
    long, short = GoGame(writer, moves), GoGame(writer, SHORT_GAME)
    times: dict[GoGame, list[float]] = {long: [], short: []}
    with bench.follower(url) as catch_up:
        for game in [long, short] * samples:
            time.sleep(0.02)
            bench.rpc.call("sendrawtransaction", game.move().hex())
            unmined = catch_up()
            bench.faucet.mine()
            times[game].append(unmined + catch_up())
    slow, quick = statistics.median(times[long]), statistics.median(times[short])
    work = f"The worker's time for a new move in a {moves:,}-move Go game, unmined then mined"
    yield Figure.against(work, ms, slow, quick, f"in a {SHORT_GAME}-move game")

    with bench.running("worker", url, "indexer", "run") as worker, bench.serving(url) as http:
        worker.wait_until(lambda: http.get("/readyz").is_success)
        expect(_ask(http, Game, f"/v1/games/{long.id.hex()}").plies, moves + samples, "moves")
        yield _latency(
            "A move, until the API shows it", _delays_until_shown(bench, http, short, samples)
        )
        listeners = max(2, int(LISTENERS * scale))
        heard = asyncio.run(
            _delays_until_heard(bench, http.base_url.port or 0, short, listeners, samples)
        )
        yield _latency(f"A move, until all of {listeners} listeners have it", heard)

        process = psutil.Process(worker.process.pid)
        idle = _cpu_share(process, 5 * scale)
        progress("Crowding the mempool")
        crowd = _crowd_mempool(bench, max(100, int(CROWD * scale)))
        while _cpu_share(process, max(0.5, 5 * scale)) > 0.5:
            worker.check()
        busy = _cpu_share(process, 20 * scale)
        work = f"with {crowd:,} foreign transactions in the mempool"
        yield Figure(f"The idle worker's CPU {work}", f"{busy:.1%}", f"{idle:.1%} with none")
        delays = _delays_until_shown(bench, http, short, min(samples, 21), mine=False)
        yield _latency(f"A move, until the API shows it, {work}", delays)


def _latency(work: str, delays: list[float]) -> Figure:
    median = statistics.median(delays)
    return Figure(work, f"median {ms(median)}, worst {ms(max(delays))}")


def _delays_until_shown(
    bench: Bench, http: httpx.Client, game: GoGame, samples: int, mine: bool = True
) -> list[float]:
    delays = []
    for _ in range(samples):
        # At no fixed point of the worker's polling, and after a think, as between people.
        time.sleep(random.uniform(0.1, 0.2) if mine else random.uniform(0.5, 1))
        raw, began = game.move(), time.perf_counter()
        bench.rpc.call("sendrawtransaction", raw.hex())
        while not http.get(f"/v1/messages/{game.head.hex()}").is_success:
            expect(time.perf_counter() - began < 60, True, "for a move that shows in time")
            time.sleep(0.003)
        delays.append(time.perf_counter() - began)
    if mine:
        bench.faucet.mine()
    return delays


async def _delays_until_heard(
    bench: Bench, port: int, game: GoGame, listeners: int, samples: int
) -> list[float]:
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
            bench.rpc.call("sendrawtransaction", raw.hex())
            for reader, _ in streams:
                await reader.readuntil(game.head.hex().encode())
            delays.append(time.perf_counter() - began)
    for _, writer in streams:
        writer.close()
    bench.faucet.mine()
    return delays


def _cpu_share(process: psutil.Process, seconds: float) -> float:
    return process.cpu_percent(interval=max(seconds, 0.2)) / 100


def _crowd_mempool(bench: Bench, count: int) -> int:
    rng, fan, value = random.Random(4), 100, 5000
    roots = -(-count // fan)
    funding = bench.faucet.fund([FOREIGN_SCRIPT], roots * (fan + 1) * value, coins=roots)
    fans = [
        foreign_spend(rng, [(funding, at + 1, (fan + 1) * value)], [FOREIGN_SCRIPT] * fan, value)
        for at in range(roots)
    ]
    for start in range(0, roots, 200):
        bench.faucet.mine_exactly([raw for _, raw in fans[start : start + 200]])
    for txid, _ in fans:
        spends = (foreign_spend(rng, [(txid, at + 1, value)], [], 0, _FEE) for at in range(fan))
        bench.rpc.batch("sendrawtransaction", ([raw.hex()] for _, raw in spends))
    expect(bench.rpc.call("getmempoolinfo")["size"], roots * fan, "transactions in the mempool")
    return roots * fan


def _ask(http: httpx.Client, model: type[M], path: str, **params: str | int) -> M:
    return model.model_validate_json(http.get(path, params=params or None).content)
