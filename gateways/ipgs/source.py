"""One visit to a stranger's server, within bounds on size and time."""

import threading
import time
from contextlib import suppress
from dataclasses import dataclass
from typing import Self

import httpx

from gateways.ipgs import names, unixfs
from indexer.errors import GameChainError
from indexer.records import car
from indexer.records.replay import BadRecord

RAW_TYPE = "application/vnd.ipld.raw"

_SILENCE_SECONDS = 10
_LEAST_COST = 256
"""What reading a block counts for, however small it is."""


@dataclass(frozen=True)
class Bounds:
    seconds: float = 60
    size: int = 256 * 1024 * 1024
    """Bytes that are downloaded, and again bytes that are read from them."""


class CutShort(GameChainError):
    """The visit can't go on. Unlike BadRecord, it says nothing against the tree."""


class Source:
    """It speaks the trustless gateway's and delegated routing's HTTP, and follows no redirect."""

    def __init__(self, url: str, bounds: Bounds) -> None:
        base = httpx.URL(url)
        # A proxy from the environment could not reach this machine's loopback.
        local = base.host in ("127.0.0.1", "::1", "localhost")
        self._http = httpx.Client(
            base_url=base,
            timeout=min(_SILENCE_SECONDS, bounds.seconds),
            headers={"Accept-Encoding": "identity"},
            trust_env=not local,
        )
        self._bounds = bounds
        self._deadline = time.monotonic() + bounds.seconds
        # A server that sends its headers a byte at a time is never silent, and gives us no turn.
        self._timer = threading.Timer(bounds.seconds, self._http.close)
        self._timer.daemon = True
        self._downloaded = self._read = 0
        self._ahead: dict[bytes, bytes] = {}

    def __enter__(self) -> Self:
        self._timer.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._timer.cancel()
        self._http.close()

    def record(self, name: str) -> bytes:
        with suppress(BadRecord):
            return self._get(f"/routing/v1/ipns/{name}", names.MEDIA_TYPE, names.MAX_RECORD)
        return self._get(f"/ipns/{name}", names.MEDIA_TYPE, names.MAX_RECORD)

    def fetch_ahead(self, cid: bytes, limit: int) -> None:
        """Ask for all that lies under the CID at once. What that lacks is asked for by block."""
        self._ahead = {}
        with suppress(BadRecord):
            data = self._get(self._path(cid), car.MEDIA_TYPE, limit)
            for part, block in car.raw_blocks(data):
                self._spend()
                self._ahead[part] = bytes(block)

    def block(self, cid: bytes) -> bytes:
        block = self._ahead.get(cid)
        if block is None:
            block = self._get(self._path(cid), RAW_TYPE, unixfs.MAX_BLOCK)
        self._read += max(len(block), _LEAST_COST)
        self._spend()
        if len(block) > unixfs.MAX_BLOCK or not unixfs.matches(cid, block):
            raise Undelivered(f"block {car.name(cid)} does not match its hash")
        return block

    def _path(self, cid: bytes) -> str:
        if not unixfs.is_cid(cid):
            raise BadRecord("it has a link that is no CIDv1 of SHA-256, raw or DAG-PB")
        return f"/ipfs/{car.name(cid)}"

    def _get(self, path: str, media_type: str, limit: int) -> bytes:
        self._spend()
        body = bytearray()
        try:
            with self._http.stream("GET", path, headers={"Accept": media_type}) as response:
                if response.status_code != httpx.codes.OK:
                    raise Undelivered(f"the server answers {path} with {response.status_code}")
                for chunk in response.iter_raw():
                    body += chunk
                    self._downloaded += len(chunk)
                    self._spend()
                    if len(body) > limit:
                        raise Undelivered(f"{path} is longer than {limit:,} bytes")
        except (httpx.HTTPError, RuntimeError, OSError) as fault:
            self._spend()
            raise CutShort(f"can't reach the server ({type(fault).__name__})") from None
        return bytes(body)

    def _spend(self) -> None:
        if time.monotonic() >= self._deadline:
            raise CutShort(f"the visit has taken its {self._bounds.seconds:g} seconds")
        if max(self._downloaded, self._read) > self._bounds.size:
            raise CutShort(f"the visit has taken its {self._bounds.size:,} bytes")


class Undelivered(BadRecord):
    """The server's fault and not the tree's, so it is asked for again on the next visit."""
