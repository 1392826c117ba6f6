"""Watching the node's mempool for messages."""

import logging
import time
from collections.abc import Iterable
from itertools import islice

from indexer.node.rpc import NOT_FOUND, Forbidden, Node, RpcError
from indexer.protocol.envelope import Envelope, open_envelope

log = logging.getLogger(__name__)

# Beyond these, a message is held back until there is room, or until it is mined.
MAX_MESSAGES = 30_000
MAX_BYTES = 20_000_000

# A transaction may be 400 kB, so this bounds a reply at 80 MB of hex; a usual one is 100 kB.
_FETCH_AT_ONCE = 100
_FETCH_SECONDS = 0.1
_RELIST_SECONDS = 10
_LISTING_SHARE = 0.25


class MempoolWatcher:
    """Lists the mempool only when its totals change, and fetches each transaction once."""

    def __init__(self, node: Node, known: Iterable[Envelope] = ()) -> None:
        self._node = node
        self._messages = {envelope.txid.hex(): envelope for envelope in known}
        self._listed = set(self._messages)
        self._unfetched: dict[str, None] = {}
        self._bytes = sum(len(envelope.raw) for envelope in self._messages.values())
        self._held_back: dict[str, int] = {}
        """Their sizes."""
        self._totals: object = None
        self._unreported = False
        self._listed_at = self._next_listing = float("-inf")

    @property
    def complete(self) -> bool:
        """Whether every transaction of the last listing has been looked at."""
        return not self._unfetched

    @property
    def _places_left(self) -> int:
        return max(MAX_MESSAGES - len(self._messages), 0)

    def poll(self, tip: bytes) -> list[Envelope] | None:
        """The mempool's messages in the order seen, or None if there is no news for this tip."""
        info = self._node.call("getmempoolinfo")
        if not info.get("loaded", True):
            return None
        totals = tip, *(info.get(name) for name in ("size", "bytes", "usage", "total_fee"))
        now = time.monotonic()
        # Equal totals can hide one arrival and one eviction of the same shape, but not for long.
        stale = totals != self._totals or now > self._listed_at + _RELIST_SECONDS
        if stale and now >= self._next_listing:
            self._list()
            self._totals, self._listed_at = totals, now
            self._next_listing = now + (time.monotonic() - now) / _LISTING_SHARE
        elif self.complete and not self._unreported:
            return None
        self._unreported = True
        self._fetch()
        # A block that arrived meanwhile has taken its messages out: they are not evicted.
        if self._node.call("getbestblockhash") != tip.hex():
            self._totals, self._unreported = None, False
            return None
        self._unreported = False
        return list(self._messages.values())

    def _list(self) -> None:
        txids: list[str] = self._node.call("getrawmempool")
        listed = set(txids)
        for txid in self._listed - listed:
            if envelope := self._messages.pop(txid, None):
                self._bytes -= len(envelope.raw)
            self._unfetched.pop(txid, None)
            self._held_back.pop(txid, None)
        room = MAX_BYTES - self._bytes
        for txid, size in list(islice(self._held_back.items(), self._places_left)):
            if (room := room - size) >= 0:
                del self._held_back[txid]
                self._unfetched[txid] = None
        # Newcomers go to the end, which is fetched first: a backlog must not delay a live move.
        self._unfetched.update(dict.fromkeys(listed - self._listed))
        self._listed = listed

    def _fetch(self) -> None:
        stop_at = time.monotonic() + _FETCH_SECONDS
        found = []
        while self._unfetched and time.monotonic() < stop_at:
            txids = list(islice(reversed(self._unfetched), _FETCH_AT_ONCE))
            raws = self._node.batch("getrawtransaction", ([txid] for txid in txids))
            for txid, raw in zip(txids, raws, strict=True):
                if isinstance(raw, RpcError) and raw.code != NOT_FOUND:
                    raise raw
                del self._unfetched[txid]
                if isinstance(raw, RpcError):
                    # Mined, replaced or evicted since the listing. It may yet come back.
                    self._listed.discard(txid)
                elif envelope := _open(txid, raw):
                    size = len(envelope.raw)
                    if self._places_left and self._bytes + size <= MAX_BYTES:
                        self._messages[txid], self._bytes = envelope, self._bytes + size
                        found.append(txid)
                    else:
                        self._held_back[txid] = size
        if len(found) > 1:
            self._order(found)

    def _order(self, txids: list[str]) -> None:
        """Put messages that were found together in the order that the node received them."""
        try:
            entries = self._node.batch("getmempoolentry", ([txid] for txid in txids))
        except Forbidden:
            return
        arrivals = [
            (0, 0) if isinstance(entry, RpcError) else (entry["time"], entry["ancestorcount"])
            for entry in entries
        ]
        for _, txid in sorted(zip(arrivals, txids, strict=True)):
            self._messages[txid] = self._messages.pop(txid)


def _open(txid: str, raw: str) -> Envelope | None:
    try:
        envelope = open_envelope(bytes.fromhex(raw))
        if envelope and envelope.txid.hex() != txid:
            raise ValueError("it has another id")
    except ValueError as fault:
        log.warning("passing over %s in the mempool: %s", txid[:64], fault)
        return None
    return envelope
