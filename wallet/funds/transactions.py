"""Building and signing P2PKH transactions."""

from collections.abc import Sequence
from typing import NamedTuple

from bitcoin.core import CMutableTransaction, CMutableTxIn, COutPoint, CTransaction, CTxOut
from bitcoin.core.script import SIGHASH_ALL, CScript, SignatureHash

from indexer.node.teller import Coin as Coin
from indexer.node.teller import outpoint
from indexer.protocol.frames import frame
from indexer.protocol.messages import Message, encode
from indexer.protocol.signatures import sign
from indexer.protocol.transaction import parse
from wallet.funds.keys import Key

DUST = 546
"""The least that nodes relay in a P2PKH output."""
INPUT_SIZE = 148

_FIXED_SIZE = 14


class Output(NamedTuple):
    value: int
    script: bytes


def message_outputs(message: Message, key: Key) -> list[Output]:
    """The signed message in the standard frame."""
    payload = encode(sign(message, key.secret))
    return [Output(0, script) for script in frame(message.protocol, payload)]


def outputs_of(raw: bytes) -> list[Output]:
    return [
        Output(out.nValue, bytes(out.scriptPubKey)) for out in CTransaction.deserialize(raw).vout
    ]


def spent_by(raw: bytes) -> list[str]:
    places = (place for place, _ in parse(raw).inputs)
    return [outpoint(one[:32][::-1], int.from_bytes(one[32:], "little")) for one in places]


def size_at_most(inputs: int, outputs: Sequence[Output]) -> int:
    """Of a transaction with these outputs and its change."""
    return _FIXED_SIZE + INPUT_SIZE * inputs + 34 + sum(9 + len(one.script) for one in outputs)


def spend(
    key: Key, coins: Sequence[Coin], outputs: Sequence[Output], fee: int, change_to: bytes = b""
) -> bytes:
    """The raw transaction, with the change first. The key's own coins make a message bound."""
    change = sum(coin.value for coin in coins) - sum(output.value for output in outputs) - fee
    transaction = CMutableTransaction(
        [CMutableTxIn(COutPoint(coin.txid[::-1], coin.vout)) for coin in coins],
        [
            CTxOut(value, CScript(script))
            for value, script in [(change, change_to or key.script), *outputs]
        ],
        nVersion=2,
    )
    script = CScript(key.script)
    digests = [SignatureHash(script, transaction, at, SIGHASH_ALL) for at in range(len(coins))]
    for spent, digest in zip(transaction.vin, digests, strict=True):
        signature = key.secret.sign(digest, hasher=None) + bytes([SIGHASH_ALL])
        spent.scriptSig = CScript([signature, key.public])
    return bytes(transaction.serialize())
