"""The relay's dealings with its node, which no number of clients can crowd."""

import copy
import logging
from collections import OrderedDict
from collections.abc import Callable
from typing import TypeVar

import anyio
from starlette.exceptions import HTTPException

from api.relay.limits import Allowance
from api.relay.schemas import Coin, Coins
from indexer.errors import GameChainError
from indexer.node.backend import NodeBackend, NodeRefusal, ScanInProgress, Utxo
from indexer.node.faults import ForeignChain
from indexer.node.rpc import Node

T = TypeVar("T")

MAX_COINS = 200
MAX_BYTES = 8_000_000
"""Of the transactions in one answer."""

_WAITING = 16
_SCANS_KEPT = 1000

log = logging.getLogger(__name__)


class Desk:
    def __init__(self, node: Node) -> None:
        self.teller = NodeBackend(node)
        self._node = node
        self.posts = Allowance(120, "transactions from one client")
        self.payments = Allowance(120, "transactions of one key")
        self.questions = Allowance(1200, "questions from one client")
        self._scans = Allowance(12, "scans for coins from one client")
        self._scanned: OrderedDict[tuple[bytes, bytes], list[str]] = OrderedDict()
        self._scanning = False
        self._threads = anyio.CapacityLimiter(_WAITING)
        self._waiting = 0

    async def ask(self, question: Callable[[], T]) -> T:
        """In threads of its own, so that a slow node holds up no other route."""
        if self._waiting >= _WAITING:
            raise HTTPException(503, "the relay's node is busy")
        self._waiting += 1
        try:
            return await anyio.to_thread.run_sync(
                question, abandon_on_cancel=True, limiter=self._threads
            )
        except NodeRefusal:
            raise
        except ScanInProgress:
            raise _busy() from None
        except GameChainError as fault:
            # The cause names the node's address and files, which are the operator's business.
            log.warning("relay: %s", fault)
            foreign = isinstance(fault, ForeignChain)
            cause = "does not follow Bitcoin's chain" if foreign else "does not answer"
            raise HTTPException(503, f"the relay's node {cause}") from None
        finally:
            self._waiting -= 1

    async def scan(self, script: bytes, client: object) -> list[str]:
        """One at a time, and once a block for each key."""
        place = script, (await self.ask(self.teller.tip)).hash
        if place not in self._scanned:
            if self._scanning:
                raise _busy()
            self._scans.take(client)
            self._scanning = True
            try:
                self._scanned[place] = await self.ask(lambda: self._scan_now(script))
            finally:
                self._scanning = False
            if len(self._scanned) > _SCANS_KEPT:
                self._scanned.popitem(last=False)
        return self._scanned[place]

    def coins(self, script: bytes, outpoints: list[str], scanned: bool) -> Coins:
        holdings, raws = self._with_transactions(script, outpoints)
        unspent = {one.outpoint for one in holdings}
        coins = [
            Coin(
                outpoint=one.outpoint,
                value=one.coin.value,
                confirmations=one.confirmations,
                ancestors=one.ancestors,
                mature=one.mature,
            )
            for one in holdings
            if one.coin.txid in raws
        ]
        spending = [one for one in outpoints if scanned and one not in unspent]
        return Coins(
            coins=coins, transactions=[raw.hex() for raw in raws.values()], spending=spending
        )

    def _scan_now(self, script: bytes) -> list[str]:
        # A scan holds its connection for minutes, so it has its own, and no longer than that.
        with copy.copy(self._node) as node:
            return NodeBackend(node).scan_now(script)[:MAX_COINS]

    def _with_transactions(
        self, script: bytes, outpoints: list[str]
    ) -> tuple[list[Utxo], dict[bytes, bytes]]:
        # With no txindex a transaction is found by its block, which is counted back from the tip.
        for _ in range(3):
            tip, raws, size = self.teller.tip(), dict[bytes, bytes](), 0
            holdings = self.teller.look_up(script, dict.fromkeys(outpoints))
            for txid, depth in {one.coin.txid: one.confirmations for one in holdings}.items():
                height = tip.height - depth + 1 if depth else None
                if size < MAX_BYTES and (raw := self.teller.transaction(txid, height)):
                    raws[txid], size = raw, size + len(raw)
            if self.teller.tip() == tip:
                break
        return holdings, raws


def _busy() -> HTTPException:
    return HTTPException(429, "the relay runs one scan for coins at a time", {"Retry-After": "5"})
