"""Whether the API's answers slow down as the index grows."""

import random
from collections.abc import Iterator
from typing import NamedTuple

import httpx
from sqlalchemy import text

from indexer.worker.connection import session
from regtest.bench import load
from regtest.bench.club import Club
from regtest.bench.lab import Figure, Lab, ms
from regtest.bench.reads import PAGE

_ROUNDS = 3


class Subject(NamedTuple):
    """An index of the club's chain as it was at some time."""

    url: str
    messages: int
    games: list[bytes]

    @classmethod
    def of(cls, club: Club, url: str) -> "Subject":
        return cls(url, club.messages, list(club.finished))


def compare(lab: Lab, few: Subject, many: Subject, scale: float) -> Iterator[Figure]:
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
                    load.p95(
                        load.latencies(http.base_url.port or 0, dice.choices(paths, k=samples))
                    )
                    for http, paths in ((small, at_first[name]), (large, now[name]))
                ]
                for dice in map(random.Random, range(_ROUNDS))
            ]
            base, taken = map(min, zip(*rounds, strict=True))
            yield Figure(
                f"p95 of {name}", ms(taken), f"{ms(base)} at {few.messages:,}", taken / base
            )


def _questions(http: httpx.Client, subject: Subject) -> tuple[int, dict[str, list[str]]]:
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
