"""A guest's seat in a game with a wallet."""

import asyncio
import time
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from gateways.host.delegates import Delegates
from gateways.host.desk import Desk, on_disk
from gateways.host.record import Record
from gateways.host.second import Intent, Second, Seen, replayed
from gateways.host.table import Table, moves_of
from gateways.threads import Nag, off_loop
from indexer.protocol.messages import Type
from indexer.referee.play import GameStatus
from wallet import Refused
from wallet.play.replay import Replay
from wallet.play.words import refusal_in_game

PATIENCE_SECONDS = 7 * 86400
"""For a wallet's move. Without a clock, only a concession can end the game then."""

_POLL_SECONDS, _VISIT_SECONDS = 0.3, 5
_MOVE_BYTES = 5


@dataclass
class Ticket(Record):
    guest: str
    game_id: str
    seen: list[Seen]
    """The game as the chain last had it, so that it can be shown while the index is down."""
    pending: list[Intent] = field(default_factory=list)
    heard: float = field(default_factory=time.time)
    """When the last message came."""
    wanted: bool = True
    """False if the guest was never told of the table, which is only to be declined."""


class SeatTable(Table):
    def __init__(self, ticket: Ticket, folder: Path, delegates: Delegates, desk: Desk) -> None:
        self.ticket = ticket
        self._folder = folder
        self._delegates = delegates
        self._desk = desk
        self._key = delegates.key(ticket.guest)
        self._second = Second(delegates, ticket.guest, ticket.game_id)
        self._wake = asyncio.Event()
        self._owed: list[Intent] = []
        self._adopt(replayed(ticket.seen))
        players = self._game.conditions.players if self._game.conditions else ()
        guests = [ticket.guest if key == self._key.public else None for key in players]
        super().__init__(ticket.label, guests)
        self._seat = guests.index(ticket.guest)
        delegates.hold(ticket.label, [ticket.guest])

    @property
    def id(self) -> str:
        return self.ticket.game_id

    @property
    def waits_for_budget(self) -> bool:
        try:
            self._desk.afford(_MOVE_BYTES)
        except Refused:
            return True
        return False

    def send(self, seat: int, type: Type, data: bytes = b"", promised: bool = False) -> None:
        if type is not Type.CCD and not promised:
            self._desk.afford(len(data))
        intent = Intent([*self.moves], type, data.hex())
        verdict = self._imagine(self._key, type, data)
        try:
            if verdict.reason:
                raise refusal_in_game(type, verdict, self._game, {})
            self._desk.charge(len(data))
            self._keep(pending=[*self.ticket.pending, intent])
        except Refused:
            if verdict.effective:
                self._adopt(replayed(self.ticket.seen))
            raise
        self._wake.set()

    def call_off(self, why: bytes) -> None:
        if self.play.offer and self.play.offer.seat != self._seat:
            self.send(self._seat, Type.ATD, promised=True)
        elif self._seat not in self.play.offered:
            self.send(self._seat, Type.PTD, why, promised=True)

    async def attend(self) -> None:
        """Play the game out on the chain, and then bring the coins back."""
        nag, visited, over = Nag("a game with a wallet is waiting"), 0.0, False
        while True:
            woken = self._wake.is_set()
            self._wake.clear()
            if self._second.has_vanished and not over:
                self.play.status, over = GameStatus.ABORTED, True
                self.changed()
            with nag:
                due = time.monotonic() - visited > (1 if self.ticket.pending else _VISIT_SECONDS)
                if not over and (await off_loop(self._second.has_news) or woken or due):
                    over, visited = await self._visit(), time.monotonic()
                if over and await off_loop(self._clear_up):
                    return
            with suppress(TimeoutError):
                pause = _VISIT_SECONDS if over else 1 if nag.problem else _POLL_SECONDS
                await asyncio.wait_for(self._wake.wait(), pause)

    async def _visit(self) -> bool:
        """True once the game's end is mined."""
        pending = self.ticket.pending
        visit = await off_loop(partial(self._second.visit, pending))
        news = [one.raw for one in visit.seen] != [one.raw for one in self.ticket.seen]
        if visit.done or visit.seen != self.ticket.seen:
            heard = time.time() if news else self.ticket.heard
            self._keep(seen=visit.seen, pending=self.ticket.pending[visit.done :], heard=heard)
        self._owed = [visit.owed] if visit.owed else []
        self._adopt(visit.replay)
        abandoned = not self.play.clock and time.time() - self.ticket.heard > PATIENCE_SECONDS
        if not self.play.over and (abandoned or not self.ticket.wanted):
            why = b"no move has come" if abandoned else b"the guest can't take this table"
            self.send(self._seat, Type.CCD, why)
        self.changed()
        if visit.extras:
            self._desk.charge(*visit.extras)
        if self._second.is_stuck:
            self._desk.require_satoshis(self._delegates.top_up)
            self._desk.charge_satoshis(await off_loop(self._second.bump))
        return visit.final and not self.ticket.pending

    def _adopt(self, replay: Replay) -> None:
        """The chain's game, and after it what the guest has sent and the chain still lacks."""
        game = replay.game(bytes.fromhex(self.ticket.game_id))
        self._start_from(game, moves_of(replay.messages), replay.now)
        for intent in (*self._owed, *self.ticket.pending):
            if intent.type is Type.CCD or intent.after == self.moves:
                self._imagine(self._key, intent.type, bytes.fromhex(intent.data))

    def _keep(self, **changes: Any) -> None:
        ticket = replace(self.ticket, **changes)
        with on_disk():
            ticket.write(self._folder)
        self.ticket = ticket

    def _clear_up(self) -> bool:
        if done := self._delegates.recall(self.label, [self.ticket.guest]):
            self._second.forget()
            self.ticket.path(self._folder).unlink(missing_ok=True)
        return done
