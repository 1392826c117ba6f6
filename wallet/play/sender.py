"""Putting a key's messages on the chain, in step with the index."""

import logging
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from indexer import settings
from indexer.errors import GameChainError
from indexer.node.rpc import Node
from indexer.protocol.messages import Message, Type
from indexer.protocol.transaction import parse
from wallet.funds.keys import Key
from wallet.funds.outbox import Purpose
from wallet.funds.purse import Fees, Purse
from wallet.funds.transactions import message_outputs
from wallet.play import tables
from wallet.play.replay import Replay
from wallet.refusals import Refused
from wallet.remote import answers
from wallet.remote.client import IndexClient, IndexUnavailable, NotIndexed
from wallet.remote.relay import Relay

log = logging.getLogger(__name__)

_PATIENCE_SECONDS = 10
_WORDS = {
    Type.STT: "table",
    Type.STC: "further conditions",
    Type.LFG: "offer",
    Type.WTP: "reply to the offer",
    Type.ACC: "acceptance",
    Type.REJ: "rejection",
    Type.CAN: "withdrawal of the offer",
    Type.PRO: "profile",
}


@dataclass(frozen=True)
class Sent:
    txid: str
    type: Type
    game_id: str | None = None
    offer_id: str | None = None
    answered: str | None = field(default=None, compare=False)
    """In words, the message that it replies to."""


class Sender:
    def __init__(
        self, key: Key, node: Node | None, index: IndexClient, folder: Path, fees: Fees | None
    ) -> None:
        self.key = key
        self.node = node
        self.index = index
        self.folder = folder
        self.purse = Purse(node or Relay(index), key, folder, fees)

    @contextmanager
    def session(self) -> Iterator[Replay]:
        """Hold the key's lock, with the index known to have all of the node's blocks."""
        with self.purse.locked():
            yield Replay.at(self._await_chain())

    def set_table(
        self, game: str, players: Sequence[bytes], options: Mapping[str, Any], remains: str = ""
    ) -> Sent:
        """As `new_game`, inside a `session`. `remains` is as in a `Purpose`."""
        messages = tables.compose(self.key, game, players, options)
        game_id, head, sent = b"", b"", 0
        if found := tables.half_set(self.index, self.purse.unconfirmed, messages):
            game_id, head, sent = found[0].id, found[0].head, found[1]
        for count, message in enumerate(messages[sent:], sent + 1):
            half_set = "The game is half set: start it again, to go on from there"
            purpose = Purpose(remains=half_set if count < len(messages) else remains)
            try:
                head = self.broadcast(message._replace(previous=head), purpose)
            except Refused as refusal:
                # To be refused means that nothing was paid.
                raise (GameChainError(str(refusal)) if game_id else refusal) from None
            game_id = game_id or head
        return Sent(game_id.hex(), Type.STT, game_id.hex())

    def broadcast(self, message: Message, purpose: Purpose | None = None) -> bytes:
        """Pay for a message that the referee has passed, inside a `session`. Returns its txid."""
        outbox, purpose = self.purse.outbox, purpose or Purpose()
        outbox.purpose = purpose._replace(words=purpose.words or _WORDS.get(message.type, ""))
        try:
            txid = parse(self.purse.pay(message_outputs(message, self.key))).txid
        finally:
            outbox.purpose = Purpose()
        self.await_index(txid)
        return txid

    def await_index(self, txid: bytes) -> None:
        """Wait until the API shows the message, so that whoever acts next will see it."""
        # It is sent, whatever the API says now.
        with suppress(GameChainError):
            for _ in patiently():
                with suppress(NotIndexed):
                    self.index.ask(answers.Message, f"/v1/messages/{txid.hex()}")
                    return
                if not self.index.status().worker_alive:
                    break
        log.warning("%s is sent, and the index does not show it yet", txid.hex())

    def _await_chain(self) -> answers.Status:
        """Until the index has a tip that the node has had since the lock."""
        tips = set()
        for _ in patiently():
            tip, status = self.purse.bank.tip(), self.index.status()
            tips.add(tip.hash.hex())
            if status.network != self.purse.network:
                raise GameChainError(
                    f"the API indexes {status.network} and the node is on {self.purse.network}: "
                    f"check {settings.API_URL} and {settings.RPC_URL}"
                )
            if status.tip in tips:
                return status
            if not status.worker_alive:
                break
        lags = tip.height < (status.height or 0)
        mend = "let the node catch up" if lags else "start gamechain-indexer, or let it catch up"
        raise IndexUnavailable(
            f"the index is at height {status.height} and the node at {tip.height}: {mend}"
        )


def patiently() -> Iterator[None]:
    deadline, pause = time.monotonic() + _PATIENCE_SECONDS, 0.01
    while True:
        yield
        if time.monotonic() > deadline:
            return
        time.sleep(pause)
        pause = min(pause * 1.3, 0.25)
