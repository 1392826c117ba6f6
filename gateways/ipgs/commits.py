"""Messages as the document's commits, each a folder that holds its parent."""

import json
from collections.abc import Iterable, Iterator
from datetime import datetime

from gateways.ipgs import unixfs
from gateways.ipgs.unixfs import Builder, Fetch, Link
from indexer.games.editions import LATEST
from indexer.protocol.envelope import Envelope
from indexer.protocol.messages import Type
from indexer.records.replay import MAX_MESSAGES, BadRecord, read_envelope
from indexer.referee.challenge import Challenge, read_challenge
from indexer.referee.referee import Judged
from indexer.referee.verdict import Moment
from wallet.trust.players import timestamp

_TYPES = {Type.LFG: "challenge-offer", Type.STT: "challenge-confirm", Type.STC: "challenge-confirm"}


def put(tree: Builder, messages: Iterable[Judged]) -> Link:
    """The head of a chain of one message or more. The transaction is the commit's signature."""
    parent: dict[str, Link] = {}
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


def read(fetch: Fetch, head: bytes) -> Iterator[tuple[Envelope, Moment]]:
    """The messages, oldest first. Their times are the tree's word, as an archive's are."""
    chain: list[tuple[str, int]] = []
    cid: bytes | None = head
    while cid is not None:
        if len(chain) >= MAX_MESSAGES:
            raise BadRecord(f"it is more than {MAX_MESSAGES:,} commits deep")
        entries = unixfs.read_folder(fetch, cid)
        try:
            about = json.loads(unixfs.read_file(fetch, entries["commit"], unixfs.MAX_BLOCK))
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
