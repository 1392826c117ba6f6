"""Putting games on the chain, each once."""

import json
import re
from collections import Counter
from hashlib import sha256

from indexer.games.record import Record
from indexer.protocol.messages import Message, Protocol
from indexer.referee.conditions import Auth
from indexer.referee.profile import MAX_NAME, profile_message
from indexer.text import printable
from regtest.faucet import BlockWriter, Faucet, named_key, table_message
from regtest.importer.plan import GamePlan
from wallet import Key

# An STT's label is this and a digest of its record. It lies within the first output, in one piece.
_LABEL_PREFIX = b"imported"
_LABEL = re.compile(_LABEL_PREFIX + b".{24}", re.DOTALL)
_BLOCKS_AT_ONCE = 20
_LONGEST_PROFILE = 255


class GameWriter:
    def __init__(self, faucet: Faucet, ranked: bool, again: bool) -> None:
        self._blocks, self._ranked, self._again = BlockWriter(faucet), ranked, again
        self._played = set() if again else _labels_on_chain(faucet)
        self._in_file = Counter[bytes]()
        self._with_profile: set[str] = set()

    def next_file(self) -> None:
        self._in_file.clear()

    def label(self, record: Record) -> bytes | None:
        """None if the game is on the chain already. One that a file holds twice is two games."""
        digest = sha256("".join(record.text.split()).encode(errors="replace")).digest()
        self._in_file[digest] += 1
        label = _LABEL_PREFIX + sha256(digest + b"%d" % self._in_file[digest]).digest()[:24]
        if label in self._played and not self._again:
            return None
        self._played.add(label)
        return label

    def play(self, games: list[tuple[GamePlan, bytes]]) -> list[bytes]:
        """Mine the games, each with its label, and give their ids."""
        keys = [_keys(*game) for game in games]
        self._blocks.fund(key for pair in keys for key in pair)
        ids = [self._play(*game, pair) for game, pair in zip(games, keys, strict=True)]
        self._blocks.flush()
        return ids

    def _play(self, plan: GamePlan, label: bytes, keys: list[Key]) -> bytes:
        blocks, players = self._blocks, []
        for player, key in zip(plan.players, keys, strict=True):
            players.append(
                {"key": key.public.hex()} | ({"name": player.name} if player.shown else {})
            )
            if player.known and player.shown and player.name not in self._with_profile:
                self._with_profile.add(player.name)
                blocks.write(key, _profile(key, player.name))
        ranked = self._ranked and all(player.known for player in plan.players)
        terms = {"players": players, "auth": Auth.TRANSACTION, "ranked": ranked}
        conditions = json.dumps(plan.conditions | terms, ensure_ascii=False)
        stt = table_message(keys[0], conditions.encode(errors="replace"))._replace(label=label)
        signed = [blocks.sign(keys[0], stt)]
        for seat, type, data in plan.messages:
            signed.append(
                blocks.sign(keys[seat], Message(Protocol.PLAY, type, signed[-1][0], data))
            )
        # In one block, so that an import that is broken off leaves no half of a game.
        blocks.add_together([raw for _, raw in signed])
        return signed[0][0]


def _keys(plan: GamePlan, label: bytes) -> list[Key]:
    return [
        named_key(player.name if player.known else f"? {label.hex()} {seat}")
        for seat, player in enumerate(plan.players)
    ]


def _profile(key: Key, name: str) -> Message:
    name = printable(name)[:MAX_NAME]
    while len((message := profile_message(key.public, {"name": name})).data) > _LONGEST_PROFILE:
        name = name[:-1]
    return message


def _labels_on_chain(faucet: Faucet) -> set[bytes]:
    """From the blocks, so that it is right after a reset or a reorg, and needs no index."""
    node, labels = faucet.node, set[bytes]()
    tip = node.call("getblockcount")
    for first in range(1, tip + 1, _BLOCKS_AT_ONCE):
        heights = range(first, min(first + _BLOCKS_AT_ONCE, tip + 1))
        hashes = node.batch("getblockhash", ([height] for height in heights))
        for block in node.batch("getblock", ([one, 0] for one in hashes if isinstance(one, str))):
            if isinstance(block, Exception):
                raise block
            labels.update(_LABEL.findall(bytes.fromhex(block)))
    return labels
