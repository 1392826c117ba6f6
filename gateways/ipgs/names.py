"""IPNS names, and the records that a player's own key signs."""

from datetime import UTC, datetime
from typing import NamedTuple

import libipld
from coincurve import PrivateKey

from gateways.ipgs import protobufs
from indexer.protocol import signatures
from indexer.records import car
from indexer.records.replayed import BadRecord

MEDIA_TYPE = "application/vnd.ipfs.ipns-record"
MAX_RECORD = 10 * 1024
LIFETIME_SECONDS = 30 * 86400
TTL_SECONDS = 60

# The identity multihash of libp2p's protocol buffer for a secp256k1 key, and a CID of that.
_PEER_PREFIX = bytes([0, 37, 0x08, 2, 0x12, 33])
_CID_PREFIX = bytes([1, 0x72])
_SIGNED_PREFIX = b"ipns-signature:"
_LONGEST_NAME = 128
# A record is signed as a message is: by ECDSA over one SHA-256. A spend's signature covers 32 bytes
# and a message's at most 255, so a record that signs more than that can be neither.
_LONGEST_MESSAGE = 255


class Record(NamedTuple):
    root: bytes
    sequence: int
    expires: float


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


def sign(secret: PrivateKey, record: Record) -> bytes:
    validity = datetime.fromtimestamp(record.expires, UTC).strftime("%Y-%m-%dT%H:%M:%S.%f000Z")
    fields = {
        "Value": f"/ipfs/{car.name(record.root)}".encode(),
        "Validity": validity.encode(),
        "ValidityType": 0,
        "Sequence": record.sequence,
        "TTL": TTL_SECONDS * 10**9,
        "_Padding": " " * _LONGEST_MESSAGE,
    }
    data = libipld.encode_dag_cbor(fields)
    signed = protobufs.Ipns(signature=secret.sign(_SIGNED_PREFIX + data), data=data)
    return bytes(signed.SerializeToString())


def read(key: bytes, raw: bytes) -> Record:
    """The record if the key has signed it, whether it has expired or not. Raises BadRecord."""
    entry = protobufs.parse(protobufs.Ipns, raw)
    signed = _SIGNED_PREFIX + entry.data
    if len(raw) > MAX_RECORD or not signatures.verifies(key, entry.signature, signed):
        raise BadRecord("its signature is not the player's")
    if len(signed) <= _LONGEST_MESSAGE:
        raise BadRecord("it is so short that its signature could be a message's")
    try:
        fields = libipld.decode_dag_cbor(entry.data)
        kind, _, root = fields["Value"].decode().removeprefix("/").partition("/")
        expires = datetime.fromisoformat(fields["Validity"].decode()).timestamp()
        if (kind, fields["ValidityType"], type(fields["Sequence"])) == ("ipfs", 0, int):
            return Record(from_multibase(root), fields["Sequence"], expires)
    except (ValueError, RuntimeError, KeyError, TypeError, AttributeError, OverflowError):
        pass
    raise BadRecord("it does not name a tree, a sequence number and a time")
