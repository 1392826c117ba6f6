"""Choosing coins, and building and signing P2PKH transactions."""

from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple

from bitcoin.core import CMutableTransaction, CMutableTxIn, COutPoint, CTransaction, CTxOut
from bitcoin.core.script import SIGHASH_ALL, CScript, SignatureHash

from indexer.node.backend import MATURITY as MATURITY
from indexer.node.backend import SATOSHIS as SATOSHIS
from indexer.node.backend import Coin as Coin
from indexer.node.backend import Utxo, outpoint
from indexer.node.backend import satoshis as satoshis
from indexer.protocol.frames import frame
from indexer.protocol.messages import Message, encode
from indexer.protocol.signatures import sign
from indexer.protocol.transaction import OP_RETURN, parse
from wallet.funds.keys import Key

DUST = 546
"""The least that nodes relay in a P2PKH output."""
INPUT_SIZE = 148
MOVE_BYTES, GAME_BYTES = 330, 27_751
"""Of one chess move, and of a whole game of 40 moves for both players."""

_FIXED_SIZE = 14


class Output(NamedTuple):
    value: int
    script: bytes


def message_outputs(message: Message, key: Key) -> list[Output]:
    """The signed message in the standard frame."""
    return frame_outputs(sign(message, key.secret))


def frame_outputs(signed: Message) -> list[Output]:
    return [Output(0, script) for script in frame(signed.protocol, encode(signed))]


def outputs_of(raw: bytes) -> list[Output]:
    return [
        Output(out.nValue, bytes(out.scriptPubKey)) for out in CTransaction.deserialize(raw).vout
    ]


def payload_of(raw: bytes) -> list[Output]:
    """The outputs of one of the wallet's own transactions, without the change and its shares."""
    outputs = outputs_of(raw)[1:]
    return [one for one in outputs if one.script[0] == OP_RETURN] or outputs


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


def bitcoins(amount: int) -> str:
    return f"{amount // SATOSHIS}.{amount % SATOSHIS:08} BTC"


def select_coins(
    utxos: Sequence[Utxo], required: Collection[str], cost: Callable[[int], int]
) -> list[Utxo] | None:
    """Coins worth the `cost` of spending so many, or None. The `required` ones come first.

    One coin is enough where it can be, and then the one on the fewest unconfirmed transactions:
    nodes limit how long such a chain may grow, so a game without blocks spreads over every coin.
    """
    chosen = [one for one in utxos if one.mature and one.outpoint in required]
    others = [one for one in utxos if one.mature and one.outpoint not in required]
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
