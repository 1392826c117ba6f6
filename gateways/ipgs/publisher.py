"""The player's tree, and the record that names it."""

import json
import logging
import time
from collections import defaultdict
from collections.abc import Iterator, Mapping
from itertools import islice

from gateways.ipgs import commits, history, names, unixfs
from gateways.ipgs.shelf import Shelf, Shelved
from gateways.ipgs.store import Store
from gateways.ipgs.unixfs import MAX_ENTRIES, Builder, Link
from indexer.errors import GameChainError
from indexer.models import Offer, Page, Status
from indexer.records import car
from wallet import IndexClient, Key
from wallet.trust.players import Database, timestamp
from wallet.trust.store import TrustStore
from wallet.view import Replay

log = logging.getLogger(__name__)

NAMESPACE = "interplanetary-game-system"
VERSION = b"gamechain-ipgs 1\n"
SIGNATURES = "signature"
"""The kind of the notes that hold others' signatures, each named by `signature_note`."""

_SWEEP_SECONDS = 600

Folder = dict[str, Link | bytes | str]


def signature_note(digest: bytes, key: str) -> str:
    return f"{digest.hex()} {key}"


class Publisher:
    def __init__(
        self, key: Key, index: IndexClient, store: Store, notebook: TrustStore, fixed: Folder
    ) -> None:
        """`fixed` are the files that do not change while it runs."""
        self.shelf = Shelf(store, index, key.public)
        self._key = key
        self._index = index
        self._store = store
        self._notebook = notebook
        self._fixed = fixed
        self._seen: object = None
        self._recent: list[bytes] = []
        """The roots since the last sweep, which someone may still be fetching."""
        self._swept = time.monotonic()

    @property
    def record(self) -> names.Record | None:
        raw = self._store.note("record")
        return names.read(self._key.public, raw) if raw else None

    def update(self) -> bool:
        """Publish what has changed, and say if anything has. Raises GameChainError."""
        own, status = self._key.public.hex(), self._index.ask(Status, "/v1/status")
        if status.network != self._notebook.network:
            raise GameChainError(f"the API now indexes {status.network}: restart the gateway")
        # An index that catches up would take games away, only to bring them back.
        if status.synced:
            self.shelf.update()
        offers = [
            one.id for one in self._index.each(Page[Offer], "/v1/lobby", player=own, state="open")
        ]
        signatures, notebook = self._store.notes(SIGNATURES), self._notebook
        seen = (
            *(status.tip, status.mempool_messages, offers, signatures),
            *(dict(self.shelf.games), notebook.stated(), notebook.statements()),
        )
        if seen == self._seen:
            return False
        tree = Builder()
        entries: Folder = {**self._fixed, "version": VERSION, "network": f"{notebook.network}\n"}
        entries["challenges"] = tree.folder(dict(self._challenges(tree, offers)))
        entries |= self._games_and_players(tree, signatures)
        content = tree.folder(entries).cid
        changed = content != self._store.note("content")
        if changed:
            entries["last-updated"] = timestamp(time.time()) + "\n"
            self._publish(tree.folder({NAMESPACE: tree.folder(entries)}).cid, tree.blocks)
            self._store.save("content", "", content)
        self._seen = seen
        self._sweep()
        return changed

    def renew(self) -> bool:
        """Sign the record again once half of its time has passed. This needs no index."""
        record = self.record
        if record is None or record.expires - time.time() > names.LIFETIME_SECONDS / 2:
            return False
        self._publish(record.root, {})
        return True

    def archive(self) -> Iterator[bytes]:
        """The whole tree as a CAR file."""
        record = self.record
        assert record
        return car.write(record.root, unixfs.walk(self._store.block, [record.root]))

    def _publish(self, root: bytes, blocks: Mapping[bytes, bytes]) -> None:
        now, earlier = time.time(), self.record
        # The clock keeps the number rising even if the node's files are lost.
        sequence = max(int(now * 1000), earlier.sequence + 1 if earlier else 0)
        record = names.Record(root, sequence, now + names.LIFETIME_SECONDS)
        self._store.save("record", "", names.sign(self._key.secret, record), blocks)
        self._recent += [earlier.root] if earlier else []
        log.info("published /ipfs/%s", car.name(root))

    def _sweep(self) -> None:
        if time.monotonic() - self._swept > _SWEEP_SECONDS and (record := self.record):
            shelved = (link.cid for one in self.shelf.games.values() for link in one.files.values())
            self._store.sweep([record.root, *self._recent, *shelved])
            self._recent, self._swept = [], time.monotonic()

    def _challenges(self, tree: Builder, offers: list[str]) -> Iterator[tuple[str, Link]]:
        for id in offers[:MAX_ENTRIES]:
            replay = Replay()
            replay.fetch(self._index, f"/v1/lobby/{id}")
            offer = replay.offer(bytes.fromhex(id))
            # Anyone can copy the signature of an offer that is not bound.
            if offer.bound and offer.key == self._key.public:
                lfg = (one for one in replay.messages if one.txid == offer.id)
                name = f"{offer.key.hex()}|{timestamp(offer.created.time)}|{id}"
                yield name, commits.put(tree, lfg)

    def _games_and_players(self, tree: Builder, signatures: Mapping[str, bytes]) -> Folder:
        current: Folder = {}
        finished: Folder = {}
        archive: dict[str, Folder] = defaultdict(dict)
        heads, objects = defaultdict(list), defaultdict(list)
        newest = sorted(self.shelf.games.values(), key=lambda one: (-one.created, one.name))
        games = newest[:MAX_ENTRIES]
        for game in games:
            if game.digest is None:
                current[game.name] = head = game.files["head"]
                for key in game.players:
                    heads[key].append(car.name(head.cid))
                continue
            signed = self._signatures(game, signatures)
            link = tree.folder({**game.files, **signed})
            if len(signed) < len(game.players):
                finished[game.name] = link
                continue
            for key in game.players:
                archive[key][car.name(link.cid)] = link
                objects[key].append(car.name(link.cid))
        database, players = Database(self._index, self._notebook), Folder()
        for key in database.tracked(key for one in games for key in one.players)[:MAX_ENTRIES]:
            lists = {"current-game-records": heads[key], "game-history-objects": objects[key]}
            players[key] = json.dumps(database.player(key) | lists, indent=1) + "\n"
        by_player = {key: tree.folder(its) for key, its in islice(archive.items(), MAX_ENTRIES)}
        folders: dict[str, Mapping[str, Link | bytes | str]] = {
            "current-games": current,
            "finished-games": finished,
            "archive": by_player,
            "players": players,
        }
        return {name: tree.folder(entries) for name, entries in folders.items()}

    def _signatures(self, game: Shelved, gathered: Mapping[str, bytes]) -> dict[str, bytes]:
        assert game.digest
        found = {}
        for seat, key in enumerate(game.players):
            if key == self._key.public.hex():
                found[history.signature_name(seat)] = history.sign(self._key.secret, game.digest)
            elif signature := gathered.get(signature_note(game.digest, key)):
                found[history.signature_name(seat)] = signature
        return found
