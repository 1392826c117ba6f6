"""Files and folders as UnixFS: CIDv1, SHA-256, raw leaves."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from hashlib import sha256
from typing import NamedTuple

from gateways.ipgs import protobufs
from indexer.records.replay import BadRecord

CHUNK = 256 * 1024
MAX_BLOCK = 2 * 1024 * 1024
"""What IPFS nodes exchange."""
MAX_ENTRIES = 5000
"""Of one folder, which keeps it within a block."""

_RAW, _DAG_PB = bytes([1, 0x55, 0x12, 32]), bytes([1, 0x70, 0x12, 32])
_FOLDER, _FILE = 1, 2

Fetch = Callable[[bytes], bytes]
"""Gives a CID's block, or raises BadRecord."""


class Link(NamedTuple):
    cid: bytes
    size: int
    """Of all the blocks below it."""


class Builder:
    def __init__(self) -> None:
        self.blocks: dict[bytes, bytes] = {}

    def file(self, content: bytes | str) -> Link:
        data = content.encode() if isinstance(content, str) else content
        if len(data) <= CHUNK:
            return self._put(_RAW, data, 0)
        parts = [self.file(data[at : at + CHUNK]) for at in range(0, len(data), CHUNK)]
        about = protobufs.UnixFs(type=_FILE, size=len(data), parts=[one.size for one in parts])
        return self._node([(b"", part) for part in parts], about.SerializeToString())

    def folder(self, entries: Mapping[str, Link | bytes | str]) -> Link:
        """An entry that is no link is a file's content."""
        links = [
            (name.encode(), entry if isinstance(entry, Link) else self.file(entry))
            for name, entry in entries.items()
        ]
        return self._node(sorted(links), protobufs.UnixFs(type=_FOLDER).SerializeToString())

    def _node(self, links: list[tuple[bytes, Link]], about: bytes) -> Link:
        listed = [protobufs.Link(hash=one.cid, name=name, size=one.size) for name, one in links]
        # DAG-PB puts the links before the data, against the order of their numbers.
        parts = protobufs.Node(links=listed), protobufs.Node(data=about)
        block = b"".join(part.SerializeToString() for part in parts)
        return self._put(_DAG_PB, block, sum(one.size for _, one in links))

    def _put(self, prefix: bytes, block: bytes, below: int) -> Link:
        cid = prefix + sha256(block).digest()
        self.blocks[cid] = block
        return Link(cid, len(block) + below)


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
            stack += (target for _, target in reversed(_read(cid, block)[2]))


def _open(fetch: Fetch, cid: bytes) -> tuple[int, bytes, list[tuple[bytes, bytes]]]:
    return _read(cid, fetch(cid))


def _read(cid: bytes, block: bytes) -> tuple[int, bytes, list[tuple[bytes, bytes]]]:
    """The kind, the data, and each link's name and CID."""
    if cid.startswith(_RAW):
        return _FILE, block, []
    node = protobufs.parse(protobufs.Node, block)
    about = protobufs.parse(protobufs.UnixFs, node.data)
    return about.type, about.data, [(link.name, link.hash) for link in node.links]
