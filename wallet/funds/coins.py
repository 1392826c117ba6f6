"""Finding a key's coins with no node wallet, and choosing among them."""

import time
from collections.abc import Callable, Collection, Sequence
from decimal import Decimal
from typing import NamedTuple

from indexer.node.rpc import BAD_PARAMETER, Node, RpcError
from wallet.funds.transactions import Coin

SATOSHIS = 100_000_000
MATURITY = 100

_SCAN_SECONDS = 1800


class Holding(NamedTuple):
    coin: Coin
    ancestors: int
    """How many unconfirmed transactions the coin hangs on, its own included."""
    mature: bool

    @property
    def outpoint(self) -> str:
        return outpoint(self.coin.txid, self.coin.vout)


def outpoint(txid: bytes, vout: int) -> str:
    return f"{txid.hex()}:{vout}"


def satoshis(bitcoins: Decimal | int) -> int:
    return int(bitcoins * SATOSHIS)


def scan(node: Node, script: bytes) -> list[str]:
    """The script's confirmed coins. On mainnet this takes minutes."""
    deadline = time.monotonic() + _SCAN_SECONDS
    while True:
        try:
            found = node.call(
                "scantxoutset", "start", [f"raw({script.hex()})"], timeout=_SCAN_SECONDS
            )
        except RpcError as fault:
            # A node runs one scan at a time.
            busy = fault.code == BAD_PARAMETER and "in progress" in fault.message
            if not busy or time.monotonic() > deadline:
                raise
            time.sleep(0.05)
        else:
            return [f"{coin['txid']}:{coin['vout']}" for coin in found["unspents"]]


def look_up(node: Node, script: bytes, outpoints: Collection[str]) -> list[Holding]:
    """Those of the coins that are the script's and unspent, in the mempool too."""
    places = [(text[:64], int(text[65:])) for text in outpoints]
    unspent = [
        (txid, vout, out)
        for (txid, vout), out in zip(places, node.batch("gettxout", places), strict=True)
        if isinstance(out, dict) and out["scriptPubKey"]["hex"] == script.hex()
    ]
    unmined = list({txid for txid, _, out in unspent if not out["confirmations"]})
    entries = zip(unmined, node.batch("getmempoolentry", ([t] for t in unmined)), strict=True)
    ancestors = {txid: entry["ancestorcount"] for txid, entry in entries if isinstance(entry, dict)}
    return [
        Holding(
            Coin(bytes.fromhex(txid), vout, satoshis(out["value"])),
            ancestors.get(txid, 0),
            mature=not out["coinbase"] or out["confirmations"] >= MATURITY,
        )
        for txid, vout, out in unspent
    ]


def select(
    holdings: Sequence[Holding], required: Collection[str], cost: Callable[[int], int]
) -> list[Holding] | None:
    """Coins worth the `cost` of spending so many, or None. The `required` ones come first.

    One coin is enough where it can be, and then the one on the fewest unconfirmed transactions:
    nodes limit how long such a chain may grow, so a game without blocks spreads over every coin.
    """
    chosen = [one for one in holdings if one.mature and one.outpoint in required]
    others = [one for one in holdings if one.mature and one.outpoint not in required]
    others.sort(key=lambda one: -one.coin.value)
    total = sum(one.coin.value for one in chosen)
    if not chosen and (enough := [one for one in others if one.coin.value >= cost(1)]):
        return [min(enough, key=lambda one: one.ancestors)]
    for one in others:
        if chosen and total >= cost(len(chosen)):
            break
        chosen.append(one)
        total += one.coin.value
    return chosen if chosen and total >= cost(len(chosen)) else None
