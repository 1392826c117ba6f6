"""What abuse costs: the worker (`worst`, `floods`), the API (`pages`) and a wallet
(`strangers`)."""

import socket
import statistics
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from itertools import islice

import psutil
from sqlalchemy import func, select

from indexer import models
from indexer.node import mempool
from indexer.protocol.messages import Message, Protocol, Type
from indexer.store.tables import CONFIRMED, PENDING, Layer
from indexer.worker.connection import session
from regtest.bench.harness import Bench, Figure, expect, mb, ms, progress, raw_request, scalar, secs
from regtest.bench.workloads import ChessWorkload, GoGame, conditions
from regtest.faucet import BlockWriter, named_key, table_message
from regtest.process import HOST
from wallet import tables
from wallet.client import IndexClient
from wallet.funds.transactions import Coin, message_outputs, spend
from wallet.view import look

HOSTILE_MESSAGES = 2400
PARTS = 1000

Load = tuple[list[list[bytes]], dict[str | None, int]]
"""The transactions of each block in turn, and their rejections."""

Attack = Callable[[BlockWriter, int], Load]
"""Mines what it needs beforehand, and returns the blocks that are to be timed."""


def worst(bench: Bench, scale: float) -> Iterator[Figure]:
    """The worst that a block can cost, for each of its bytes."""
    progress("Building hostile blocks")
    url, writer = bench.database(), BlockWriter(bench.faucet)
    attacks: list[tuple[str, Attack, int]] = [
        ("{:,} honest chess messages", _honest, HOSTILE_MESSAGES),
        ("{:,} waiting messages released at once", _released, HOSTILE_MESSAGES),
        ("{:,} illegal replies to a long Go game", _bad_replies, HOSTILE_MESSAGES),
        ("{:,} bad signatures at a 16-seat table", _bad_signatures, HOSTILE_MESSAGES),
        ("Conditions in {:,} STCs", _many_parts, PARTS),
    ]
    costs = []
    with bench.follower(url) as catch_up:
        for work, attack, full in attacks:
            half, whole = (
                _cost(bench, url, catch_up, attack, writer, max(10, int(full * scale) // share))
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
    bench: Bench,
    url: str,
    catch_up: Callable[[], float],
    attack: Attack,
    writer: BlockWriter,
    count: int,
) -> float:
    blocks, rejections = attack(writer, count)
    catch_up()
    before, seconds = _rejections(url), 0.0
    for block in blocks:
        bench.faucet.mine_exactly(block)
        seconds += catch_up()
    expect(_rejections(url) - before, Counter(rejections), "rejections")
    return seconds * 1e6 / sum(len(raw) for block in blocks for raw in block)


def _rejections(url: str) -> Counter[str | None]:
    c = CONFIRMED.messages.c
    query = select(c.reason, func.count()).where(c.status != "accepted").group_by(c.reason)
    with session(url) as connection:
        return Counter({row[0]: row[1] for row in connection.execute(query)})


def _honest(writer: BlockWriter, count: int) -> Load:
    workload, raws = ChessWorkload(writer), list[bytes]()
    while len(raws) < count:
        raws += islice(workload.game(), count - len(raws))
    # The players' profiles, whose change the games spend.
    writer.flush()
    return [raws], {}


def _released(writer: BlockWriter, count: int) -> Load:
    host, player = named_key("host"), named_key("lone player")
    writer.fund([host, player])
    stt = table_message(host, conditions("patience", [player]))
    raws = writer.sign_game(host, stt, [(player, Type.TMT, b"card")] * count)
    return [raws[1:], raws[:1]], {}


def _bad_replies(writer: BlockWriter, count: int) -> Load:
    game = GoGame(writer, count // 2 * 2)
    reply = Message(Protocol.PLAY, Type.TMT, game.head, b";B[zz]")
    return [[writer.sign(game.keys[0], reply)[1] for _ in range(count)]], {"illegal-move": count}


def _bad_signatures(writer: BlockWriter, count: int) -> Load:
    outsider, seats = named_key("outsider"), [named_key(f"seat {seat}") for seat in range(16)]
    writer.fund([outsider])
    reply = Message(
        Protocol.PLAY,
        Type.TMT,
        writer.write(outsider, table_message(outsider, conditions("x", seats))),
    )
    writer.flush()
    return [[writer.sign(outsider, reply)[1] for _ in range(count)]], {"bad-signature": count}


def _many_parts(writer: BlockWriter, count: int) -> Load:
    host = named_key("host")
    writer.fund([host])
    text = conditions("patience", [host], filler=[[]] * (62 * count))
    size = -(-len(text) // (count + 1))
    parts = ((host, Type.STC, text[at : at + size]) for at in range(size, len(text), size))
    return [writer.sign_game(host, table_message(host, text[:size]), parts)], {}


WAITING = 100_000

_FEE = 500
_CHAIN = 25
_SAMPLES = 7


def floods(bench: Bench, scale: float) -> Iterator[Figure]:
    """What a stranger's waiting and unmined messages cost the worker."""
    count, url = max(200, int(WAITING * scale)), bench.database()
    host, player = named_key("flood's host"), named_key("flood's player")
    writer, paying = BlockWriter(bench.faucet), BlockWriter(bench.faucet, _FEE)
    writer.fund([player])
    paying.fund([host])
    unloaded = _routine_times(bench, url, _replacements(bench))
    idle = bench.sync(url)

    def beside(crowd: str, replacements: Iterator[bytes]) -> Iterator[Figure]:
        for work, taken in _routine_times(bench, url, replacements).items():
            yield Figure.against(f"{work}, {crowd}", ms, taken, unloaded[work], "with none")

    def memory(work: str, megabytes: float) -> Figure:
        return Figure.against(work, mb, megabytes, idle.megabytes, "with nothing to do")

    progress(f"Mining {count:,} messages that wait")
    parent, raw = paying.sign(host, table_message(host, conditions("patience", [player])))
    for number in range(count):
        writer.reply(player, Type.TMT, parent, b"%d" % number)
    writer.flush()
    replacements = _replacements(bench)
    stored = bench.sync(url)
    bench.rpc.call("sendrawtransaction", raw.hex())
    yield from beside(f"with {count:,} mined messages waiting for an unmined parent", replacements)
    expect(_count(url, CONFIRMED, "waiting"), count, "waiting messages")
    yield memory("The worker's memory meanwhile", bench.sync(url).megabytes)
    bench.faucet.mine()
    released = bench.sync(url)
    expect(_count(url, CONFIRMED, "waiting"), 0, "waiting messages")
    work, label = "The block that releases them all", "for the blocks that held them"
    yield Figure.against(work, secs, released.seconds, stored.seconds, label)
    yield memory("The worker's memory for that", released.megabytes)

    progress("Filling the mempool with messages")
    replacements = _replacements(bench)
    unmined = _fill_mempool(bench, max(2, int((mempool.MAX_MESSAGES - 100) * scale) // _CHAIN))
    peak = bench.sync(url).megabytes
    expect(_count(url, PENDING, "accepted"), unmined, "unmined messages")
    yield from beside(f"with {unmined:,} unmined messages", replacements)
    yield memory("The worker's memory for those", peak)


def _replacements(bench: Bench) -> Iterator[bytes]:
    """One message with ever higher fees. Funding it mines whatever the mempool holds."""
    key, value = named_key("bystander"), 1_000_000
    coin = Coin(bench.faucet.fund([key.script], value, coins=1), 1, value)
    outputs = message_outputs(table_message(key, conditions("patience", [key])), key)
    return (spend(key, [coin], outputs, fee) for fee in range(_FEE, value, 2 * _FEE))


def _routine_times(bench: Bench, url: str, replacements: Iterator[bytes]) -> dict[str, float]:
    """The worker's time for an empty block, and for a message that is replaced by a higher fee."""

    def replace() -> None:
        bench.rpc.call("sendrawtransaction", next(replacements).hex(), 0)

    with bench.follower(url) as catch_up:

        def median(change: Callable[[], None]) -> float:
            times: list[float] = []
            while len(times) < _SAMPLES and sum(times) < 5:
                change()
                times.append(catch_up())
                # The worker pauses between two listings of the mempool, by what the last one took.
                time.sleep(0.01 + min(times[-1], 0.3))
            return statistics.median(times)

        replace()
        catch_up()
        return {
            "An empty block": median(lambda: bench.faucet.mine_exactly([])),
            "An unrelated replacement": median(replace),
        }


def _fill_mempool(bench: Bench, games: int) -> int:
    keys, writer = [named_key(f"idler {n}") for n in range(games)], BlockWriter(bench.faucet, _FEE)
    writer.fund(keys)
    for key in keys:
        stt = table_message(key, conditions("patience", [key]))
        raws = writer.sign_game(key, stt, [(key, Type.TMT, b"card")] * (_CHAIN - 1))
        bench.rpc.batch("sendrawtransaction", ([raw.hex()] for raw in raws))
    return games * _CHAIN


def _count(url: str, layer: Layer, status: str) -> int:
    return scalar(url, select(func.count()).where(layer.messages.c.status == status))


LARGE_MESSAGES = 200
CLIENTS = 400

# A control character takes six bytes in JSON, and two in each of the fields in hex.
_DATA = b"\x01" * 64_000


def pages(bench: Bench, scale: float) -> Iterator[Figure]:
    """What large messages, which anyone can send, and clients that misbehave cost the API."""
    count, writer = max(10, int(LARGE_MESSAGES * scale)), BlockWriter(bench.faucet)
    progress(f"Mining {2 * count} messages of 64 kB")
    *players, stranger = keys = [named_key(f"heavy {number}") for number in range(3)]
    writer.fund(keys)
    id = head = writer.write(
        players[0], table_message(players[0], conditions("unrefereed", players))
    )
    for number in range(count):
        writer.reply(stranger, Type.TMT, id, _DATA)
        head = writer.reply(players[number % 2], Type.TMT, head, _DATA)
    writer.flush()
    bench.sync(url := bench.database())
    with bench.serving(url) as http:
        port = http.base_url.port
        [api] = (p for p in psutil.Process().children() if p.cmdline()[-1:] == [str(port)])
        idle = peak = api.memory_info().rss
        sizes, found = [], 0
        cursor: str | None = ""
        while cursor is not None:
            page = http.get(
                f"/v1/games/{id.hex()}/messages", params={"effective": False, "cursor": cursor}
            )
            sizes.append(len(page.content))
            listed = models.Page[models.Message].model_validate_json(page.content)
            found, cursor = found + len(listed.items), listed.next_cursor
            peak = max(peak, api.memory_info().rss)
        expect(found, count, "rejected messages")
        work = f"The largest page of {count} rejected messages of 64 kB"
        yield Figure.against(work, _bytes, max(sizes), sum(sizes), "in all")
        yield Figure.against("The API's memory for those pages", _bytes, peak, idle, "idle")
        size = 0
        with http.stream("GET", f"/v1/games/{id.hex()}") as game:
            for chunk in game.iter_raw():
                size, peak = size + len(chunk), max(peak, api.memory_info().rss)
        expect(size > 8 * count * len(_DATA), True, "for a game with all its moves")
        work = f"The API's memory for a game of {count} such moves, {_bytes(size)} of JSON"
        yield Figure.against(work, _bytes, peak, idle, "idle")
        clients = max(2, int(CLIENTS * scale))
        page_request = raw_request(f"/v1/games/{id.hex()}/messages?effective=false")
        for what, request in {
            "send headers without end": b"GET / HTTP/1.1\r\n" + b"a: " + b"b" * 5_000_000,
            "ask for old events and do not read": raw_request("/v1/events?after=0"),
            "ask for 20 such pages and do not read": page_request * 20,
        }.items():
            peak = _peak_under(api, port or 0, request, clients)
            work = f"The API's memory while {clients} clients {what}"
            yield Figure.against(work, _bytes, peak, idle, "idle")
            expect(http.get("/healthz").status_code, 200, "from the API afterwards")


def _peak_under(server: psutil.Process, port: int, request: bytes, clients: int) -> int:
    """Until the server has nothing more to do for them."""
    peak = 0
    with ExitStack() as exits:
        for _ in range(clients):
            client = exits.enter_context(socket.create_connection((HOST, port), 60))
            with suppress(ConnectionError):
                client.sendall(request)
                client.recv(1)
            peak = max(peak, server.memory_info().rss)
        while server.cpu_percent(0.2) > 10:
            peak = max(peak, server.memory_info().rss)
    return peak


def _bytes(size: float) -> str:
    return f"{size / 1e6:.{1 if size < 1e7 else 0}f} MB"


_REJECTED = 20_000
_MOVES = 80
_FETCHES = 21


def strangers(bench: Bench, scale: float) -> Iterator[Figure]:
    """What a stranger's rejected messages cost a player's wallet."""
    first, second, stranger = keys = [named_key(name) for name in ("first", "second", "stranger")]
    writer, ids, count = BlockWriter(bench.faucet), [], max(1, int(_REJECTED * scale))
    writer.fund(keys)
    for _ in range(2):
        [table_message] = tables.compose(first, "other", [first.public, second.public], {})
        ids.append(head := writer.write(first, table_message))
        for ply in range(_MOVES):
            head = writer.reply((first, second)[ply % 2], Type.TMT, head, b"move")
    for _ in range(count):
        writer.reply(stranger, Type.TMT, head, b"junk")
    writer.flush()
    bench.sync(url := bench.database())
    with bench.serving(url) as http:
        index, times = IndexClient(str(http.base_url)), {id: list[float]() for id in ids}
        expect(index.status().messages, 2 * (_MOVES + 1) + count, "messages")
        for id in ids * _FETCHES:
            began = time.perf_counter()
            expect(look(index, id).game.plies, _MOVES, "moves")
            times[id].append(time.perf_counter() - began)
    clean, spammed = map(statistics.median, times.values())
    work = f"The wallet fetches and referees a game, after {count:,} rejected messages"
    yield Figure.against(work, ms, spammed, clean, "with none")
