"""A key's IPNS name."""

import libipld

from indexer.protocol import signatures

# The identity multihash of libp2p's protocol buffer for a secp256k1 key, and a CID of that.
_PEER_PREFIX = bytes([0, 37, 0x08, 2, 0x12, 33])
_CID_PREFIX = bytes([1, 0x72])
_LONGEST_NAME = 128


def name_of(key: bytes) -> str:
    return str(libipld.encode_multibase("k", _CID_PREFIX + _PEER_PREFIX + key))


def peer_id(key: bytes) -> str:
    return str(libipld.encode_multibase("z", _PEER_PREFIX + key))[1:]


def key_in(name: str) -> bytes | None:
    """The key of an IPNS name in any base, or of a peer id."""
    data = from_multibase(f"z{name}" if name.startswith("1") else name).removeprefix(_CID_PREFIX)
    key = data[len(_PEER_PREFIX) :]
    return key if data.startswith(_PEER_PREFIX) and signatures.is_key(key) else None


def from_multibase(text: str) -> bytes:
    """Empty if it is none."""
    try:
        return bytes(libipld.decode_multibase(text)[1]) if len(text) <= _LONGEST_NAME else b""
    except ValueError:
        return b""
