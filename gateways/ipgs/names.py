"""The IPNS records that a player's own key signs."""

from datetime import UTC, datetime
from typing import NamedTuple

import libipld
from coincurve import PrivateKey

from gateways.ipgs import protobufs
from indexer.protocol import signatures
from indexer.records import car
from indexer.records.replay import BadRecord
from wallet.trust.ipns import from_multibase

MEDIA_TYPE = "application/vnd.ipfs.ipns-record"
MAX_RECORD = 10 * 1024
LIFETIME_SECONDS = 30 * 86400
TTL_SECONDS = 60

_SIGNED_PREFIX = b"ipns-signature:"
# A record is signed as a message is: by ECDSA over one SHA-256. A spend's signature covers 32 bytes
# and a message's at most 255, so a record that signs more than that can be neither.
_LONGEST_MESSAGE = 255


class Record(NamedTuple):
    root: bytes
    sequence: int
    expires: float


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
