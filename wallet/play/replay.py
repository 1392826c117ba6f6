"""The wallet's own view of a game or offer, refereed from raw transactions.

The API only supplies bytes. Every txid here is one that the wallet has hashed itself, which is
what the signing rule demands of anything that it signs.
"""

import secrets
from collections.abc import Iterable
from typing import Self

from indexer.errors import GameChainError
from indexer.protocol.envelope import MEMPOOL, Envelope, open_envelope
from indexer.protocol.messages import Malformed, Message
from indexer.protocol.transaction import BadTransaction
from indexer.records.replayed import MAX_MESSAGES
from indexer.referee.game import Game
from indexer.referee.lobby import Offer
from indexer.referee.referee import Referee
from indexer.referee.verdict import Moment, Reason, Verdict
from indexer.text import printable
from wallet import refusals
from wallet.funds.keys import Key
from wallet.funds.transactions import DUST, Coin, message_outputs, spend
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
        self.verdicts: list[Verdict] = []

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
                self.verdicts += self._referee.submit(envelope, moment or self.now)

    def game(self, id: bytes) -> Game:
        if isinstance(thread := self._referee.threads.get(id), Game):
            return thread
        # The table may need rules that this wallet lacks: a plug-in's, or a later edition.
        causes = (one.detail for one in self.verdicts if one.envelope.txid == id and one.detail)
        cause = "".join(f": {printable(detail)}" for detail in causes)
        raise GameChainError(f"the API's transactions do not make up the game {id.hex()}{cause}")

    def offer(self, id: bytes) -> Offer:
        if isinstance(thread := self._referee.threads.get(id), Offer):
            return thread
        raise GameChainError(f"the API's transactions do not make up the offer {id.hex()}")

    def rehearse(self, message: Message, key: Key) -> Verdict:
        """Judge the message as if it were sent, and raise Refused unless it is accepted."""
        verdict = self.imagine(message, key)
        if verdict.reason:
            raise refusals.by_referee(verdict.reason, verdict.detail or "")
        return verdict

    def imagine(self, message: Message, key: Key) -> Verdict:
        """The verdict on the message, which from now on counts as sent."""
        if message.previous and message.previous not in self._referee.judged:
            raise GameChainError("the message to answer is not among the API's transactions")
        [verdict] = self._referee.submit(_imaginary(message, key), self.now)
        return verdict


def _imaginary(message: Message, key: Key) -> Envelope:
    """The message paid with a coin that does not exist, so that no funds are needed to ask."""
    try:
        outputs = message_outputs(message, key)
    except Malformed as fault:
        raise refusals.by_referee(Reason.TOO_LARGE, str(fault)) from None
    envelope = open_envelope(spend(key, [Coin(secrets.token_bytes(32), 0, DUST)], outputs, 0))
    assert envelope
    return envelope
