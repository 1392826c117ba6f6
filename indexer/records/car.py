"""CAR v1 files of DAG-CBOR blocks. libipld encodes and decodes the blocks."""

from collections import UserDict
from collections.abc import Iterable, Iterator, MutableMapping
from hashlib import sha256
from itertools import islice
from typing import Any

import libipld

from indexer.records.replay import BadRecord

MEDIA_TYPE = "application/vnd.ipld.car"

_CID_PREFIX = bytes([1, 0x71, 0x12, 32])  # CIDv1, DAG-CBOR, SHA-256

_CID_SIZE = 36
_LARGEST_DECODED = 2_100_000
"""Room for the largest transaction in hex. Decoded, a byte can take 70 of memory."""

Blocks = MutableMapping[bytes, Any]
"""Decoded values by CID. libipld takes any bytes that look like a CID for a link, so in a block
bytes are links and all else is text."""


def put(blocks: Blocks, value: Any) -> bytes:
    """Add a block, and return its CID."""
    cid = _CID_PREFIX + sha256(libipld.encode_dag_cbor(value)).digest()
    blocks[cid] = value
    return cid


def name(cid: bytes) -> str:
    return str(libipld.encode_cid(cid))


def header(root: bytes) -> bytes:
    return _section(libipld.encode_dag_cbor({"version": 1, "roots": [root]}))


def body(blocks: Blocks) -> bytes:
    return b"".join(_section(cid + libipld.encode_dag_cbor(v)) for cid, v in blocks.items())


def write(root: bytes, blocks: Iterable[tuple[bytes, bytes]]) -> Iterator[bytes]:
    """A file of blocks that are encoded already, in any codec."""
    yield header(root)
    yield from (_section(cid + block) for cid, block in blocks)


def raw_blocks(data: bytes) -> Iterator[tuple[bytes, memoryview]]:
    """Each CID of a file with its block, which is neither checked nor decoded."""
    for section in islice(_sections(memoryview(data)), 1, None):
        yield bytes(section[:_CID_SIZE]), section[_CID_SIZE:]


def is_car(data: bytes) -> bool:
    return b"\xa2\x65roots" in data[:12]


class _Stored(UserDict[bytes, Any]):
    """Blocks that are decoded only when asked for, and not kept so."""

    def __getitem__(self, cid: bytes) -> Any:
        value = self.data[cid]
        return _decode(bytes(value)) if isinstance(value, memoryview) else value


def read(data: bytes) -> tuple[bytes, Blocks]:
    """The root and the blocks, each of which is checked against its CID. One may come twice."""
    head = _decode(bytes(next(_sections(memoryview(data)), b"")))
    roots = head.get("roots") if isinstance(head, dict) else None
    root = roots[0] if isinstance(roots, list) and roots else None
    if not isinstance(root, bytes) or not data.startswith(header(root)):
        raise BadRecord("it is not a CAR file with one root")
    blocks = _Stored()
    for number, (cid, block) in enumerate(raw_blocks(data)):
        if cid != _CID_PREFIX + sha256(block).digest():
            raise BadRecord(f"block {number} does not match its hash")
        blocks[cid] = block
    return root, blocks


def _decode(block: bytes) -> Any:
    if len(block) > _LARGEST_DECODED:
        raise BadRecord(f"it has a block of {len(block):,} bytes where a small one belongs")
    try:
        return libipld.decode_dag_cbor(block)
    except (ValueError, RuntimeError, MemoryError):
        raise BadRecord("it has a part that is not DAG-CBOR") from None


def _sections(data: memoryview) -> Iterator[memoryview]:
    at = 0
    while at < len(data):
        size = 0
        for shift, byte in enumerate(data[at : at + 5]):
            size, at = size | (byte & 0x7F) << 7 * shift, at + 1
            if byte < 0x80:
                break
        if at + size > len(data):
            raise BadRecord("it is not a whole CAR file")
        yield data[at : at + size]
        at += size


def _section(data: bytes) -> bytes:
    size, prefix = len(data), bytearray()
    while size >= 0x80:
        prefix.append(size & 0x7F | 0x80)
        size >>= 7
    return bytes([*prefix, size]) + data
