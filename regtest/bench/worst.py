"""The worst that a block can cost, for each of its bytes."""

from collections import Counter
from collections.abc import Callable, Iterator
from itertools import islice

from sqlalchemy import func, select

from indexer.protocol.messages import Message, Protocol, Type
from indexer.store.tables import CONFIRMED
from indexer.worker.connection import session
from regtest.bench.club import Club, terms
from regtest.bench.lab import Figure, Lab, expect, note
from regtest.bench.live import GoGame
from regtest.scribe import Scribe, named_key, table

MESSAGES = 2400
PARTS = 1000

Load = tuple[list[list[bytes]], dict[str | None, int]]
"""The transactions of each block in turn, and their rejections."""

Attack = Callable[[Scribe, int], Load]
"""Mines what it needs beforehand."""


def run(lab: Lab, scale: float) -> Iterator[Figure]:
    note("Building hostile blocks")
    url, scribe = lab.database(), Scribe(lab.faucet)
    attacks: list[tuple[str, Attack, int]] = [
        ("{:,} honest chess messages", _honest, MESSAGES),
        ("{:,} waiting messages released at once", _released, MESSAGES),
        ("{:,} illegal replies to a long Go game", _bad_replies, MESSAGES),
        ("{:,} bad signatures at a 16-seat table", _bad_signatures, MESSAGES),
        ("Conditions in {:,} STCs", _many_parts, PARTS),
    ]
    costs = []
    with lab.follower(url) as catch_up:
        for work, attack, full in attacks:
            half, whole = (
                _cost(lab, url, catch_up, attack, scribe, max(10, int(full * scale) // share))
                for share in (2, 1)
            )
            costs.append(whole)
            yield Figure(
                work.format(max(10, int(full * scale))),
                f"{whole:.2f} s a megabyte",
                f"{costs[0]:.2f} for honest ones; {half:.2f} for half as many",
                whole / costs[0],
            )


def _cost(
    lab: Lab, url: str, catch_up: Callable[[], float], attack: Attack, scribe: Scribe, count: int
) -> float:
    blocks, rejections = attack(scribe, count)
    catch_up()
    before, seconds = _rejections(url), 0.0
    for block in blocks:
        lab.faucet.mine_exactly(block)
        seconds += catch_up()
    expect(_rejections(url) - before, Counter(rejections), "rejections")
    return seconds * 1e6 / sum(len(raw) for block in blocks for raw in block)


def _rejections(url: str) -> Counter[str | None]:
    c = CONFIRMED.messages.c
    query = select(c.reason, func.count()).where(c.status != "accepted").group_by(c.reason)
    with session(url) as connection:
        return Counter({row[0]: row[1] for row in connection.execute(query)})


def _honest(scribe: Scribe, count: int) -> Load:
    club, raws = Club(scribe), list[bytes]()
    while len(raws) < count:
        raws += islice(club.game(), count - len(raws))
    # The players' profiles, whose change the games spend.
    scribe.flush()
    return [raws], {}


def _released(scribe: Scribe, count: int) -> Load:
    host, player = named_key("host"), named_key("lone player")
    scribe.fund([host, player])
    head, raw = scribe.sign(host, table(host, terms("patience", [player])))
    raws = [raw]
    for _ in range(count):
        head, raw = scribe.sign(player, Message(Protocol.PLAY, Type.TMT, head, b"card"))
        raws.append(raw)
    return [raws[1:], raws[:1]], {}


def _bad_replies(scribe: Scribe, count: int) -> Load:
    game = GoGame(scribe, count // 2 * 2)
    reply = Message(Protocol.PLAY, Type.TMT, game.head, b";B[zz]")
    return [[scribe.sign(game.keys[0], reply)[1] for _ in range(count)]], {"illegal-move": count}


def _bad_signatures(scribe: Scribe, count: int) -> Load:
    outsider, seats = named_key("outsider"), [named_key(f"seat {seat}") for seat in range(16)]
    scribe.fund([outsider])
    reply = Message(
        Protocol.PLAY, Type.TMT, scribe.write(outsider, table(outsider, terms("x", seats)))
    )
    scribe.flush()
    return [[scribe.sign(outsider, reply)[1] for _ in range(count)]], {"bad-signature": count}


def _many_parts(scribe: Scribe, count: int) -> Load:
    host = named_key("host")
    scribe.fund([host])
    text = terms("patience", [host], filler=[[]] * (62 * count))
    size = -(-len(text) // (count + 1))
    head, raw = scribe.sign(host, table(host, text[:size]))
    raws = [raw]
    for at in range(size, len(text), size):
        head, raw = scribe.sign(host, Message(Protocol.PLAY, Type.STC, head, text[at : at + size]))
        raws.append(raw)
    return [raws], {}
