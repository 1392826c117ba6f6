"""What a wallet's user would do in a game, done for a guest. Every call may block."""

import time
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import NamedTuple

from gateways.host.delegates import Delegates
from gateways.host.table import moves_of
from gateways.threads import Nag
from indexer.protocol.messages import Type
from indexer.referee.play import GameStatus
from indexer.referee.verdict import Moment, Reason
from wallet import Fees, Refused, Sent
from wallet.play.replay import Replay
from wallet.play.sitting import sit
from wallet.play.view import View
from wallet.remote.client import NotIndexed
from wallet.trust.answers import Status

BLOCKS_BEFORE_BUMP = 2
VANISHED_SECONDS = 600

_FINAL_REFUSALS = {*Reason, "already-replied"}


class Seen(NamedTuple):
    raw: str
    moment: Moment


class Intent(NamedTuple):
    """A guest's message that is yet to be sent."""

    after: list[str]
    """The moves that the guest had been shown. It is sent in reply to no others."""
    type: Type
    data: str


class Visit(NamedTuple):
    seen: list[Seen]
    replay: Replay
    done: int
    """How many of the intents are sent, or never can be."""
    extras: list[int]
    """The size of each transaction that the host has sent by itself."""
    owed: Intent | None
    """A move that has been sent and that the game has lost. The guest has made it all the same."""
    final: bool


def seen_in(view: View) -> list[Seen]:
    effective = (one for one in view.messages if one.verdict.effective)
    return [Seen(one.envelope.raw.hex(), one.moment) for one in effective]


def replayed(seen: Iterable[Seen]) -> Replay:
    replay = Replay()
    for raw, moment in seen:
        replay.add([bytes.fromhex(raw)], moment)
    return replay


class Second:
    def __init__(self, delegates: Delegates, guest: str, game_id: str) -> None:
        self._delegates = delegates
        self._guest = guest
        self._id = game_id
        self._wallet = delegates.wallet(guest)
        self._last_answer = b""
        self._nag = Nag("a guest's move is waiting")
        self._defence_nag = Nag("a guest's defence is waiting")
        self._tip = self._timed_at = 0
        self._oldest: bytes | None = None
        """The delegate's first unmined transaction."""
        self._waiting_since = 0
        self._owed: Intent | None = None
        self._missing_since: float | None = None

    @property
    def is_stuck(self) -> bool:
        return bool(self._oldest) and self._tip >= self._waiting_since + BLOCKS_BEFORE_BUMP

    @property
    def has_vanished(self) -> bool:
        """Whether the table is gone for good, as when its challenger has replaced it."""
        since = self._missing_since
        return since is not None and time.monotonic() - since > VANISHED_SECONDS

    def has_news(self) -> bool:
        index, before = self._wallet.index, self._last_answer
        try:
            self._last_answer = index.download(f"/v1/games/{self._id}")
        except NotIndexed:
            synced = index.ask(Status, "/v1/status").synced
            self._missing_since = (self._missing_since or time.monotonic()) if synced else None
            raise
        self._missing_since = None
        return before != self._last_answer

    def visit(self, pending: Sequence[Intent]) -> Visit:
        wallet, id = self._wallet, self._id
        extras, done = list[int](), 0
        # Whatever can't be sent now, the guest is still shown the game.
        with self._defence_nag:
            extras += self._try(partial(wallet.defend, id))
        view = self._look()
        with self._nag:
            for intent in pending:
                # A move that has to wait does not hold up a concession.
                moot = intent is not pending[-1] and pending[-1].type is Type.CCD
                if not (self._carry_out(intent, view) or moot):
                    break
                view, done = self._look(), done + 1
            play, seat = view.game.play, view.seat(wallet.key.public)
            if play and play.result and self._owes_answer(view):
                extras += self._try(partial(wallet.accept, id, head=view.head))
            elif play and play.turn not in (seat, None) and view.now.tip != self._timed_at:
                extras += self._try(partial(wallet.claim_time, id, head=view.head))
                self._timed_at = view.now.tip
        over = bool(view.game.play and view.game.play.over) and not self._owes_answer(view)
        final = over and all(one.is_mined for one in view.said)
        return Visit(seen := seen_in(view), replayed(seen), done, extras, self._owed, final)

    def bump(self) -> int:
        """Double the fee rate of what is stuck, or pay the node's estimate. Returns the fee."""
        self._waiting_since = self._tip
        wallet = self._delegates.wallet(self._guest, Fees(cap=self._delegates.top_up))
        txid = self._delegates.funded(wallet, partial(wallet.bump, self._id))
        return wallet.purse.outbox.journal.fees.get(txid, 0)

    def forget(self) -> None:
        for path in self._wallet.folder.glob(f"games/{self._id}.*"):
            path.unlink(missing_ok=True)

    def _look(self) -> View:
        """The wallet keeps all that it sees here, as evidence of a take-back."""
        with sit(self._wallet, self._id) as sitting:
            oldest, self._tip = (
                next(iter(self._wallet.purse.outbox.saved), None),
                sitting.view.now.tip,
            )
            lost = [one.message for one in sitting.guard.owed[-1:]]
        moves = moves_of(sitting.view.messages)
        self._owed = next((Intent(moves, one.type, one.data.hex()) for one in lost), None)
        if oldest != self._oldest:
            self._oldest, self._waiting_since = oldest, self._tip
        return sitting.view

    def _carry_out(self, intent: Intent, view: View) -> bool:
        """False if it has to wait."""
        wallet, moves, data = self._wallet, moves_of(view.messages), bytes.fromhex(intent.data)
        if view.game.play and view.game.play.over:
            return True
        if intent.type is not Type.CCD and moves != intent.after:
            # A move that has left the mempool may come back. One that is replaced will not.
            return moves != intent.after[: len(moves)]
        if intent.type is Type.TMT:
            send = partial(wallet.move, self._id, data, head=view.head)
        else:
            send = partial(wallet.send, self._id, intent.type, data, head=view.head)
        try:
            self._delegates.funded(wallet, send)
        except Refused as refusal:
            if refusal.reason not in _FINAL_REFUSALS:
                raise
            return refusal.reason != Reason.STALE or self._look().head == view.head
        return True

    def _owes_answer(self, view: View) -> bool:
        play, seat = view.game.play, view.seat(self._wallet.key.public)
        claimed = play and play.status is GameStatus.CLAIMED
        return bool(claimed and play and play.claim and seat in play.claim.awaiting)

    def _try(self, send: Callable[[], Sent | None]) -> list[int]:
        """The size of what was sent, if the referee has let it be."""
        try:
            sent = self._delegates.funded(self._wallet, send)
        except Refused as refusal:
            if refusal.reason not in _FINAL_REFUSALS:
                raise
            return []
        saved = self._wallet.purse.outbox.saved
        return [len(saved.get(bytes.fromhex(sent.txid), b""))] if sent else []
