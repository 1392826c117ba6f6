"""What a stranger's rejected messages cost a player's wallet."""

import statistics
import time
from collections.abc import Iterator

from indexer.protocol.messages import Type
from regtest.bench.lab import Figure, Lab, expect, ms
from regtest.scribe import Scribe, named_key
from wallet import tables
from wallet.client import IndexClient
from wallet.view import look

_REJECTED = 20_000
_MOVES = 80
_LOOKS = 21


def run(lab: Lab, scale: float) -> Iterator[Figure]:
    first, second, stranger = keys = [named_key(name) for name in ("first", "second", "stranger")]
    scribe, ids, count = Scribe(lab.faucet), [], max(1, int(_REJECTED * scale))
    scribe.fund(keys)
    for _ in range(2):
        [table] = tables.compose(first, "other", [first.public, second.public], {})
        ids.append(head := scribe.write(first, table))
        for ply in range(_MOVES):
            head = scribe.reply((first, second)[ply % 2], Type.TMT, head, b"move")
    for _ in range(count):
        scribe.reply(stranger, Type.TMT, head, b"junk")
    scribe.flush()
    lab.sync(url := lab.database())
    with lab.serving(url) as http:
        index, times = IndexClient(str(http.base_url)), {id: list[float]() for id in ids}
        expect(index.get("/v1/status")["messages"], 2 * (_MOVES + 1) + count, "messages")
        for id in ids * _LOOKS:
            began = time.perf_counter()
            expect(look(index, id).game.plies, _MOVES, "moves")
            times[id].append(time.perf_counter() - began)
    clean, littered = map(statistics.median, times.values())
    work = f"The wallet fetches and referees a game, after {count:,} rejected messages"
    yield Figure(work, ms(littered), f"{ms(clean)} with none", littered / clean)
