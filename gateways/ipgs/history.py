"""Game history objects: a game's standardised record, with each player's signature."""

import json
from hashlib import sha256
from typing import NamedTuple, Self

from coincurve import PrivateKey, PublicKeyXOnly

from indexer.records import archive, car
from indexer.records.export import Transcript
from indexer.records.replay import BadRecord, Replayed
from indexer.referee.game import Game

EVIDENCE = "game.car"
MAX_EVIDENCE = 32 * 1024 * 1024
SIGNATURE_SIZE = 129

# BIP-340 under a tag of our own. Spends and messages are ECDSA, and Taproot has other tags.
_TAG = sha256(b"GameChain/IPGS/record").digest()


class History(NamedTuple):
    replayed: Replayed
    players: tuple[bytes, ...]
    record_name: str
    record: bytes

    @classmethod
    def of(cls, evidence: bytes) -> Self:
        """What the referee makes of a game's archive. Raises BadRecord."""
        root, blocks = car.read(evidence)
        if (
            not isinstance(top := blocks.get(root), dict)
            or top.get("format") != archive.GAME_FORMAT
        ):
            raise BadRecord("it is not the archive of one game")
        [replayed] = archive.check(evidence).games
        game = replayed.game
        if not (game.conditions and game.play and game.play.result):
            raise BadRecord("its game has no result")
        record = blocks[top["record"]] if top["record"] else _plain_record(replayed)
        suffix = record["media-type"].replace("/", "-").rpartition("-")[2]
        return cls(replayed, game.conditions.players, f"record.{suffix}", record["text"].encode())

    @property
    def digest(self) -> bytes:
        """What each player signs."""
        return sha256(_TAG + _TAG + self.record).digest()


def has_part(key: bytes, game: Game) -> bool:
    """Whether the player has consented to the game, and is not merely named at its table."""
    players = game.conditions.players if game.conditions else ()
    return any(players[seat] == key for seat in game.consented)


def signature_name(seat: int) -> str:
    return f"signature-{seat}"


def sign(secret: PrivateKey, digest: bytes) -> bytes:
    """Always the same one, so that every node builds the same object."""
    return secret.sign_schnorr(digest, bytes(32)).hex().encode() + b"\n"


def verifies(key: bytes, signature: bytes, digest: bytes) -> bool:
    try:
        raw = bytes.fromhex(signature.decode())
        # Another spelling of the same signature would give the object another CID.
        return signature == f"{raw.hex()}\n".encode() and PublicKeyXOnly(key[1:]).verify(
            raw, digest
        )
    except ValueError:
        return False


def _plain_record(replayed: Replayed) -> dict[str, str]:
    """For a game that has no format of its own."""
    game = Transcript.of(*replayed)
    fields = {
        "id": game.id.hex(),
        "game": game.conditions.game,
        "players": [key.hex() for key in game.conditions.players],
        "moves": [move.data.decode(errors="backslashreplace") for move in game.moves],
        "standing": str(replayed.game.standing),
        "last-message": game.head.hex(),
    }
    return {"media-type": "application/json", "text": json.dumps(fields, indent=1) + "\n"}
