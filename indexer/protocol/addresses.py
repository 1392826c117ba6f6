"""Keys, P2PKH addresses and ids, as people write them."""

import hashlib
import re
from functools import lru_cache

from bitcoin.base58 import Base58Error, CBase58Data
from bitcoin.core import Hash160

from indexer.errors import GameChainError

_MAIN_VERSION, _TEST_VERSION = 0, 111


class BadName(GameChainError, ValueError):
    """Text that is not the key, address or id that it should be."""


KEY_HASH_SIZE = 20


@lru_cache(maxsize=32768)
def key_hash(key: bytes) -> bytes:
    try:
        return hashlib.new("ripemd160", hashlib.sha256(key).digest()).digest()
    except ValueError:
        # Some OpenSSL builds lack RIPEMD-160. This one is pure Python, and far slower.
        return bytes(Hash160(key))


@lru_cache(maxsize=32768)
def address(hashed_key: bytes, network: str) -> str:
    """The P2PKH address on the network that bitcoind calls `network`."""
    version = _MAIN_VERSION if network == "main" else _TEST_VERSION
    return str(CBase58Data.from_bytes(hashed_key, version))


def read_player(text: str) -> bytes:
    """The key hash behind a public key in hex, or behind a P2PKH address of any network."""
    text = text.strip()
    if re.fullmatch("0[23][0-9a-fA-F]{64}", text):
        return key_hash(bytes.fromhex(text))
    if re.fullmatch("[0-9a-zA-Z]{26,35}", text):
        try:
            decoded = CBase58Data(text)
        except Base58Error:
            pass
        else:
            if decoded.nVersion in (_MAIN_VERSION, _TEST_VERSION) and len(decoded) == 20:
                return bytes(decoded.to_bytes())
    raise BadName("expected a public key (66 hex digits) or a P2PKH address")


def read_txid(text: str) -> bytes:
    text = text.strip()
    if not re.fullmatch("[0-9a-fA-F]{64}", text):
        raise BadName("expected a transaction id (64 hex digits)")
    return bytes.fromhex(text)
