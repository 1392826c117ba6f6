"""IPFS's data formats: files and folders as UnixFS (CIDv1, SHA-256, raw leaves), and the IPNS
record by which a player's key names a tree. There is no I/O here."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from datetime import UTC, datetime
from hashlib import sha256
from typing import Any, NamedTuple

import libipld
from coincurve import PrivateKey
from google.protobuf import descriptor_pb2, descriptor_pool, message_factory
from google.protobuf.message import DecodeError

from indexer.protocol import signatures
from indexer.records import car
from indexer.records.replay import BadRecord
from wallet.trust.ipns import from_multibase

# UnixFS

RAW_TYPE = "application/vnd.ipld.raw"
CHUNK = 256 * 1024
MAX_BLOCK = 2 * 1024 * 1024
"""What IPFS nodes exchange."""
MAX_ENTRIES = 5000
"""Of one folder, which keeps it within a block."""

_RAW, _DAG_PB = bytes([1, 0x55, 0x12, 32]), bytes([1, 0x70, 0x12, 32])
_FOLDER, _FILE = 1, 2

Fetch = Callable[[bytes], bytes]
"""Gives a CID's block, or raises BadRecord."""


class DagLink(NamedTuple):
    cid: bytes
    size: int
    """Of all the blocks below it."""


class DagBuilder:
    """Builds files and folders, and collects their blocks by CID."""

    def __init__(self) -> None:
        self.blocks: dict[bytes, bytes] = {}

    def file(self, content: bytes | str) -> DagLink:
        data = content.encode() if isinstance(content, str) else content
        if len(data) <= CHUNK:
            return self._put(_RAW, data, 0)
        parts = [self.file(data[at : at + CHUNK]) for at in range(0, len(data), CHUNK)]
        about = PbUnixFs(type=_FILE, size=len(data), parts=[one.size for one in parts])
        return self._node([(b"", part) for part in parts], about.SerializeToString())

    def folder(self, entries: Mapping[str, DagLink | bytes | str]) -> DagLink:
        """An entry that is no link is a file's content."""
        links = [
            (name.encode(), entry if isinstance(entry, DagLink) else self.file(entry))
            for name, entry in entries.items()
        ]
        return self._node(sorted(links), PbUnixFs(type=_FOLDER).SerializeToString())

    def _node(self, links: list[tuple[bytes, DagLink]], about: bytes) -> DagLink:
        listed = [PbLink(hash=one.cid, name=name, size=one.size) for name, one in links]
        # DAG-PB puts the links before the data, against the order of their numbers.
        parts = PbNode(links=listed), PbNode(data=about)
        block = b"".join(part.SerializeToString() for part in parts)
        return self._put(_DAG_PB, block, sum(one.size for _, one in links))

    def _put(self, prefix: bytes, block: bytes, below: int) -> DagLink:
        cid = prefix + sha256(block).digest()
        self.blocks[cid] = block
        return DagLink(cid, len(block) + below)


def is_cid(cid: bytes) -> bool:
    return len(cid) == len(_RAW) + 32 and cid.startswith((_RAW, _DAG_PB))


def matches(cid: bytes, block: bytes) -> bool:
    return cid[len(_RAW) :] == sha256(block).digest()


def is_folder(fetch: Fetch, cid: bytes) -> bool:
    return _open(fetch, cid)[0] == _FOLDER


def read_folder(fetch: Fetch, cid: bytes) -> dict[str, bytes]:
    """Each entry's CID by its name."""
    kind, _, links = _open(fetch, cid)
    if kind != _FOLDER:
        raise BadRecord("it is not a plain folder")
    if len(links) > MAX_ENTRIES:
        raise BadRecord(f"it has more than {MAX_ENTRIES:,} entries")
    return {name.decode(errors="replace"): target for name, target in links}


def read_file(fetch: Fetch, cid: bytes, limit: int) -> bytes:
    """Its parts must be leaves, so a small file can't unfold without end."""
    kind, data, links = _open(fetch, cid)
    if kind != _FILE or not all(part.startswith(_RAW) for _, part in links):
        raise BadRecord("it is not a file of raw leaves")
    content = bytearray(data)
    for _, part in links:
        if len(content) <= limit:
            content += fetch(part)
    if len(content) > limit:
        raise BadRecord(f"it is longer than {limit:,} bytes")
    return bytes(content)


def walk(fetch: Fetch, roots: Iterable[bytes]) -> Iterator[tuple[bytes, bytes]]:
    """Each CID with its block, depth first and once."""
    stack, seen = list(roots)[::-1], set[bytes]()
    while stack:
        if (cid := stack.pop()) not in seen:
            seen.add(cid)
            yield cid, (block := fetch(cid))
            stack += (target for _, target in reversed(_decode(cid, block)[2]))


def _open(fetch: Fetch, cid: bytes) -> tuple[int, bytes, list[tuple[bytes, bytes]]]:
    return _decode(cid, fetch(cid))


def _decode(cid: bytes, block: bytes) -> tuple[int, bytes, list[tuple[bytes, bytes]]]:
    """The kind, the data, and each link's name and CID."""
    if cid.startswith(_RAW):
        return _FILE, block, []
    node = _parse(PbNode, block)
    about = _parse(PbUnixFs, node.data)
    return about.type, about.data, [(link.name, link.hash) for link in node.links]


# IPNS

RECORD_TYPE = "application/vnd.ipfs.ipns-record"
MAX_RECORD = 10 * 1024
LIFETIME_SECONDS = 30 * 86400
TTL_SECONDS = 60

_SIGNED_PREFIX = b"ipns-signature:"
# A record is signed as a message is: by ECDSA over one SHA-256. A spend's signature covers 32 bytes
# and a message's at most 255, so a record that signs more than that can be neither.
_LONGEST_MESSAGE = 255


class IpnsRecord(NamedTuple):
    root: bytes
    sequence: int
    expires: float


def sign_record(secret: PrivateKey, record: IpnsRecord) -> bytes:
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
    signed = PbIpns(signature=secret.sign(_SIGNED_PREFIX + data), data=data)
    return bytes(signed.SerializeToString())


def read_record(key: bytes, raw: bytes) -> IpnsRecord:
    """The record if the key has signed it, whether it has expired or not. Raises BadRecord."""
    entry = _parse(PbIpns, raw)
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
            return IpnsRecord(from_multibase(root), fields["Sequence"], expires)
    except (ValueError, RuntimeError, KeyError, TypeError, AttributeError, OverflowError):
        pass
    raise BadRecord("it does not name a tree, a sequence number and a time")


# The protocol buffers of DAG-PB, UnixFS and IPNS, with the fields that are used here

_Field = descriptor_pb2.FieldDescriptorProto
_BYTES, _NUMBER = _Field.TYPE_BYTES, _Field.TYPE_UINT64

# A name in brackets is a repeated field.
_MESSAGES: dict[str, dict[str, tuple[int, Any]]] = {
    "Link": {"hash": (1, _BYTES), "name": (2, _BYTES), "size": (3, _NUMBER)},
    "Node": {"data": (1, _BYTES), "[links]": (2, "Link")},
    "UnixFs": {"type": (1, _NUMBER), "data": (2, _BYTES), "size": (3, _NUMBER)}
    | {"[parts]": (4, _NUMBER)},
    "Ipns": {"signature": (8, _BYTES), "data": (9, _BYTES)},
}


def _protobuf_classes() -> list[Any]:
    """Built at run time, which saves a .proto file and its generated code."""
    file = descriptor_pb2.FileDescriptorProto(name="ipfs.proto")
    for name, fields in _MESSAGES.items():
        message = file.message_type.add(name=name)
        for field, (number, kind) in fields.items():
            label = _Field.LABEL_REPEATED if field.startswith("[") else _Field.LABEL_OPTIONAL
            typed = {"type_name": kind} if isinstance(kind, str) else {"type": kind}
            message.field.add(name=field.strip("[]"), number=number, label=label, **typed)
    pool = descriptor_pool.DescriptorPool()
    pool.Add(file)
    return [message_factory.GetMessageClass(pool.FindMessageTypeByName(one)) for one in _MESSAGES]


PbLink, PbNode, PbUnixFs, PbIpns = _protobuf_classes()


def _parse(kind: Any, data: bytes) -> Any:
    try:
        return kind.FromString(data)
    except DecodeError:
        raise BadRecord(f"it is not a protocol buffer of the kind {kind.__name__}") from None
