"""What a stranger's waiting and unmined messages cost the worker."""

import statistics
import time
from collections.abc import Callable, Iterator

from sqlalchemy import func, select

from indexer.node import mempool
from indexer.protocol.messages import Message, Protocol, Type
from indexer.store.tables import CONFIRMED, PENDING, Layer
from indexer.worker.connection import session
from regtest.bench.club import terms
from regtest.bench.lab import Figure, Lab, expect, ms, note
from regtest.scribe import Scribe, named_key, table
from wallet.funds.transactions import Coin, message_outputs, spend

WAITING = 100_000

_FEE = 500
_CHAIN = 25
_SAMPLES = 7


def run(lab: Lab, scale: float) -> Iterator[Figure]:
    count, url = max(200, int(WAITING * scale)), lab.database()
    host, player = named_key("flood's host"), named_key("flood's player")
    scribe, paying = Scribe(lab.faucet), Scribe(lab.faucet, _FEE)
    scribe.fund([player])
    paying.fund([host])
    calm = _everyday(lab, url, _rivals(lab))
    idle = lab.indexer("sync", url)

    def beside(crowd: str, rivals: Iterator[bytes]) -> Iterator[Figure]:
        for work, taken in _everyday(lab, url, rivals).items():
            base = calm[work]
            yield Figure(f"{work}, {crowd}", ms(taken), f"{ms(base)} with none", taken / base)

    def memory(work: str, megabytes: float) -> Figure:
        baseline = f"{idle.megabytes:.0f} MB with nothing to do"
        return Figure(work, f"{megabytes:.0f} MB", baseline, megabytes / idle.megabytes)

    note(f"Mining {count:,} messages that wait")
    parent, raw = paying.sign(host, table(host, terms("patience", [player])))
    for number in range(count):
        scribe.reply(player, Type.TMT, parent, b"%d" % number)
    scribe.flush()
    rivals = _rivals(lab)
    stored = lab.indexer("sync", url)
    lab.rpc.call("sendrawtransaction", raw.hex())
    yield from beside(f"with {count:,} mined messages waiting for an unmined parent", rivals)
    expect(_count(url, CONFIRMED, "waiting"), count, "waiting messages")
    yield memory("The worker's memory meanwhile", lab.indexer("sync", url).megabytes)
    lab.faucet.mine()
    released = lab.indexer("sync", url)
    expect(_count(url, CONFIRMED, "waiting"), 0, "waiting messages")
    yield Figure(
        "The block that releases them all",
        f"{released.seconds:.1f} s",
        f"{stored.seconds:.1f} s for the blocks that held them",
        released.seconds / stored.seconds,
    )
    yield memory("The worker's memory for that", released.megabytes)

    note("Filling the mempool with messages")
    rivals = _rivals(lab)
    unmined = _fill_mempool(lab, max(2, int((mempool.MAX_MESSAGES - 100) * scale) // _CHAIN))
    peak = lab.indexer("sync", url).megabytes
    expect(_count(url, PENDING, "accepted"), unmined, "unmined messages")
    yield from beside(f"with {unmined:,} unmined messages", rivals)
    yield memory("The worker's memory for those", peak)


def _rivals(lab: Lab) -> Iterator[bytes]:
    """One message with ever higher fees. Funding it mines whatever the mempool holds."""
    key, value = named_key("bystander"), 1_000_000
    coin = Coin(lab.faucet.fund([key.script], value, coins=1), 1, value)
    outputs = message_outputs(table(key, terms("patience", [key])), key)
    return (spend(key, [coin], outputs, fee) for fee in range(_FEE, value, 2 * _FEE))


def _everyday(lab: Lab, url: str, rivals: Iterator[bytes]) -> dict[str, float]:
    """The worker's time for an empty block, and for a message that is replaced by a higher fee."""

    def replace() -> None:
        lab.rpc.call("sendrawtransaction", next(rivals).hex(), 0)

    with lab.follower(url) as catch_up:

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
            "An empty block": median(lambda: lab.faucet.mine_exactly([])),
            "An unrelated replacement": median(replace),
        }


def _fill_mempool(lab: Lab, games: int) -> int:
    keys, scribe = [named_key(f"idler {n}") for n in range(games)], Scribe(lab.faucet, _FEE)
    scribe.fund(keys)
    for key in keys:
        head, raw = scribe.sign(key, table(key, terms("patience", [key])))
        raws = [raw]
        for _ in range(_CHAIN - 1):
            head, raw = scribe.sign(key, Message(Protocol.PLAY, Type.TMT, head, b"card"))
            raws.append(raw)
        lab.rpc.batch("sendrawtransaction", ([raw.hex()] for raw in raws))
    return games * _CHAIN


def _count(url: str, layer: Layer, status: str) -> int:
    with session(url) as connection:
        return connection.scalar(select(func.count()).where(layer.messages.c.status == status)) or 0
