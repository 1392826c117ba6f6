"""Blocks and coins for a regtest chain, and writing many messages straight into blocks."""

import hashlib
import secrets
from collections.abc import Iterable, Sequence
from functools import cache
from pathlib import Path

from indexer.errors import GameChainError
from indexer.node.chain import chain_info
from indexer.node.rpc import Node, RpcError
from indexer.protocol.addresses import address
from indexer.protocol.messages import Message, Protocol, Type
from indexer.protocol.transaction import parse, sha256d
from wallet.funds.account import Account, Fees
from wallet.funds.keys import Key
from wallet.funds.transactions import MATURITY, SATOSHIS, Coin, Output, message_outputs, spend
from wallet.refusals import Refused

GRANT = SATOSHIS
COINS = 20
"""Each coin carries its own chain of 25 unconfirmed moves, so a long game needs no block."""

# Everyone can derive this key, which is why it must never leave regtest.
_KEY = Key.from_secret(hashlib.sha256(b"gamechain regtest faucet").digest())
_FIRST_COINBASES = 20
_BLOCKS_AT_ONCE = 500

BLOCK_BYTES = 950_000

_COIN = 10_000
_KEYS_AT_ONCE = 2000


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
            if (raw := self._try_pay(outputs)) is None:
                self.fill()
                raw = self._try_pay(outputs)
            if raw is None:
                raise GameChainError(
                    "the faucet can't pay so much: ask for less, or run `gamechain-regtest reset`"
                )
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

    def _try_pay(self, outputs: Sequence[Output]) -> bytes | None:
        """None if the faucet lacks the coins."""
        try:
            return self._account.pay(outputs)
        except Refused as refusal:
            if refusal.reason != "no-funds":
                raise
            return None


@cache
def named_key(name: str) -> Key:
    """The same key for the same name, on any machine. Everyone can derive it."""
    seed = b"gamechain regtest player " + name.encode(errors="replace")
    return Key.from_secret(hashlib.sha256(seed).digest(), name)


class BlockWriter:
    """Signs messages and mines them, with no mempool. Each key spends one coin again and again: by
    default with no fee, as only a miner can."""

    def __init__(self, faucet: Faucet, fee: int = 0) -> None:
        self._faucet = faucet
        self._fee = fee
        self._value = _COIN * (1 + fee)
        self._coins: dict[bytes, Coin] = {}
        self._block: list[bytes] = []
        self._size = 0

    def fund(self, keys: Iterable[Key]) -> None:
        new = list({key.public: key for key in keys if key.public not in self._coins}.values())
        for start in range(0, len(new), _KEYS_AT_ONCE):
            some = new[start : start + _KEYS_AT_ONCE]
            txid = self._faucet.fund([key.script for key in some], self._value, coins=1)
            for vout, key in enumerate(some, 1):
                self._coins[key.public] = Coin(txid, vout, self._value)

    def sign(self, key: Key, message: Message) -> tuple[bytes, bytes]:
        """The txid and the raw transaction. A key's transactions must be mined in this order."""
        coin = self._coins[key.public]
        raw = spend(key, [coin], message_outputs(message, key), self._fee)
        txid = sha256d(raw)[::-1]
        self._coins[key.public] = Coin(txid, 0, coin.value - self._fee)
        return txid, raw

    def sign_game(
        self, key: Key, stt: Message, replies: Iterable[tuple[Key, Type, bytes]]
    ) -> list[bytes]:
        """The raw transactions of a table, and of messages that each reply to the one before."""
        signed = [self.sign(key, stt)]
        for author, type, data in replies:
            signed.append(self.sign(author, Message(Protocol.PLAY, type, signed[-1][0], data)))
        return [raw for _, raw in signed]

    def write(self, key: Key, message: Message) -> bytes:
        txid, raw = self.sign(key, message)
        self.add(raw)
        return txid

    def reply(self, key: Key, type: Type, previous: bytes, data: bytes = b"") -> bytes:
        return self.write(key, Message(Protocol.PLAY, type, previous, data))

    def add(self, raw: bytes) -> None:
        if self._size + len(raw) > BLOCK_BYTES:
            self.flush()
        self._block.append(raw)
        self._size += len(raw)

    def add_together(self, raws: Sequence[bytes]) -> None:
        """In one block, if they fit in one."""
        if self._size + sum(map(len, raws)) > BLOCK_BYTES:
            self.flush()
        for raw in raws:
            self.add(raw)

    def flush(self) -> None:
        """Mine what has been written."""
        if self._block:
            self._faucet.mine_exactly(self._block)
        self._block, self._size = [], 0


def table_message(key: Key, conditions: bytes) -> Message:
    return Message(Protocol.PLAY, Type.STT, data=conditions, key=key.public, label=bytes(32))
