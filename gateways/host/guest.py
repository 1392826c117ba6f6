"""A guest's game against a player who has a wallet.

The gateway plays at a `WalletTable`, which answers at once and queues the guest's messages on disk.
A `GuestPlayer` sends them through the wallet's `GameSession`."""

import asyncio
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from gateways.host.funds import Budget, GuestKeys
from gateways.host.store import JsonFile
from gateways.host.table import Table, moves_of
from gateways.threads import off_loop
from indexer.models import Status
from indexer.protocol.messages import Type
from indexer.referee.play import Duty, GameStatus
from indexer.referee.verdict import Moment, Reason
from indexer.retry import RetryLogger
from wallet import Refused, Sent
from wallet.client import NotIndexed
from wallet.session import GameSession, Player
from wallet.signing_log import forget_game
from wallet.view import Replay, View
from wallet.wording import refusal_in_game

BLOCKS_BEFORE_BUMP = 2
VANISHED_SECONDS = 600
ABANDONED_SECONDS = 7 * 86400
"""How long a wallet may take for a move in a game without a clock. Then the guest concedes."""

_POLL_SECONDS, _SYNC_SECONDS = 0.3, 5
_MOVE_BYTES = 5
_UNCONFIRMED = "unconfirmed"
_GAMES_REFUSALS = {*Reason, "already-replied", _UNCONFIRMED}


class SeenMessage(NamedTuple):
    raw: str
    moment: Moment


class GuestMessage(NamedTuple):
    """A message that the guest has asked for, and that is yet to be sent."""

    after: list[str]
    """The moves that the guest had been shown. It is sent only if the game still has these."""
    type: Type
    data: str


def seen_in(view: View) -> list[SeenMessage]:
    effective = (one for one in view.messages if one.verdict.effective)
    return [SeenMessage(one.envelope.raw.hex(), one.moment) for one in effective]


@dataclass
class SeatState(JsonFile):
    """A `WalletTable` on disk."""

    guest: str
    game_id: str
    seen: list[SeenMessage]
    """The game as the chain last had it, so that it can be shown while the index is down."""
    pending: list[GuestMessage] = field(default_factory=list)
    heard: float = field(default_factory=time.time)
    """When the last message came."""
    wanted: bool = True
    """False if the guest was never told of the table, and the host only declines it."""


class GuestPlayer(Player):
    """It sends what the guest has asked for. By itself it exposes a take-back, accepts a proven
    ending and claims time. Every call may block."""

    automatic = True
    bumps_untimed_after = BLOCKS_BEFORE_BUMP

    def __init__(self, keys: GuestKeys, guest: str, game_id: str) -> None:
        self.faults = RetryLogger("a guest's move is waiting")
        self.queue: list[GuestMessage] = []
        """What the guest has asked for. A message leaves it once it is sent, or never can be."""
        self.unbudgeted = 0
        """The satoshis that it has spent on what the guest did not ask for."""
        self._id = game_id
        self._wallet = keys.wallet(guest)
        self.session = self._wallet.game_session(game_id)
        self._last_answer = b""
        self._missing_since: float | None = None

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

    def play(self, messages: Sequence[GuestMessage]) -> None:
        """Read the game, and take one step of its session."""
        self.queue = list(messages)
        self.session.refresh()
        if not self.session.step(self):
            self.queue = []

    def act(self, session: GameSession) -> bool:
        self.idle(session)
        return True

    def idle(self, session: GameSession) -> None:
        """A guest may concede or offer a draw at any time, so this does all that `act` does."""
        if session.seat.can_claim_time:
            self._send_automatic(session.claim_time)
        while self.queue:
            # A move that has to wait does not hold up a concession.
            conceding = len(self.queue) > 1 and self.queue[-1].type is Type.CCD
            if not (self._try_send(self.queue[0]) or conceding):
                break
            del self.queue[0]
        play = session.seat.current.game.play
        if session.seat.duty is Duty.ANSWER_CLAIM and play and play.result:
            self._send_automatic(partial(session.send, Type.ACC))

    def defended(self, sent: Sent) -> None:
        self.unbudgeted += self._wallet.account.outbox.journal.fees.get(sent.txid, 0)
        self.session.refresh()

    def bumped(self, txid: str, fee: int) -> None:
        self.unbudgeted += fee

    def _try_send(self, message: GuestMessage) -> bool:
        """False if it has to wait."""
        session, view, data = self.session, self.session.seat.current, bytes.fromhex(message.data)
        if view.game.play and view.game.play.over:
            return True
        if message.type is not Type.CCD and (moves := moves_of(view.messages)) != message.after:
            # A move that has left the mempool may come back. One that is replaced will not.
            return moves != message.after[: len(moves)]
        head = session.view.head
        # The day's budget has been charged for what the guest asks.
        with session.acting(automatic=False):
            if message.type is Type.TMT:
                found = self._send(partial(session.move, data), session.seat.to_move.position_pin)
            else:
                found = self._send(partial(session.send, message.type, data), head)
        session.refresh()
        if not isinstance(found, Refused):
            return True
        # If the game has changed just now, the message is tried again on the new one.
        overtaken = found.reason == Reason.STALE and session.view.head != head
        return not overtaken and found.reason != _UNCONFIRMED

    def _send_automatic(self, send: Callable[[], Sent]) -> None:
        if isinstance(sent := self._send(send), Sent):
            self.defended(sent)

    def _send(self, send: Callable[[], Sent], pin: str | None = None) -> Sent | Refused:
        """Raises a refusal that is the host's to mend, such as for lack of coins."""
        try:
            with self.session.visit(pin or self.session.view.head):
                return send()
        except Refused as refusal:
            if refusal.reason not in _GAMES_REFUSALS:
                raise
            return refusal


class WalletTable(Table):
    def __init__(self, state: SeatState, folder: Path, keys: GuestKeys, budget: Budget) -> None:
        self.state = state
        self._folder = folder
        self._keys = keys
        self._budget = budget
        self._key = keys.key(state.guest)
        self._player = GuestPlayer(keys, state.guest, state.game_id)
        self._wake = asyncio.Event()
        self._lost: list[GuestMessage] = []
        self._rebuild()
        players = self._game.conditions.players if self._game.conditions else ()
        guests = [state.guest if key == self._key.public else None for key in players]
        super().__init__(state.label, guests)
        self._seat = guests.index(state.guest)
        keys.hold(state.label, [state.guest])

    @property
    def id(self) -> str:
        return self.state.game_id

    @property
    def waits_for_budget(self) -> bool:
        return not self._budget.allows(_MOVE_BYTES)

    def send(self, seat: int, type: Type, data: bytes = b"", promised: bool = False) -> None:
        if type is not Type.CCD and not promised:
            self._budget.require(len(data))
        message = GuestMessage([*self.moves], type, data.hex())
        verdict = self._apply_local(self._key, type, data)
        try:
            if verdict.reason:
                raise refusal_in_game(type, verdict, self._game, {})
            self._budget.charge(len(data))
            self._save(pending=[*self.state.pending, message])
        except Refused:
            if verdict.effective:
                self._rebuild()
            raise
        self._wake.set()

    def call_off(self, why: bytes) -> None:
        if self.play.offer and self.play.offer.seat != self._seat:
            self.send(self._seat, Type.ATD, promised=True)
        elif self._seat not in self.play.offered:
            self.send(self._seat, Type.PTD, why, promised=True)

    async def run(self) -> None:
        """Play the game out on the chain, and then sweep the guest's key."""
        retries, synced_at, over = RetryLogger("a game with a wallet is waiting"), 0.0, False
        while True:
            woken = self._wake.is_set()
            self._wake.clear()
            if self._player.has_vanished and not over:
                self.play.status, over = GameStatus.ABORTED, True
                self.changed()
            with retries:
                due = time.monotonic() - synced_at > (1 if self.state.pending else _SYNC_SECONDS)
                if not over and (await off_loop(self._player.has_news) or woken or due):
                    over, synced_at = await self._sync(), time.monotonic()
                if over and await off_loop(self._clean_up):
                    return
            with suppress(TimeoutError):
                pause = _SYNC_SECONDS if over else 1 if retries.problem else _POLL_SECONDS
                await asyncio.wait_for(self._wake.wait(), pause)

    async def _sync(self) -> bool:
        """True once the game's end is mined."""
        state, player = self.state, self._player
        player.may_bump = self._budget.allows(satoshis=self._keys.top_up)
        try:
            await off_loop(partial(player.play, state.pending))
        except Refused:
            if not player.session.seat.terms_changed:
                raise
            # The guest has made no move at the table that was mined, so it counts for nothing.
            self.play.status = GameStatus.ABORTED
            self.changed()
            return True
        if player.unbudgeted:
            self._budget.charge(satoshis=player.unbudgeted)
            player.unbudgeted = 0
        view, done = player.session.seat.current, len(state.pending) - len(player.queue)
        if not view.game.play or player.session.seat.terms_changed:
            return False
        seen = seen_in(view)
        if done or seen != state.seen:
            news = [one.raw for one in seen] != [one.raw for one in state.seen]
            heard = time.time() if news else state.heard
            self._save(seen=seen, pending=self.state.pending[done:], heard=heard)
        # A move of the guest's that has dropped out of the index still stands for the guest.
        moves, lost = moves_of(view.messages), player.session.seat.lost_turn[-1:]
        self._lost = [GuestMessage(moves, one.type, one.data.hex()) for _, one in lost]
        self._rebuild()
        abandoned = not self.play.clock and time.time() - self.state.heard > ABANDONED_SECONDS
        if not self.play.over and (abandoned or not self.state.wanted):
            why = b"no move has come" if abandoned else b"the guest can't take this table"
            self.send(self._seat, Type.CCD, why)
        self.changed()
        is_mined = all(one.is_mined for one in player.session.view.accepted)
        return (
            is_mined and not self.state.pending and await off_loop(lambda: player.session.is_over)
        )

    def _rebuild(self) -> None:
        """Replay the chain's game, and after it the guest's messages that the chain still lacks."""
        replay = Replay()
        for raw, moment in self.state.seen:
            replay.add([bytes.fromhex(raw)], moment)
        game = replay.game(bytes.fromhex(self.state.game_id))
        self._start_from(game, moves_of(replay.messages), replay.now)
        for message in (*self._lost, *self.state.pending):
            if message.type is Type.CCD or message.after == self.moves:
                self._apply_local(self._key, message.type, bytes.fromhex(message.data))

    def _save(self, **changes: Any) -> None:
        state = replace(self.state, **changes)
        state.write(self._folder)
        self.state = state

    def _clean_up(self) -> bool:
        if done := self._keys.sweep(self.label, [self.state.guest]):
            forget_game(self._keys.folder, bytes.fromhex(self.id))
            self.state.path(self._folder).unlink(missing_ok=True)
        return done
