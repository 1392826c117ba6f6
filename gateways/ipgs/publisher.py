"""Building a player's own tree from their games, and signing the record that names it."""

import json
import logging
import time
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import islice

from pydantic import ConfigDict, TypeAdapter

from gateways.ipgs import ipfs
from gateways.ipgs.formats import (
    EVIDENCE,
    NAMESPACE,
    VERSION,
    History,
    put_commits,
    sign_history,
    signature_name,
)
from gateways.ipgs.ipfs import MAX_ENTRIES, DagBuilder, DagLink
from gateways.ipgs.store import SIGNATURES, Store, signature_note
from indexer.errors import GameChainError
from indexer.models import GameSummary, Offer, Page, Status
from indexer.records import car
from indexer.records.replay import BadRecord
from wallet import IndexClient, Key
from wallet.client import IndexUnavailable
from wallet.trust.players import Database, timestamp
from wallet.trust.ratings import SETTLED
from wallet.trust.store import TrustStore
from wallet.view import Replay

log = logging.getLogger(__name__)

_SWEEP_SECONDS = 600

Folder = dict[str, DagLink | bytes | str]

_GAMES = "game"


@dataclass(frozen=True)
class StoredGame:
    __pydantic_config__ = ConfigDict(ser_json_bytes="hex", val_json_bytes="hex")

    stamp: str
    """What the index said of the game when it was fetched."""
    name: str
    created: int
    players: list[str]
    files: dict[str, DagLink]
    """A current game's `head`, or a finished one's record and evidence."""
    digest: bytes | None = None
    """What the players of a finished game sign."""
    settled: bool = False


_FORMAT = TypeAdapter(StoredGame)


class OwnGames:
    """The player's games, fetched from the index and kept even if it loses them."""

    def __init__(self, store: Store, index: IndexClient, key: bytes) -> None:
        self._store = store
        self._index = index
        self._key = key
        self.games = {id: _FORMAT.validate_json(one) for id, one in store.notes(_GAMES).items()}

    def update(self) -> None:
        """A finished game that was deep in the chain stays, even if an index does not have it."""
        listed, forgeable, own = set(), set(), self._key.hex()
        for game in self._index.each(Page[GameSummary], "/v1/games", player=own, limit=1000):
            id, depth = game.id, game.confirmations
            consented = any(seat.key == own and seat.consented for seat in game.players)
            if game.forgeable:
                # An earlier release may have stored it, and would sign a stranger's forgery.
                forgeable.add(id)
            if game.forgeable or not consented or game.status == "aborted":
                continue
            listed.add(id)
            old = self.games.get(id)
            stamp = f"{game.head} {game.updated_at} {depth > 0} {depth >= SETTLED}"
            if old and (old.stamp == stamp or (old.settled and not game.result)):
                continue
            tree = DagBuilder()
            try:
                stored = self._fetch(tree, game, stamp)
            except IndexUnavailable:
                raise
            except GameChainError as fault:
                log.warning("game %s is not brought up to date: %s", id, fault)
                continue
            self._store.save(_GAMES, id, _FORMAT.dump_json(stored), tree.blocks)
            self.games[id] = stored
        kept = listed | ({id for id, one in self.games.items() if one.settled} - forgeable)
        for id in self.games.keys() - kept:
            self._store.forget(_GAMES, id)
            del self.games[id]

    def _fetch(self, tree: DagBuilder, listed: GameSummary, stamp: str) -> StoredGame:
        path, id, digest = f"/v1/games/{listed.id}", bytes.fromhex(listed.id), None
        replay = Replay()
        replay.fetch(self._index, path)
        game = replay.game(id)
        if listed.result and listed.confirmations:
            evidence = self._index.download(f"{path}/archive.car", min_confirmations=1)
            history = History.of(evidence)
            if history.replayed.game.id != id:
                raise BadRecord("the API gave another game's archive")
            files = {history.record_name: tree.file(history.record), EVIDENCE: tree.file(evidence)}
            digest = history.digest
        else:
            made = (one for one in replay.messages if one.root == id and one.verdict.effective)
            files = {"head": put_commits(tree, made)}
        if not (game.conditions and game.counts_for(self._key)):
            raise BadRecord("its transactions do not show that you played it")
        players = game.conditions.players
        other = next((key for key in players if key != game.initiator), game.initiator)
        name = "|".join([game.initiator.hex(), timestamp(game.created.time), other.hex(), id.hex()])
        settled = bool(digest) and listed.confirmations >= SETTLED
        keys = [key.hex() for key in players]
        return StoredGame(stamp, name, game.created.time, keys, files, digest, settled)


class Publisher:
    def __init__(
        self, key: Key, index: IndexClient, store: Store, trust_store: TrustStore, fixed: Folder
    ) -> None:
        """`fixed` are the files that do not change while it runs."""
        self.own_games = OwnGames(store, index, key.public)
        self._key = key
        self._index = index
        self._store = store
        self._trust_store = trust_store
        self._fixed = fixed
        self._seen: object = None
        self._recent: list[bytes] = []
        """The roots since the last sweep, which someone may still be fetching."""
        self._swept = time.monotonic()

    @property
    def record(self) -> ipfs.IpnsRecord | None:
        raw = self._store.note("record")
        return ipfs.read_record(self._key.public, raw) if raw else None

    def update(self) -> bool:
        """Publish what has changed, and say if anything has. Raises GameChainError."""
        own, status = self._key.public.hex(), self._index.ask(Status, "/v1/status")
        if status.network != self._trust_store.network:
            raise GameChainError(f"the API now indexes {status.network}: restart the gateway")
        # An index that catches up would take games away, only to bring them back.
        if status.synced:
            self.own_games.update()
        listed = self._index.each(Page[Offer], "/v1/lobby", player=own, state="open")
        offers = [one.id for one in listed if one.bound]
        signatures, trust_store = self._store.notes(SIGNATURES), self._trust_store
        seen = (
            *(status.tip, status.mempool_messages, offers, signatures),
            *(dict(self.own_games.games), trust_store.stated(), trust_store.statements()),
        )
        if seen == self._seen:
            return False
        tree = DagBuilder()
        entries: Folder = {**self._fixed, "version": VERSION, "network": f"{trust_store.network}\n"}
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
        if record is None or record.expires - time.time() > ipfs.LIFETIME_SECONDS / 2:
            return False
        self._publish(record.root, {})
        return True

    def archive(self) -> Iterator[bytes]:
        """The whole tree as a CAR file."""
        record = self.record
        assert record
        return car.write(record.root, ipfs.walk(self._store.block, [record.root]))

    def _publish(self, root: bytes, blocks: Mapping[bytes, bytes]) -> None:
        now, earlier = time.time(), self.record
        # The clock keeps the number rising even if the node's files are lost.
        sequence = max(int(now * 1000), earlier.sequence + 1 if earlier else 0)
        record = ipfs.IpnsRecord(root, sequence, now + ipfs.LIFETIME_SECONDS)
        self._store.save("record", "", ipfs.sign_record(self._key.secret, record), blocks)
        self._recent += [earlier.root] if earlier else []
        log.info("published /ipfs/%s", car.name(root))

    def _sweep(self) -> None:
        if time.monotonic() - self._swept > _SWEEP_SECONDS and (record := self.record):
            stored = (
                link.cid for one in self.own_games.games.values() for link in one.files.values()
            )
            self._store.sweep([record.root, *self._recent, *stored])
            self._recent, self._swept = [], time.monotonic()

    def _challenges(self, tree: DagBuilder, offers: list[str]) -> Iterator[tuple[str, DagLink]]:
        for id in offers[:MAX_ENTRIES]:
            replay = Replay()
            replay.fetch(self._index, f"/v1/lobby/{id}")
            offer = replay.offer(bytes.fromhex(id))
            # Anyone can copy the signature of an offer that is not bound.
            if offer.bound and offer.key == self._key.public:
                lfg = (one for one in replay.messages if one.txid == offer.id)
                name = f"{offer.key.hex()}|{timestamp(offer.created.time)}|{id}"
                yield name, put_commits(tree, lfg)

    def _games_and_players(self, tree: DagBuilder, signatures: Mapping[str, bytes]) -> Folder:
        current: Folder = {}
        finished: Folder = {}
        archive: dict[str, Folder] = defaultdict(dict)
        heads, objects = defaultdict(list), defaultdict(list)
        newest = sorted(self.own_games.games.values(), key=lambda one: (-one.created, one.name))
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
        database, players = Database(self._index, self._trust_store), Folder()
        for key in database.tracked(key for one in games for key in one.players)[:MAX_ENTRIES]:
            lists = {"current-game-records": heads[key], "game-history-objects": objects[key]}
            players[key] = json.dumps(database.player(key) | lists, indent=1) + "\n"
        by_player = {key: tree.folder(its) for key, its in islice(archive.items(), MAX_ENTRIES)}
        folders: dict[str, Mapping[str, DagLink | bytes | str]] = {
            "current-games": current,
            "finished-games": finished,
            "archive": by_player,
            "players": players,
        }
        return {name: tree.folder(entries) for name, entries in folders.items()}

    def _signatures(self, game: StoredGame, gathered: Mapping[str, bytes]) -> dict[str, bytes]:
        assert game.digest
        found = {}
        for seat, key in enumerate(game.players):
            if key == self._key.public.hex():
                found[signature_name(seat)] = sign_history(self._key.secret, game.digest)
            elif signature := gathered.get(signature_note(game.digest, key)):
                found[signature_name(seat)] = signature
        return found
