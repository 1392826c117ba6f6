"""The wallet's own view of a game or offer, refereed from raw transactions.

The API only supplies bytes. Every txid here is one that the wallet has hashed itself, which is
what the signing rule demands of anything that it signs.
"""

import secrets
from collections.abc import Iterable
from datetime import datetime

from indexer.errors import GameChainError
from indexer.protocol.envelope import MEMPOOL, Envelope, open_envelope
from indexer.protocol.messages import Malformed, Message
from indexer.protocol.transaction import BadTransaction
from indexer.referee.game import Game
from indexer.referee.lobby import Offer
from indexer.referee.referee import Referee
from indexer.referee.verdict import Moment, Reason, Verdict
from wallet import refusals
from wallet.funds.keys import Key
from wallet.funds.transactions import DUST, Coin, message_outputs, spend
from wallet.remote.client import IndexClient


class Replay:
    def __init__(self, time: int = 0) -> None:
        self._referee = Referee()
        self.time = time
        self._now = Moment(MEMPOOL, time)
        self._seen: set[bytes] = set()
        self.verdicts: list[Verdict] = []

    def fetch(self, index: IndexClient, path: str) -> None:
        for item in index.items(f"{path}/messages"):
            try:
                height = MEMPOOL if item["judged_height"] is None else item["judged_height"]
                moment = Moment(height, unix_time(item["judged_at"]))
                self.add([bytes.fromhex(item["transaction"])], moment)
            except (BadTransaction, ValueError, KeyError, TypeError):
                raise GameChainError("the API sent a message that can't be read") from None

    def add(self, raws: Iterable[bytes], moment: Moment | None = None) -> None:
        for raw in raws:
            envelope = open_envelope(raw, tx_index=len(self._seen))
            if envelope and envelope.txid not in self._seen:
                self._seen.add(envelope.txid)
                self.verdicts += self._referee.submit(envelope, moment or self._now)

    def game(self, id: bytes) -> Game:
        if isinstance(thread := self._referee.threads.get(id), Game):
            return thread
        raise GameChainError(f"the API's transactions do not make up the game {id.hex()}")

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
        [verdict] = self._referee.submit(_imaginary(message, key), self._now)
        return verdict


def unix_time(text: str | None) -> int:
    return int(datetime.fromisoformat(text).timestamp()) if text else 0


def _imaginary(message: Message, key: Key) -> Envelope:
    """The message paid with a coin that does not exist, so that no funds are needed to ask."""
    try:
        outputs = message_outputs(message, key)
    except Malformed as fault:
        raise refusals.by_referee(Reason.TOO_LARGE, str(fault)) from None
    envelope = open_envelope(spend(key, [Coin(secrets.token_bytes(32), 0, DUST)], outputs, 0))
    assert envelope
    return envelope
