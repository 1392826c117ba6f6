"""Blocks and coins for a regtest chain."""

import hashlib
import secrets
from collections.abc import Sequence
from pathlib import Path

from indexer.errors import GameChainError
from indexer.node.chain import chain_info
from indexer.node.rpc import Node, RpcError
from indexer.protocol.addresses import address
from indexer.protocol.transaction import parse
from wallet.funds.account import Account, Fees
from wallet.funds.keys import Key
from wallet.funds.transactions import MATURITY, SATOSHIS, Output
from wallet.refusals import Refused

GRANT = SATOSHIS
COINS = 20
"""Each coin carries its own chain of 25 unconfirmed moves, so a long game needs no block."""

# Everyone can derive this key, which is why it must never leave regtest.
_KEY = Key.from_secret(hashlib.sha256(b"gamechain regtest faucet").digest())
_FIRST_COINBASES = 20
_BLOCKS_AT_ONCE = 500


def nobody() -> str:
    """A new address each time, so that a block never repeats one that was invalidated."""
    return address(secrets.token_bytes(20), "regtest")


class Faucet:
    """It lives on a few early coinbases, since regtest's subsidy halves every 150 blocks."""

    def __init__(self, node: Node, folder: Path) -> None:
        network = chain_info(node).network
        if network != "regtest":
            raise GameChainError(f"the node is on {network}, and this command is for regtest alone")
        self.node = node
        self._account = Account(node, _KEY, folder / "faucet", Fees(rate=2, cap=SATOSHIS))

    def mine(self, count: int = 1, to: str | None = None) -> int:
        """Returns the new height."""
        to = to or nobody()
        for done in range(0, count, _BLOCKS_AT_ONCE):
            self.node.call("generatetoaddress", min(_BLOCKS_AT_ONCE, count - done), to, timeout=600)
        return int(self.node.call("getblockcount"))

    def fund(self, scripts: Sequence[bytes], amount: int = GRANT, coins: int = COINS) -> bytes:
        """Pay each script the amount, split into coins, and mine that. Returns the txid.

        Output 0 is the faucet's change, and the coins follow in order.
        """
        outputs = [Output(amount // coins, script) for script in scripts for _ in range(coins)]
        with self._account.locked():
            try:
                raw = self._account.pay(outputs)
            except Refused as refusal:
                if refusal.reason != "no-funds":
                    raise
                self.fill()
                raw = self._pay_or_give_up(outputs)
            self.mine()
        return parse(raw).txid

    def mine_exactly(self, transactions: Sequence[bytes]) -> None:
        """A block of these raw transactions, in this order. No relay policy applies."""
        raws = [raw.hex() for raw in transactions]
        while True:
            # The miner of `up` may get a block in first, which leaves this one stale.
            try:
                block = self.node.call("generateblock", nobody(), raws, timeout=600)["hash"]
            except RpcError as fault:
                if "prevblk" not in fault.message:
                    raise
            else:
                if self.node.call("getblockheader", block)["confirmations"] > 0:
                    return

    def fill(self) -> None:
        self.mine(_FIRST_COINBASES, _KEY.address("regtest"))
        self.mine(MATURITY)

    def _pay_or_give_up(self, outputs: Sequence[Output]) -> bytes:
        try:
            return self._account.pay(outputs)
        except Refused as refusal:
            if refusal.reason != "no-funds":
                raise
            raise GameChainError(
                "the faucet can't pay so much: ask for less, or run `gamechain-regtest reset`"
            ) from None
