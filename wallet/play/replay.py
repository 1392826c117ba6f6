"""The wallet's own view of a game or offer, refereed from raw transactions.

The API only supplies bytes. Every txid here is one that the wallet has hashed itself, which is
what the signing rule demands of anything that it signs.
"""

from collections.abc import Iterable
from typing import Self

from indexer.errors import GameChainError
from indexer.protocol.envelope import MEMPOOL, open_envelope
from indexer.protocol.messages import Malformed, Message, encode
from indexer.protocol.transaction import BadTransaction
from indexer.records.replayed import MAX_MESSAGES
from indexer.referee.game import Game
from indexer.referee.lobby import Offer
from indexer.referee.referee import Judged, Referee
from indexer.referee.verdict import Action, Moment, Reason, Verdict
from wallet import refusals
from wallet.remote import answers
from wallet.remote.answers import Page
from wallet.remote.client import IndexClient
from wallet.remote.client import unix_time as unix_time

MAX_BYTES = 1_000_000_000


class Replay:
    def __init__(self, time: int = 0, height: int = 0) -> None:
        """At the time and the height of the chain's tip."""
        self._referee = Referee()
        self._seen: set[bytes] = set()
        self.now = Moment(MEMPOOL, time, height)
        self.messages: list[Judged] = []

    @classmethod
    def at(cls, status: answers.Status) -> Self:
        return cls(unix_time(status.time), status.height or 0)

    def fetch(self, index: IndexClient, path: str) -> None:
        """Only what changed the game or offer, so that a stranger's messages cost nothing."""
        last, size = Moment(0, 0), 0
        for item in index.each(Page[answers.Message], f"{path}/messages", effective=True):
            height = MEMPOOL if item.judged_height is None else item.judged_height
            if height != MEMPOOL and height > self.now.tip:
                self.now = Moment(MEMPOOL, unix_time(item.judged_at), height)
            moment = Moment(height, unix_time(item.judged_at), self.now.tip)
            raw, size = bytes.fromhex(item.transaction), size + len(item.transaction) // 2
            try:
                self.add([raw], moment, item.height or MEMPOOL)
            except BadTransaction:
                raise index.link.lie("sent a message that can't be read") from None
            if len(self._seen) > MAX_MESSAGES or size > MAX_BYTES:
                raise index.link.lie("sent more than a game can hold")
            if moment.height < last.height or moment.time < last.time:
                raise index.link.lie("sent messages whose times run backwards")
            last = moment

    def add(
        self, raws: Iterable[bytes], moment: Moment | None = None, height: int = MEMPOOL
    ) -> None:
        for raw in raws:
            envelope = open_envelope(raw, height, len(self._seen))
            if envelope and envelope.txid not in self._seen:
                self._seen.add(envelope.txid)
                self.messages += self._referee.submit(envelope, moment or self.now)

    def game(self, id: bytes) -> Game:
        if isinstance(thread := self._referee.threads.get(id), Game):
            return thread
        # The table may need rules that this wallet lacks: a plug-in's, or a later edition.
        details = (one.verdict.detail for one in self.messages if one.txid == id)
        cause = "".join(f": {detail}" for detail in details if detail)
        raise GameChainError(f"the API's transactions do not make up the game {id.hex()}{cause}")

    def offer(self, id: bytes) -> Offer:
        if isinstance(thread := self._referee.threads.get(id), Offer):
            return thread
        raise GameChainError(f"the API's transactions do not make up the offer {id.hex()}")


def local_action(message: Message, author: bytes) -> Action:
    """A message that is yet to be signed, for the referee. Raises Refused if it is too long."""
    try:
        encode(message)
    except Malformed as fault:
        raise refusals.by_referee(Reason.TOO_LARGE, str(fault)) from None
    return Action.local(message, author)


def require_accepted(verdict: Verdict) -> None:
    if verdict.reason:
        raise refusals.by_referee(verdict.reason, verdict.detail or "")
