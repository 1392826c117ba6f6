"""Fetching and checking another player's tree."""

import json
import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

from pydantic import TypeAdapter

from gateways.ipgs import commits, history, identity, names, unixfs
from gateways.ipgs.history import EVIDENCE, MAX_EVIDENCE, History, has_part
from gateways.ipgs.publisher import NAMESPACE, SIGNATURES, VERSION, signature_note
from gateways.ipgs.source import Bounds, Source, Undelivered
from gateways.ipgs.store import Store
from gateways.ipgs.unixfs import Builder
from indexer.errors import GameChainError
from indexer.protocol.messages import Type
from indexer.protocol.signatures import is_key
from indexer.records.replay import BadRecord, replay
from indexer.referee.game import Game
from indexer.referee.referee import Referee
from indexer.text import counted, printable
from wallet import IndexClient
from wallet.trust import ipns
from wallet.trust.store import HexKey, Opinion, TrustStore

log = logging.getLogger(__name__)

_MAX_PLAYER_DATA = 1024 * 1024
_MAX_NAMED = 50
_MAX_CHECKED = 10 * unixfs.MAX_ENTRIES
_OPINION = TypeAdapter(tuple[HexKey, Opinion])


class Follower:
    def __init__(
        self,
        key: bytes,
        url: str,
        index: IndexClient,
        store: Store,
        notebook: TrustStore,
        bounds: Bounds,
    ) -> None:
        self.key = key
        self.url = url
        self.skipped: list[str] = []
        """Each path of the last tree that was bad, with the cause."""
        self._index = index
        self._store = store
        self._notebook = notebook
        self._bounds = bounds
        self._whole: bytes | None = None
        """The root of the last tree that was fetched to its end."""
        self._withheld: set[str] = set()
        """The paths of the last tree that the server did not deliver."""
        self._checked: dict[tuple[str, bytes], Opinion | str | None] = {}
        """What each entry came to, or the cause against it. A visit that is cut short goes on from
        there."""
        self._wanted: set[tuple[str, bytes]] = set()
        self._identity: identity.Identity | None = None
        self._disowned: identity.Identity | None = None

    def visit(self) -> None:
        """Raises GameChainError if the record or the tree as a whole is no good."""
        statement = self._notebook.statement(self.key.hex())
        with Source(self.url, self._bounds) as source:
            try:
                record = names.read(self.key, source.record(ipns.name_of(self.key)))
            except BadRecord as fault:
                raise BadRecord(f"its record is no good: {fault}") from None
            if record.expires < time.time():
                raise BadRecord("its record has expired")
            if record.sequence < statement.sequence:
                raise BadRecord("its record is older than one that was seen before")
            if record.sequence > statement.sequence:
                statement.sequence = record.sequence
                self._notebook.keep(self.key.hex(), statement)
            if record.root != self._whole:
                self._read_tree(source, record.root)
        if identity.KEY not in self._withheld:
            self._keep_identity()

    def _read_tree(self, source: Source, root: bytes) -> None:
        top = unixfs.read_folder(source.block, root)
        state = unixfs.read_folder(source.block, top[NAMESPACE]) if NAMESPACE in top else {}
        network = f"{self._notebook.network}\n".encode()
        for name, wanted in (("version", VERSION), ("network", network)):
            if name not in state or unixfs.read_file(source.block, state[name], 256) != wanted:
                raise BadRecord(f"its {name} is not {wanted.decode().strip()}")
        self.skipped, self._identity = [], None
        self._wanted, self._withheld = set(), set()
        if len(self._checked) > _MAX_CHECKED:
            self._checked = {}
        each = partial(self._each, source, state)
        if not state.keys().isdisjoint(identity.FILES):
            with self._skipping(identity.KEY):
                self._identity = _read_identity(source, state)
        statement = self._notebook.statement(self.key.hex())
        opinions = {name: one for name, one in each("players", self._opinion) if one}
        # By holding a block back, a server can neither silence what the player has said, nor keep
        # alive what they have taken out of the tree.
        statement.opinions = opinions | {
            key: one
            for key, one in statement.opinions.items()
            if not self._withheld.isdisjoint(["players", f"players/{key}"])
        }
        self._notebook.keep(self.key.hex(), statement)
        games = each("finished-games", partial(self._history, whole=False))
        with self._skipping("archive"):
            lists = unixfs.read_folder(source.block, state["archive"]) if "archive" in state else {}
            # The other lists hold the same objects again.
            if own := lists.get(self.key.hex()):
                path = f"archive/{self.key.hex()}"
                games += self._each(source, {path: own}, path, partial(self._history, whole=True))
        games += each("current-games", self._current_game)
        each("challenges", self._challenge)
        self._checked = {one: self._checked[one] for one in self._wanted & self._checked.keys()}
        self._whole = None if self._withheld else root
        counts = counted(len(games), "game"), len(self.skipped)
        log.info("followed %s: %s checked, %d skipped", self.key.hex(), *counts)

    def _keep_identity(self) -> None:
        """On every visit, since a profile can change while the tree does not."""
        statement, found = self._notebook.statement(self.key.hex()), self._identity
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
            self._notebook.keep(self.key.hex(), statement)

    def _each(
        self,
        source: Source,
        state: dict[str, bytes],
        folder: str,
        check: Callable[[Source, str, bytes], Opinion | None],
    ) -> list[tuple[str, Opinion | None]]:
        """The good entries of a folder."""
        good, entries = [], {}
        with self._skipping(folder):
            entries = unixfs.read_folder(source.block, state[folder]) if folder in state else {}
        for name, cid in entries.items():
            path = f"{folder}/{name}"
            self._wanted.add(entry := (path, cid))
            with self._skipping(path):
                if entry not in self._checked:
                    try:
                        self._checked[entry] = check(source, name, cid)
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

    def _opinion(self, source: Source, name: str, cid: bytes) -> Opinion:
        try:
            data = json.loads(unixfs.read_file(source.block, cid, _MAX_PLAYER_DATA))
            fields = {"ratings": data["estimated-rating"], "trust": data["stated-trust"]}
            key, opinion = _OPINION.validate_python(
                [name, fields | {"timestamp": data["timestamp"]}]
            )
            if is_key(bytes.fromhex(key)) and data["player-public-key"] == key:
                return opinion
        except (ValueError, KeyError, TypeError, RecursionError):
            pass
        raise BadRecord("it is no player data object")

    def _history(self, source: Source, _: str, cid: bytes, whole: bool) -> None:
        source.fetch_ahead(cid, 2 * MAX_EVIDENCE)
        entries = unixfs.read_folder(source.block, cid)

        def read(name: str, limit: int) -> bytes:
            if name not in entries:
                raise BadRecord(f"it lacks {name}")
            return unixfs.read_file(source.block, entries[name], limit)

        game = History.of(read(EVIDENCE, MAX_EVIDENCE))
        self._require_part(played := game.replayed.game)
        if read(game.record_name, MAX_EVIDENCE) != game.record:
            raise BadRecord("its record is not what the referee makes of its messages")
        signatures = {}
        for seat, key in enumerate(game.players):
            name = history.signature_name(seat)
            if whole or key == self.key or name in entries:
                signatures[key] = read(name, history.SIGNATURE_SIZE)
                if not history.verifies(key, signatures[key], game.digest):
                    raise BadRecord(f"{name} is not that player's signature of the record")
        # Anyone can name us at any number of tables that were never mined.
        if has_part(bytes.fromhex(self._notebook.key), played):
            for key, signature in signatures.items():
                self._store.save(SIGNATURES, signature_note(game.digest, key.hex()), signature)

    def _current_game(self, source: Source, _: str, cid: bytes) -> None:
        source.fetch_ahead(cid, MAX_EVIDENCE)
        game, messages = replay(commits.read(source.block, cid))
        self._require_part(game)
        if commits.put(Builder(), messages).cid != cid:
            raise BadRecord("its commits are not what its transactions give")

    def _challenge(self, source: Source, _: str, cid: bytes) -> None:
        lfg, *more = commits.read(source.block, cid)
        judged = Referee().submit(*lfg)[0]
        is_offer = judged.envelope.message.type is Type.LFG and not judged.verdict.reason
        if more or not (is_offer and judged.bound and judged.signer == self.key):
            raise BadRecord("it is not an offer of the player's")
        if commits.put(Builder(), [judged]).cid != cid:
            raise BadRecord("its commit is not what its transaction gives")

    def _require_part(self, game: Game) -> None:
        if not has_part(self.key, game):
            raise BadRecord("the player has no part in that game")


def _read_identity(source: Source, state: dict[str, bytes]) -> identity.Identity:
    if not state.keys() >= set(identity.FILES):
        raise BadRecord(f"an identity has the files {', '.join(identity.FILES)}")
    files = {
        name: unixfs.read_file(source.block, state[name], identity.MAX_FILE)
        for name in identity.FILES
    }
    try:
        return identity.check(files)
    except GameChainError as fault:
        raise BadRecord(str(fault)) from None
