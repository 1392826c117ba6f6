"""The specification's signature, and the check that binds a message to its transaction."""

import re
from functools import lru_cache
from hashlib import sha256

from coincurve import PrivateKey, PublicKey
from coincurve.ecdsa import cdata_to_der, der_to_cdata, signature_normalize
from coincurve.utils import GROUP_ORDER_INT

from indexer.protocol.addresses import key_hash
from indexer.protocol.messages import Message
from indexer.protocol.transaction import SIGHASH_ALL, Transaction, p2pkh, pushes

KEY_SIZE = 33

_HIGHEST_LOW_S = GROUP_ORDER_INT // 2
# A first input as wallets write it: a signature in strict DER, SIGHASH_ALL, and a compressed key.
# On this form the node's reading and ours can't differ, whichever of Bitcoin's rules were in force.
_USUAL_SPEND = re.compile(
    rb"""(?: \x47 \x30\x44 \x02\x20     [\x01-\x7f] .{31}
           | \x48 \x30\x45 \x02\x21\x00 [\x80-\xff] .{31} )
         \x02\x20 [\x01-\x7f] .{31} \x01 \x21 .{33}""",
    re.DOTALL | re.VERBOSE,
)


@lru_cache(maxsize=32768)
def _point(key: bytes) -> PublicKey | None:
    try:
        return PublicKey(key) if len(key) == KEY_SIZE else None
    except ValueError:
        return None


def is_key(key: bytes) -> bool:
    """Whether the bytes are a compressed secp256k1 public key."""
    return _point(key) is not None


def sign(message: Message, secret: PrivateKey) -> Message:
    """The message with its signature.

    A signature over 32 bytes of someone else's choosing can be a valid spend: see the signing rule
    in docs/protocol.md.
    """
    return message._replace(signature=secret.sign(message.signed))


def verifies(key: bytes, signature: bytes, signed: bytes) -> bool:
    """Whether `signature` is the key's, over one SHA-256 of `signed`."""
    return _verifies_digest(key, signature, sha256(signed).digest())


def claimed_spender(transaction: Transaction) -> tuple[bytes, bytes] | None:
    """The key and signature that the first input displays. They prove nothing until verified."""
    parts, intact = pushes(transaction.first_script)
    if not intact or len(parts) != 2:
        return None
    signature, key = parts
    if len(key) != KEY_SIZE or not signature or signature[-1] != SIGHASH_ALL:
        return None
    return key, signature[:-1]


def usual_spender(transaction: Transaction) -> bytes | None:
    """The key that the first input displays, if it has the usual form."""
    script = transaction.first_script
    return script[-KEY_SIZE:] if _USUAL_SPEND.fullmatch(script) else None


@lru_cache(maxsize=32768)
def script_of(key: bytes) -> bytes:
    return p2pkh(key_hash(key))


def is_bound(transaction: Transaction, key: bytes) -> bool:
    """Whether the key signed the whole transaction, and so the message, in its first input."""
    spender = claimed_spender(transaction)
    if spender is None or spender[0] != key:
        return False
    return _verifies_digest(key, spender[1], transaction.first_sighash(script_of(key)))


def _verifies_digest(key: bytes, signature: bytes, digest: bytes) -> bool:
    point = _point(key)
    if point is None or len(signature) < 8:
        return False
    try:
        # libsecp256k1 refuses a high S, which plain ECDSA allows and other libraries produce.
        if int.from_bytes(signature[6 + signature[3] :]) > _HIGHEST_LOW_S:
            signature = cdata_to_der(signature_normalize(der_to_cdata(signature))[1])
        return point.verify(signature, digest, hasher=None)
    except ValueError:
        return False
