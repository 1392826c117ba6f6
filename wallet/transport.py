"""How a game's messages travel: the interface that a `GameSession` needs, and the chain's."""

import logging
from collections.abc import Iterator
from contextlib import AbstractContextManager, closing, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Protocol

from indexer import models, settings
from indexer.errors import GameChainError
from indexer.games.dice import Dice
from indexer.node.backend import MISSING_INPUTS, USUAL_BLOCKS, NodeRefusal
from indexer.node.rpc import NodeUnavailable
from indexer.protocol.envelope import MEMPOOL, Envelope, open_envelope
from indexer.protocol.messages import Message
from indexer.protocol.transaction import parse
from indexer.retry import RetryLogger, attempts
from wallet.client import BadAnswer, Event, IndexClient, IndexUnavailable, NotIndexed
from wallet.evidence import evidence_size
from wallet.funds import bumping
from wallet.funds.account import Account, Fees
from wallet.funds.backend import ChainBackend
from wallet.funds.outbox import Journal, Outgoing, Purpose
from wallet.funds.transactions import frame_outputs
from wallet.refusals import Refused
from wallet.signing_log import Logged
from wallet.view import Accepted, Replay, View, game_id, look
from wallet.wording import what_was_signed

log = logging.getLogger(__name__)

PATIENCE_SECONDS = 10.0
"""How long the wallet waits for the index to catch up."""

_CHEAP_EVIDENCE = 2000
_FRAMING = 1.2
"""The bytes of an EVD's transaction for each that it quotes."""


class Transport(Protocol):
    """It never sees the player's key: it is given messages that are signed. An id may be a unique
    prefix. `in_flight` and the methods after it are called inside a `visit`."""

    @property
    def budget(self) -> int:
        """The most satoshis that the wallet may spend by itself in one game."""

    def visit(self, id: str) -> AbstractContextManager[View]:
        """Keep every other sender for the player away, and give the game as it stands."""

    def follow(self, id: str) -> Iterator[View]:
        """The game now, and again whenever it or its clocks have changed."""

    def is_confirmed(self, view: View, seat: int | None, confirmations: int) -> bool:
        """Whether the other seats' messages have so many confirmations."""

    def hazard(self, view: View, seat: int | None) -> str:
        """What the seat would risk by moving before the next block. Empty if nothing."""

    def unmined(self, view: View) -> list[bytes]:
        """The ids of the player's messages in the game that are sent, and not yet mined."""

    def unlisted(self, view: View) -> list[Envelope]:
        """Those of them that are on their way, although the view lacks them."""

    def in_flight(self) -> list[bytes]:
        """All that the player has sent, and the transport still has to deliver."""

    def prepare(
        self, signed: Message, purpose: Purpose, blocks: int | None, most: int | None
    ) -> Outgoing | None:
        """Make the message ready to be mined within `blocks`, or raise Refused. None if that would
        cost more than `most`. Nothing has left the machine yet."""

    def send(self, outgoing: Outgoing) -> None:
        """From now on the message counts as sent, even if this raises."""

    def bump(self, view: View, blocks: int | None, most: int) -> tuple[str, int]:
        """Pay up to `most` more for the `unmined` messages. Returns a txid, and its fee."""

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

    @property
    def budget(self) -> int:
        return self.account.fees.budget

    def follow(self, id: str) -> Iterator[View]:
        return follow(self.index, game_id(self.index, id))

    def is_confirmed(self, view: View, seat: int | None, confirmations: int) -> bool:
        others = [one for one in view.accepted if one.seat != seat or seat is None]
        return not others or is_deep(self.account.backend, view, others[-1], confirmations)

    def hazard(self, view: View, seat: int | None) -> str:
        play, account = view.game.play, self.account
        if not play or seat is None or play.turn != seat:
            return ""
        if isinstance(play.position, Dice) and not play.position.committing:
            others = (one for one in view.accepted if one.seat != seat)
            digests = [one for one in others if one.judged.verdict.notation == "commit"]
            if digests and not is_deep(account.backend, view, digests[-1], 1):
                return "a digest is not mined, and could be withdrawn once your secret is out"
            if _may_yet_commit(view, seat):
                return "a player's leaving is not mined, and they could yet send a digest"
        size = evidence_size(view, seat) if view.game.penalties else 0
        unprovable = size is None or (
            size > _CHEAP_EVIDENCE and size * _FRAMING * account.rate() > account.fees.cap
        )
        if unprovable and not self.is_confirmed(view, seat, 1):
            return "a take-back of the last move could not be proved"
        return ""

    def unmined(self, view: View) -> list[bytes]:
        return [one.txid for one in saved_messages(self.account.journal_path, view)]

    def unlisted(self, view: View) -> list[Envelope]:
        return unlisted_messages(self.account.journal_path, view, self.account.backend)

    def in_flight(self) -> list[bytes]:
        return list(self.account.outbox.saved.values())

    def prepare(
        self, signed: Message, purpose: Purpose, blocks: int | None = None, most: int | None = None
    ) -> Outgoing | None:
        fees = self.account.fees
        cap = fees.cap if most is None else min(most, fees.cap)
        try:
            payer = self.account.paying(replace(fees, cap=cap), _is_urgent(blocks))
            return payer.prepare(frame_outputs(signed), purpose, splits=True)
        except Refused as refusal:
            if refusal.reason == "fee-cap" and cap < fees.cap:
                return None
            raise

    def bump(self, view: View, blocks: int | None, most: int) -> tuple[str, int]:
        fees = Fees(cap=min(most, self.account.fees.cap))
        payer = self.account.paying(fees, _is_urgent(blocks))
        txids = self.payable(view)
        # Each that the node has refused takes a transaction of its own, and `most` is for one.
        refused = [txid for txid in txids if txid in payer.outbox.stuck]
        txid = parse(bumping.bump(payer, refused[:1] or txids, up_to_cap=True)).txid.hex()
        return txid, payer.outbox.journal.fees[txid]

    def payable(self, view: View) -> list[bytes]:
        """Those of the `unmined` that a higher fee can help."""
        outbox = self.account.outbox
        lost = {txid for txid, why in outbox.stuck.items() if why.reason == MISSING_INPUTS}
        return [txid for txid in self.unmined(view) if txid not in lost]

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


def is_outage(fault: BaseException) -> bool:
    """Whether the API or the node is away. A lie is no outage."""
    away = isinstance(fault, IndexUnavailable | NodeUnavailable)
    return away and not isinstance(fault, BadAnswer)


def outages() -> RetryLogger:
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


def saved_messages(journal: Path, view: View) -> list[Envelope]:
    """The game's messages that a key's journal holds, and the index does not show as mined."""
    mined = {one.txid for one in view.messages if one.moment.height != MEMPOOL}
    known, found = set(view.game.turns.steps), []
    for envelope in map(open_envelope, map(bytes.fromhex, Journal.read(journal).sent)):
        if not envelope or envelope.txid in mined:
            continue
        if envelope.txid in known or envelope.message.previous in known:
            known.add(envelope.txid)
            found.append(envelope)
    return found


def unlisted_messages(journal: Path, view: View, backend: ChainBackend | None) -> list[Envelope]:
    """Of the `saved_messages`, those that are at the node and not in the view. The index does not
    list one that another's unmined message has made void, such as a move after a concession.
    While the node is away, none is taken to be there."""
    listed = {one.txid for one in view.messages}
    saved = {one.txid: one for one in saved_messages(journal, view) if one.txid not in listed}
    with suppress(GameChainError):
        at_node = backend.in_mempool(saved) if backend and saved else {}
        return [envelope for txid, envelope in saved.items() if txid in at_node]
    return []


def is_deep(backend: ChainBackend, view: View, last: Accepted, depth: int) -> bool:
    """A message is judged no earlier than those before it, so it tells for them too."""
    if depth < 1:
        return True
    if view.confirmations(last) < depth:
        return False
    # The API's word is checked: one that was mined before its parent lies in an earlier block.
    judged_at = last.judged.moment.height
    mined_at = min(last.judged.envelope.height, judged_at)
    return backend.tip().height - judged_at + 1 >= depth and backend.vouches(last.txid, mined_at)


def _may_yet_commit(view: View, seat: int) -> bool:
    """Whether another seat at a roll of dice has neither committed nor left in the mined game."""
    mined = view.mined.game.play if view.mined else None
    if not (mined and isinstance(mined.position, Dice)):
        return len(view.players) > 1
    return "." in mined.position.stages[:seat] + mined.position.stages[seat + 1 :]


def _is_urgent(blocks: int | None) -> bool:
    return blocks is not None and blocks < USUAL_BLOCKS


def _is_news(index: IndexClient, event: Event | None, view: View) -> bool:
    """One look takes in a whole block, and a stranger's rejected message needs none."""
    if event is None:
        # It may have been sent before the events of what the reader has done meanwhile.
        head = index.ask(models.GameSummary, f"/v1/games/{view.id}").head
        return head != view.head or index.status().height != view.now.tip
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
