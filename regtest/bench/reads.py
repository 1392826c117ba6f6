"""How many games the API serves."""

import random
import time
from collections.abc import Callable, Iterator
from functools import partial

import httpx

from api.streams import NDJSON
from regtest.bench import load
from regtest.bench.club import PLIES, Club
from regtest.bench.lab import Figure, Lab, expect, note
from regtest.scribe import Scribe

GAMES = 1200
PAGE = 20

_ROUNDS = 3
_PGN = "application/x-chess-pgn"


def run(lab: Lab, scale: float) -> Iterator[Figure]:
    club, games = Club(Scribe(lab.faucet)), max(PAGE + 4, int(GAMES * scale))
    note(f"Building and syncing a chain of {games:,} games")
    club.play_out(games)
    lab.sync(url := lab.database())
    yield from throughput(lab, club, url, scale)


def throughput(lab: Lab, club: Club, url: str, scale: float) -> Iterator[Figure]:
    """Each rate is the best of a few rounds, which take turns with the baseline's."""
    ids = random.Random(5).sample(club.finished, len(club.finished))
    players = (key.public.hex() for key in club.keys)
    requests = max(load.CONNECTIONS, int(3000 * scale))
    empty = "uvicorn", "regtest.bench.empty:app", "--no-access-log"
    with lab.serving(url) as http, lab.serving(url, *empty) as bare:
        port, games = http.base_url.port or 0, [f"/v1/games/{id.hex()}" for id in ids]
        expect(len(http.get(games[0]).json()["moves"]), PLIES, "moves")
        pages = [f"/v1/games?limit={PAGE}&player={key}" for key in players]
        pages = [path for path in pages if len(http.get(path).json()["items"]) == PAGE]
        expect(bool(pages), True, "for a player with a full page")
        shares = iter([games[at::_ROUNDS] for at in range(_ROUNDS)])
        works: dict[str, Callable[[], float]] = {
            "": partial(load.throughput, bare.base_url.port or 0, ["/healthz"], 4 * requests),
            f"One {PLIES}-ply game, another each time": lambda: load.throughput(
                port, next(shares), requests
            ),
            f"A page of {PAGE} of a player's games": partial(
                load.throughput, port, pages, requests
            ),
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
