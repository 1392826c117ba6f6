"""A player's own games, taken from the index and kept beyond it."""

import logging
from dataclasses import dataclass

from pydantic import ConfigDict, TypeAdapter

from gateways.ipgs import commits
from gateways.ipgs.history import EVIDENCE, History, has_part
from gateways.ipgs.store import Store
from gateways.ipgs.unixfs import Builder, Link
from indexer.errors import GameChainError
from indexer.records.replay import BadRecord
from wallet import IndexClient
from wallet.answers import Page
from wallet.client import IndexUnavailable
from wallet.trust.answers import Game
from wallet.trust.players import timestamp
from wallet.trust.ratings import SETTLED
from wallet.view import Replay

log = logging.getLogger(__name__)

_KIND = "game"


@dataclass(frozen=True)
class Shelved:
    __pydantic_config__ = ConfigDict(ser_json_bytes="hex", val_json_bytes="hex")

    stamp: str
    """What the index said of the game when it was fetched."""
    name: str
    created: int
    players: list[str]
    files: dict[str, Link]
    """A current game's `head`, or a finished one's record and evidence."""
    digest: bytes | None = None
    """What the players of a finished game sign."""
    settled: bool = False


_FORMAT = TypeAdapter(Shelved)


class Shelf:
    def __init__(self, store: Store, index: IndexClient, key: bytes) -> None:
        self._store = store
        self._index = index
        self._key = key
        self.games = {id: _FORMAT.validate_json(one) for id, one in store.notes(_KIND).items()}

    def update(self) -> None:
        """A finished game that was deep in the chain stays, even if an index does not have it."""
        listed, own = set(), self._key.hex()
        for game in self._index.each(Page[Game], "/v1/games", player=own, limit=1000):
            id, depth = game.id, game.confirmations
            consented = any(seat.key == own and seat.consented for seat in game.players)
            if not consented or game.status == "aborted":
                continue
            listed.add(id)
            old = self.games.get(id)
            stamp = f"{game.head} {game.updated_at} {depth > 0} {depth >= SETTLED}"
            if old and (old.stamp == stamp or (old.settled and not game.result)):
                continue
            tree = Builder()
            try:
                shelved = self._fetch(tree, game, stamp)
            except IndexUnavailable:
                raise
            except GameChainError as fault:
                log.warning("game %s is not brought up to date: %s", id, fault)
                continue
            self._store.save(_KIND, id, _FORMAT.dump_json(shelved), tree.blocks)
            self.games[id] = shelved
        for id in [id for id, one in self.games.items() if id not in listed and not one.settled]:
            self._store.forget(_KIND, id)
            del self.games[id]

    def _fetch(self, tree: Builder, listed: Game, stamp: str) -> Shelved:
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
            files = {"head": commits.put(tree, made)}
        if not (game.conditions and has_part(self._key, game)):
            raise BadRecord("its transactions do not show that you played it")
        players = game.conditions.players
        other = next((key for key in players if key != game.initiator), game.initiator)
        name = "|".join([game.initiator.hex(), timestamp(game.created.time), other.hex(), id.hex()])
        settled = bool(digest) and listed.confirmations >= SETTLED
        keys = [key.hex() for key in players]
        return Shelved(stamp, name, game.created.time, keys, files, digest, settled)
