"""Following another player: fetching their tree from an untrusted server, and checking it."""

import json
import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from typing import Self

import httpx
from pydantic import TypeAdapter

from gateways.ipgs import identity, ipfs
from gateways.ipgs.formats import (
    EVIDENCE,
    MAX_EVIDENCE,
    NAMESPACE,
    SIGNATURE_SIZE,
    VERSION,
    History,
    put_commits,
    read_commits,
    signature_name,
    verifies_history,
)
from gateways.ipgs.ipfs import DagBuilder
from gateways.ipgs.store import SIGNATURES, Store, signature_note
from indexer.errors import GameChainError
from indexer.protocol.messages import Type
from indexer.protocol.signatures import is_key
from indexer.records import car
from indexer.records.replay import BadRecord, replay
from indexer.referee.game import Game
from indexer.referee.referee import Referee
from indexer.text import counted, printable
from wallet import IndexClient
from wallet.trust import ipns
from wallet.trust.store import HexKey, Opinion, TrustStore

log = logging.getLogger(__name__)

_SILENCE_SECONDS = 10
_LEAST_COST = 256
"""What reading a block counts for, however small it is."""

_MAX_PLAYER_DATA = 1024 * 1024
_MAX_NAMED = 50
_MAX_CHECKED = 10 * ipfs.MAX_ENTRIES
_OPINION = TypeAdapter(tuple[HexKey, Opinion])


@dataclass(frozen=True)
class FetchLimits:
    seconds: float = 60
    size: int = 256 * 1024 * 1024
    """Bytes that are downloaded, and again bytes that are read from them."""


class FetchAborted(GameChainError):
    """The visit can't go on. Unlike BadRecord, it says nothing against the tree."""


class Undelivered(BadRecord):
    """The server's fault and not the tree's, so it is asked for again on the next visit."""


class PeerClient:
    """One visit to a server, within limits of size and time. It speaks the HTTP of IPFS's trustless
    gateway and delegated routing, and follows no redirect."""

    def __init__(self, url: str, limits: FetchLimits) -> None:
        base = httpx.URL(url)
        # A proxy from the environment could not reach this machine's loopback.
        local = base.host in ("127.0.0.1", "::1", "localhost")
        self._http = httpx.Client(
            base_url=base,
            timeout=min(_SILENCE_SECONDS, limits.seconds),
            headers={"Accept-Encoding": "identity"},
            trust_env=not local,
        )
        self._limits = limits
        self._deadline = time.monotonic() + limits.seconds
        # A server that sends its headers a byte at a time never hits the read timeout.
        self._timer = threading.Timer(limits.seconds, self._http.close)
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
            return self._get(f"/routing/v1/ipns/{name}", ipfs.RECORD_TYPE, ipfs.MAX_RECORD)
        return self._get(f"/ipns/{name}", ipfs.RECORD_TYPE, ipfs.MAX_RECORD)

    def fetch_ahead(self, cid: bytes, limit: int) -> None:
        """Ask for all that lies under the CID at once. What that lacks is asked for by block."""
        self._ahead = {}
        with suppress(BadRecord):
            data = self._get(self._path(cid), car.MEDIA_TYPE, limit)
            for part, block in car.raw_blocks(data):
                self._check_limits()
                self._ahead[part] = bytes(block)

    def block(self, cid: bytes) -> bytes:
        block = self._ahead.get(cid)
        if block is None:
            block = self._get(self._path(cid), ipfs.RAW_TYPE, ipfs.MAX_BLOCK)
        self._read += max(len(block), _LEAST_COST)
        self._check_limits()
        if len(block) > ipfs.MAX_BLOCK or not ipfs.matches(cid, block):
            raise Undelivered(f"block {car.name(cid)} does not match its hash")
        return block

    def _path(self, cid: bytes) -> str:
        if not ipfs.is_cid(cid):
            raise BadRecord("it has a link that is no CIDv1 of SHA-256, raw or DAG-PB")
        return f"/ipfs/{car.name(cid)}"

    def _get(self, path: str, media_type: str, limit: int) -> bytes:
        self._check_limits()
        body = bytearray()
        try:
            with self._http.stream("GET", path, headers={"Accept": media_type}) as response:
                if response.status_code != httpx.codes.OK:
                    raise Undelivered(f"the server answers {path} with {response.status_code}")
                for chunk in response.iter_raw():
                    body += chunk
                    self._downloaded += len(chunk)
                    self._check_limits()
                    if len(body) > limit:
                        raise Undelivered(f"{path} is longer than {limit:,} bytes")
        except (httpx.HTTPError, RuntimeError, OSError) as fault:
            self._check_limits()
            raise FetchAborted(f"can't reach the server ({type(fault).__name__})") from None
        return bytes(body)

    def _check_limits(self) -> None:
        if time.monotonic() >= self._deadline:
            raise FetchAborted(f"the visit has taken its {self._limits.seconds:g} seconds")
        if max(self._downloaded, self._read) > self._limits.size:
            raise FetchAborted(f"the visit has taken its {self._limits.size:,} bytes")


class Follower:
    """Keeps a player's opinions of others, their identity, and their signatures of our games."""

    def __init__(
        self,
        key: bytes,
        url: str,
        index: IndexClient,
        store: Store,
        trust_store: TrustStore,
        limits: FetchLimits,
    ) -> None:
        self.key = key
        self.url = url
        self.skipped: list[str] = []
        """Each path of the last tree that was bad, with the cause."""
        self._index = index
        self._store = store
        self._trust_store = trust_store
        self._limits = limits
        self._complete_root: bytes | None = None
        """The root of the last tree that was fetched to its end."""
        self._withheld: set[str] = set()
        """The paths of the last tree that the server did not deliver."""
        self._checked: dict[tuple[str, bytes], Opinion | str | None] = {}
        """Each entry's result, or why it is bad, so that an aborted visit need not start over."""
        self._wanted: set[tuple[str, bytes]] = set()
        self._identity: identity.Identity | None = None
        self._disowned: identity.Identity | None = None

    def visit(self) -> None:
        """Raises GameChainError if the record or the tree as a whole is no good."""
        statement = self._trust_store.statement(self.key.hex())
        with PeerClient(self.url, self._limits) as peer:
            try:
                record = ipfs.read_record(self.key, peer.record(ipns.name_of(self.key)))
            except BadRecord as fault:
                raise BadRecord(f"its record is no good: {fault}") from None
            if record.expires < time.time():
                raise BadRecord("its record has expired")
            if record.sequence < statement.sequence:
                raise BadRecord("its record is older than one that was seen before")
            if record.sequence > statement.sequence:
                statement.sequence = record.sequence
                self._trust_store.keep(self.key.hex(), statement)
            if record.root != self._complete_root:
                self._read_tree(peer, record.root)
        if identity.KEY not in self._withheld:
            self._keep_identity()

    def _read_tree(self, peer: PeerClient, root: bytes) -> None:
        top = ipfs.read_folder(peer.block, root)
        state = ipfs.read_folder(peer.block, top[NAMESPACE]) if NAMESPACE in top else {}
        network = f"{self._trust_store.network}\n".encode()
        for name, wanted in (("version", VERSION), ("network", network)):
            if name not in state or ipfs.read_file(peer.block, state[name], 256) != wanted:
                raise BadRecord(f"its {name} is not {wanted.decode().strip()}")
        self.skipped, self._identity = [], None
        self._wanted, self._withheld = set(), set()
        if len(self._checked) > _MAX_CHECKED:
            self._checked = {}
        each = partial(self._check_folder, peer, state)
        if not state.keys().isdisjoint(identity.FILES):
            with self._skipping(identity.KEY):
                self._identity = _read_identity(peer, state)
        statement = self._trust_store.statement(self.key.hex())
        opinions = {name: one for name, one in each("players", self._read_opinion) if one}
        # An opinion that the server withholds is kept, and one that has left the tree is dropped.
        statement.opinions = opinions | {
            key: one
            for key, one in statement.opinions.items()
            if not self._withheld.isdisjoint(["players", f"players/{key}"])
        }
        self._trust_store.keep(self.key.hex(), statement)
        games = each("finished-games", partial(self._check_history, whole=False))
        with self._skipping("archive"):
            lists = ipfs.read_folder(peer.block, state["archive"]) if "archive" in state else {}
            # The other lists hold the same objects again.
            if own := lists.get(self.key.hex()):
                path = f"archive/{self.key.hex()}"
                games += self._check_folder(
                    peer, {path: own}, path, partial(self._check_history, whole=True)
                )
        games += each("current-games", self._check_current_game)
        each("challenges", self._check_challenge)
        self._checked = {one: self._checked[one] for one in self._wanted & self._checked.keys()}
        self._complete_root = None if self._withheld else root
        counts = counted(len(games), "game"), len(self.skipped)
        log.info("followed %s: %s checked, %d skipped", self.key.hex(), *counts)

    def _keep_identity(self) -> None:
        """On every visit, since a profile can change while the tree does not."""
        statement, found = self._trust_store.statement(self.key.hex()), self._identity
        members = found.members(self._index) if found else []
        gpg, keys = None, []
        if found and self.key in members:
            gpg, keys = found.fingerprint, [key.hex() for key in members]
        elif found and found != self._disowned:
            self._disowned = found
            cause = "the list of nodes or the player's profile does not name it"
            log.warning("%s is not of the identity in its tree: %s", self.key.hex(), cause)
        if (gpg, keys) != (statement.gpg, statement.keys):
            statement.gpg, statement.keys = gpg, keys
            self._trust_store.keep(self.key.hex(), statement)

    def _check_folder(
        self,
        peer: PeerClient,
        state: dict[str, bytes],
        folder: str,
        check: Callable[[PeerClient, str, bytes], Opinion | None],
    ) -> list[tuple[str, Opinion | None]]:
        """The good entries of a folder."""
        good, entries = [], {}
        with self._skipping(folder):
            entries = ipfs.read_folder(peer.block, state[folder]) if folder in state else {}
        for name, cid in entries.items():
            path = f"{folder}/{name}"
            self._wanted.add(entry := (path, cid))
            with self._skipping(path):
                if entry not in self._checked:
                    try:
                        self._checked[entry] = check(peer, name, cid)
                    except Undelivered:
                        raise
                    except BadRecord as fault:
                        self._checked[entry] = str(fault)
                if isinstance(outcome := self._checked[entry], str):
                    raise BadRecord(outcome)
                good.append((name, outcome))
        return good

    @contextmanager
    def _skipping(self, path: str) -> Iterator[None]:
        try:
            yield
        except BadRecord as fault:
            if isinstance(fault, Undelivered):
                self._withheld.add(path)
            self.skipped.append(printable(f"{path[:250]}: {fault}"))
            if len(self.skipped) <= _MAX_NAMED:
                log.warning("skipped in the tree of %s: %s", self.key.hex(), self.skipped[-1])

    def _read_opinion(self, peer: PeerClient, name: str, cid: bytes) -> Opinion:
        try:
            data = json.loads(ipfs.read_file(peer.block, cid, _MAX_PLAYER_DATA))
            fields = {"ratings": data["estimated-rating"], "trust": data["stated-trust"]}
            key, opinion = _OPINION.validate_python(
                [name, fields | {"timestamp": data["timestamp"]}]
            )
            if is_key(bytes.fromhex(key)) and data["player-public-key"] == key:
                return opinion
        except (ValueError, KeyError, TypeError, RecursionError):
            pass
        raise BadRecord("it is no player data object")

    def _check_history(self, peer: PeerClient, _: str, cid: bytes, whole: bool) -> None:
        peer.fetch_ahead(cid, 2 * MAX_EVIDENCE)
        entries = ipfs.read_folder(peer.block, cid)

        def read(name: str, limit: int) -> bytes:
            if name not in entries:
                raise BadRecord(f"it lacks {name}")
            return ipfs.read_file(peer.block, entries[name], limit)

        game = History.of(read(EVIDENCE, MAX_EVIDENCE))
        self._require_consent(played := game.replayed.game)
        if read(game.record_name, MAX_EVIDENCE) != game.record:
            raise BadRecord("its record is not what the referee makes of its messages")
        signatures = {}
        for seat, key in enumerate(game.players):
            name = signature_name(seat)
            if whole or key == self.key or name in entries:
                signatures[key] = read(name, SIGNATURE_SIZE)
                if not verifies_history(key, signatures[key], game.digest):
                    raise BadRecord(f"{name} is not that player's signature of the record")
        # Anyone can name us at any number of tables that were never mined.
        if played.counts_for(bytes.fromhex(self._trust_store.key)):
            for key, signature in signatures.items():
                self._store.save(SIGNATURES, signature_note(game.digest, key.hex()), signature)

    def _check_current_game(self, peer: PeerClient, _: str, cid: bytes) -> None:
        peer.fetch_ahead(cid, MAX_EVIDENCE)
        game, messages = replay(read_commits(peer.block, cid))
        self._require_consent(game)
        if put_commits(DagBuilder(), messages).cid != cid:
            raise BadRecord("its commits are not what its transactions give")

    def _check_challenge(self, peer: PeerClient, _: str, cid: bytes) -> None:
        lfg, *more = read_commits(peer.block, cid)
        judged = Referee().submit(*lfg)[0]
        is_offer = judged.envelope.message.type is Type.LFG and not judged.verdict.reason
        if more or not (is_offer and judged.bound and judged.signer == self.key):
            raise BadRecord("it is not an offer of the player's")
        if put_commits(DagBuilder(), [judged]).cid != cid:
            raise BadRecord("its commit is not what its transaction gives")

    def _require_consent(self, game: Game) -> None:
        if game.forgeable:
            raise BadRecord("the game is forgeable")
        if not game.counts_for(self.key):
            raise BadRecord("the player has no part in that game")


def _read_identity(peer: PeerClient, state: dict[str, bytes]) -> identity.Identity:
    if not state.keys() >= set(identity.FILES):
        raise BadRecord(f"an identity has the files {', '.join(identity.FILES)}")
    files = {
        name: ipfs.read_file(peer.block, state[name], identity.MAX_FILE) for name in identity.FILES
    }
    try:
        return identity.check(files)
    except GameChainError as fault:
        raise BadRecord(str(fault)) from None
