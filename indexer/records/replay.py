"""A game that has been refereed from a file's own transactions."""

import json
from collections.abc import Iterable
from typing import Any, NamedTuple

from indexer.errors import GameChainError
from indexer.protocol.envelope import Envelope, open_envelope
from indexer.protocol.transaction import BadTransaction, parse
from indexer.referee.game import Game
from indexer.referee.referee import Judged, Referee
from indexer.referee.verdict import Moment, Status

MAX_MESSAGES = 40_000
"""Of one game: more than its parts, moves, endings and penalties can come to."""

_LATEST_TIME = 2**32


class BadRecord(GameChainError):
    """Why a proof or an archive does not hold."""


class Replayed(NamedTuple):
    game: Game
    messages: list[Judged]
    """Those that make up the game, in the order judged."""


def replay(given: Iterable[tuple[Envelope, Moment]]) -> Replayed:
    """The one game of which every message is a part. Raises BadRecord."""
    referee = Referee()
    messages: dict[bytes, Judged] = {}
    latest = 0
    for envelope, now in given:
        if not latest <= now.time < _LATEST_TIME:
            raise BadRecord(f"the time of message {envelope.txid.hex()} runs backwards, or is none")
        if envelope.txid in messages:
            raise BadRecord(f"it has message {envelope.txid.hex()} twice")
        latest = now.time
        for judged in referee.submit(envelope, now):
            if judged.status is Status.REJECTED and not judged.verdict.effective:
                raise BadRecord(f"message {judged.txid.hex()} is rejected: {judged.verdict.detail}")
            messages[judged.txid] = judged
    for txid, judged in messages.items():
        if judged.status is Status.WAITING:
            raise BadRecord(f"message {txid.hex()} refers to one that is missing")
    threads = list(referee.threads.values())
    whole = all(judged.root for judged in messages.values())
    if len(threads) != 1 or not isinstance(threads[0], Game) or not whole:
        raise BadRecord("its messages are not those of one game")
    return Replayed(threads[0], [messages[txid] for txid in referee.judged])


def read_envelope(text: str, height: int, tx_index: int, what: str) -> Envelope:
    try:
        raw = bytes.fromhex(text)
        # Such a transaction could be two hashes from inside a Merkle tree.
        if len(parse(raw).stripped) == 64:
            raise BadRecord(f"{what} is 64 bytes long, which a Merkle branch can't vouch for")
        envelope = open_envelope(raw, height, tx_index)
    except (BadTransaction, ValueError):
        raise BadRecord(f"{what} is not a whole transaction in hex") from None
    if envelope is None:
        raise BadRecord(f"{what} carries no message")
    return envelope


def require_format(record: Any, name: str, version: int) -> None:
    if not isinstance(record, dict) or record.get("format") != name:
        raise BadRecord(f"it is no {name}: fetch /proof or /archive.car of a game")
    if type(record.get("version")) is not int or record["version"] != version:
        shown = json.dumps(record.get("version"), default=str)[:20]
        raise BadRecord(f"its version is {shown}, and this wallet reads {version}: upgrade it")
