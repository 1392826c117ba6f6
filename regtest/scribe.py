"""Writing many messages straight into blocks, for the importer and the benchmark."""

import hashlib
from collections.abc import Iterable, Sequence
from functools import cache

from indexer.protocol.messages import Message, Protocol, Type
from indexer.protocol.transaction import sha256d
from regtest.faucet import Faucet
from wallet.funds.keys import Key
from wallet.funds.transactions import Coin, message_outputs, spend

BLOCK_BYTES = 950_000

_COIN = 10_000
_KEYS_AT_ONCE = 2000


@cache
def named_key(name: str) -> Key:
    """The same key for the same name, on any machine. Everyone can derive it."""
    seed = b"gamechain regtest player " + name.encode(errors="replace")
    return Key.from_secret(hashlib.sha256(seed).digest(), name)


class Scribe:
    """Each key spends one coin again and again: by default with no fee, as only a miner can."""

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


def table(key: Key, conditions: bytes) -> Message:
    return Message(Protocol.PLAY, Type.STT, data=conditions, key=key.public, label=bytes(32))
