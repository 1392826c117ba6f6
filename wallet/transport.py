"""How a game's messages travel: the interface that a `GameSession` needs, and the chain's."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, closing, contextmanager, suppress
from typing import Protocol

from indexer import models, settings
from indexer.errors import GameChainError
from indexer.node.backend import NodeRefusal
from indexer.node.rpc import NodeUnavailable
from indexer.protocol.envelope import MEMPOOL
from indexer.protocol.messages import Message
from indexer.protocol.transaction import parse
from indexer.retry import RetryLogger, attempts
from indexer.text import counted
from wallet.client import BadAnswer, Event, IndexClient, IndexUnavailable, NotIndexed
from wallet.evidence import evidence_size
from wallet.funds.account import Account
from wallet.funds.backend import ChainBackend
from wallet.funds.outbox import Outgoing, Purpose
from wallet.funds.transactions import frame_outputs
from wallet.signing_log import Logged
from wallet.view import Replay, View, game_id, look
from wallet.wording import what_was_signed

log = logging.getLogger(__name__)

PATIENCE_SECONDS = 10.0
"""How long the wallet waits for the index to catch up."""

_POLL_SECONDS = 0.5
_CHEAP_EVIDENCE = 2000
_FRAMING = 1.2
"""The bytes of an EVD's transaction for each that it quotes."""

Tell = Callable[[str], None]


class Transport(Protocol):
    """It never sees the player's key: it is given messages that are signed. An id may be a unique
    prefix. The last four methods are called inside a `visit`."""

    def visit(self, id: str) -> AbstractContextManager[View]:
        """Keep every other sender for the player away, and give the game as it stands."""

    def follow(self, id: str) -> Iterator[View]:
        """The game now, and again whenever it or its clocks have changed."""

    def can_answer(self, view: View, seat: int | None, confirmations: int) -> bool:
        """Whether the others' messages have so many confirmations, and are safe to answer."""

    def wait_to_answer(self, view: View, seat: int | None, confirmations: int, tell: Tell) -> bool:
        """Wait until `can_answer`. False if the game has changed meanwhile."""

    def in_flight(self) -> list[bytes]:
        """What the player has sent, and the transport still has to deliver."""

    def prepare(self, signed: Message, purpose: Purpose) -> Outgoing:
        """Make the message ready, or raise Refused. Nothing has left the machine yet."""

    def send(self, outgoing: Outgoing) -> None:
        """From now on the message counts as sent, even if this raises."""

    def restore(self, view: View, tries: list[Logged]) -> bool:
        """Deliver the last of these again, unchanged. False if it has to be prepared anew."""


class ChainTransport:
    """Each message is a transaction, which the account pays for. The game is read from an API."""

    def __init__(self, account: Account, index: IndexClient) -> None:
        self.account = account
        self.index = index

    @contextmanager
    def locked(self) -> Iterator[Replay]:
        """Hold the account's lock, with the index known to have all of the node's blocks."""
        with self.account.locked():
            yield Replay.at(self._await_chain())

    @contextmanager
    def visit(self, id: str) -> Iterator[View]:
        with self.locked() as replay:
            found = game_id(self.index, id)
            replay.fetch(self.index, f"/v1/games/{found.hex()}")
            # The index may not have seen the key's last message yet.
            replay.add(self.account.unconfirmed)
            yield replay.view(found)

    def follow(self, id: str) -> Iterator[View]:
        return follow(self.index, game_id(self.index, id))

    def can_answer(self, view: View, seat: int | None, confirmations: int) -> bool:
        return is_deep(self.account.backend, view, seat, self._depth(view, seat, confirmations))

    def wait_to_answer(self, view: View, seat: int | None, confirmations: int, tell: Tell) -> bool:
        depth = self._depth(view, seat, confirmations)
        after = await_depth(self.index, self.account.backend, view, seat, depth, tell)
        return after.head == view.head

    def in_flight(self) -> list[bytes]:
        return list(self.account.outbox.saved.values())

    def prepare(self, signed: Message, purpose: Purpose) -> Outgoing:
        return self.account.prepare(frame_outputs(signed), purpose)

    def send(self, outgoing: Outgoing) -> None:
        self.await_index(parse(self.account.outbox.send(outgoing)).txid)

    def restore(self, view: View, tries: list[Logged]) -> bool:
        outbox, (envelope, message) = self.account.outbox, tries[-1]
        if envelope.txid in outbox.saved:
            return False
        # The journal has seen it mined. Either a reorg has dropped it, or the API hides it.
        try:
            if self.account.backend.send(envelope.raw):
                outbox.adopt(envelope.raw)
                return True
        except NodeRefusal:
            if len(tries) == 1:
                return False
        words = what_was_signed(message, view.game)
        raise self.index.link.lie(f"does not show your {words}, which seems to be mined")

    def await_index(self, txid: bytes) -> None:
        """Wait until the API shows the message, so that whoever acts next will see it."""
        # It is sent, whatever the API says now.
        with suppress(GameChainError):
            for _ in attempts(PATIENCE_SECONDS):
                with suppress(NotIndexed):
                    self.index.ask(models.Message, f"/v1/messages/{txid.hex()}")
                    return
                if not self.index.status().worker_alive:
                    break
        log.warning("%s is sent, and the index does not show it yet", txid.hex())

    def _depth(self, view: View, seat: int | None, wanted: int) -> int:
        """At least 1 for a move whose take-back the player could not prove, or not afford to."""
        play, account = view.game.play, self.account
        on_turn = play and seat is not None and play.turn == seat
        size = evidence_size(view, seat) if on_turn and view.game.penalties else 0
        unprovable = size is None or (
            size > _CHEAP_EVIDENCE and size * _FRAMING * account.rate() > account.fees.cap
        )
        return max(wanted, int(unprovable))

    def _await_chain(self) -> models.Status:
        """Until the index has a tip that the node has had since the lock."""
        tips, account = set(), self.account
        for _ in attempts(PATIENCE_SECONDS):
            tip, status = account.backend.tip(), self.index.status()
            tips.add(tip.hash.hex())
            if status.network != account.network:
                raise GameChainError(
                    f"the API indexes {status.network} and the node is on {account.network}: "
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


def outages() -> RetryLogger:
    """Waits out an API or a node that is away. It does not wait out a lie."""

    def is_outage(fault: BaseException) -> bool:
        away = isinstance(fault, IndexUnavailable | NodeUnavailable)
        return away and not isinstance(fault, BadAnswer)

    return RetryLogger("waiting", is_outage)


def follow(index: IndexClient, id: bytes) -> Iterator[View]:
    """The game now, again whenever it has changed, and at each keep-alive for its clocks."""
    view, outage = None, outages()
    with closing(index.events(game=id.hex())) as events:
        for event in events:
            last, view = view, None
            try:
                with outage:
                    view = last if last and not _is_news(index, event, last) else look(index, id)
            except NotIndexed as fault:
                log.warning("%s", fault)
            if view and (view is not last or event is None):
                yield view


def await_depth(
    index: IndexClient,
    backend: ChainBackend,
    view: View,
    seat: int | None,
    depth: int,
    tell: Tell | None = None,
) -> View:
    """Wait until the others' messages are so deep. Returns early if the game changes."""
    head, tip, outage = view.head, None, outages()
    done = is_deep(backend, view, seat, depth)
    if tell and not done:
        tell(f"Waiting until the last message has {counted(depth, 'confirmation')}.")
    while not done:
        time.sleep(_POLL_SECONDS)
        with outage:
            status = index.status()
            if (
                status.tip != tip
                or index.ask(models.GameSummary, f"/v1/games/{view.id}").head != head
            ):
                view, tip = look(index, view.game.id), status.tip
            done = view.head != head or is_deep(backend, view, seat, depth)
    return view


def is_deep(backend: ChainBackend, view: View, seat: int | None, depth: int) -> bool:
    """A message is judged no earlier than those before it, so the last one tells."""
    last = next((one for one in reversed(view.accepted) if one.seat != seat), None)
    if last is None or depth < 1:
        return True
    if view.confirmations(last) < depth:
        return False
    # The API's word is checked: one that was mined before its parent lies in an earlier block.
    judged_at = last.judged.moment.height
    mined_at = min(last.judged.envelope.height, judged_at)
    return backend.tip().height - judged_at + 1 >= depth and backend.vouches(last.txid, mined_at)


def _is_news(index: IndexClient, event: Event | None, view: View) -> bool:
    """One look takes in a whole block, and a stranger's rejected message needs none."""
    if event is None:
        return index.status().height != view.now.tip
    if not event.data.get("txid"):
        return True
    txid = bytes.fromhex(event.data["txid"])
    known = next((one.moment.height for one in view.messages if one.txid == txid), None)
    if known is None and event.is_a_strangers:
        return False
    if event.kind != "retraction" and known == (event.data.get("height") or MEMPOOL):
        return False
    try:
        now = index.ask(models.Message, f"/v1/messages/{txid.hex()}")
    except NotIndexed:
        return known is not None
    return known != ((now.judged_height or MEMPOOL) if now.effective else None)
