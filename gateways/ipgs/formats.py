"""IPGS's data formats, with no I/O.

A running game or a challenge is a chain of commits: a folder for each message, which holds its
parent. A finished game is a history object: its standardised record, its archive, and each player's
signature of the record."""

import json
from collections.abc import Iterable, Iterator
from datetime import datetime
from hashlib import sha256
from typing import NamedTuple, Self

from coincurve import PrivateKey, PublicKeyXOnly

from gateways.ipgs import ipfs
from gateways.ipgs.ipfs import DagBuilder, DagLink, Fetch
from indexer.games.editions import LATEST
from indexer.protocol.envelope import Envelope
from indexer.protocol.messages import Type
from indexer.records import archive, car
from indexer.records.export import Transcript
from indexer.records.replay import MAX_MESSAGES, BadRecord, Replayed, read_envelope
from indexer.referee.challenge import Challenge, read_challenge
from indexer.referee.referee import Judged
from indexer.referee.verdict import Moment
from wallet.trust.players import timestamp

NAMESPACE = "interplanetary-game-system"
"""The one folder at the root of a player's tree."""
VERSION = b"gamechain-ipgs 1\n"

_TYPES = {Type.LFG: "challenge-offer", Type.STT: "challenge-confirm", Type.STC: "challenge-confirm"}

EVIDENCE = "game.car"
MAX_EVIDENCE = 32 * 1024 * 1024
SIGNATURE_SIZE = 129

# BIP-340 under a tag of our own. Spends and messages are ECDSA, and Taproot has other tags.
_TAG = sha256(b"GameChain/IPGS/record").digest()


def put_commits(tree: DagBuilder, messages: Iterable[Judged]) -> DagLink:
    """The head of a chain of one message or more. The transaction is the commit's signature."""
    parent: dict[str, DagLink] = {}
    for judged in messages:
        message = judged.message
        assert judged.signer
        about = {
            "timestamp": timestamp(judged.moment.time),
            "commit-type": _TYPES.get(message.type, "game-step"),
            "message-type": str(message.type),
            "transaction": judged.envelope.transaction.stripped.hex(),
        }
        challenge = read_challenge(message.data) if message.type is Type.LFG else None
        entries = {
            "commit": json.dumps(about, indent=1) + "\n",
            "committer-public-key": f"{judged.signer.hex()}\n",
        }
        data = _offer(challenge) if challenge else message.data
        parent = {"parent": tree.folder({**entries, "data": data, **parent})}
    return parent["parent"]


def read_commits(fetch: Fetch, head: bytes) -> Iterator[tuple[Envelope, Moment]]:
    """The messages, oldest first. As in an archive, nothing proves their times."""
    chain: list[tuple[str, int]] = []
    cid: bytes | None = head
    while cid is not None:
        if len(chain) >= MAX_MESSAGES:
            raise BadRecord(f"it is more than {MAX_MESSAGES:,} commits deep")
        entries = ipfs.read_folder(fetch, cid)
        try:
            about = json.loads(ipfs.read_file(fetch, entries["commit"], ipfs.MAX_BLOCK))
            time = int(datetime.fromisoformat(about["timestamp"]).timestamp())
            if not 0 <= time < 2**32:
                raise ValueError
            chain.append((str(about["transaction"]), time))
        except (KeyError, ValueError, TypeError, OverflowError, RecursionError):
            raise BadRecord("a commit lacks its transaction or its time") from None
        cid = entries.get("parent")
    for at, (text, time) in enumerate(reversed(chain)):
        moment = Moment(at * LATEST.blocks_before_timeout, time)
        yield read_envelope(text, 0, at, f"commit {at}"), moment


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


def signature_name(seat: int) -> str:
    return f"signature-{seat}"


def sign_history(secret: PrivateKey, digest: bytes) -> bytes:
    """Always the same one, so that every node builds the same object."""
    return secret.sign_schnorr(digest, bytes(32)).hex().encode() + b"\n"


def verifies_history(key: bytes, signature: bytes, digest: bytes) -> bool:
    try:
        raw = bytes.fromhex(signature.decode())
        # Another spelling of the same signature would give the object another CID.
        return signature == f"{raw.hex()}\n".encode() and PublicKeyXOnly(key[1:]).verify(
            raw, digest
        )
    except ValueError:
        return False


def _offer(challenge: Challenge) -> bytes:
    target = challenge.target_rating
    fields = {
        **challenge.options,
        "timeout": None if challenge.expires is None else timestamp(challenge.expires),
        "game": challenge.game,
        "ranked": challenge.ranked,
        "time-control": challenge.time_control.as_json() if challenge.time_control else None,
        "target-rating": {"R": target[0], "RD": target[1]} if target else None,
        "first-turn": challenge.first_turn,
        "comments": challenge.comment,
    }
    return json.dumps(fields, indent=1).encode() + b"\n"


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
