"""A game in which the host holds every seat."""

import asyncio
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

from gateways.host.desk import Desk
from gateways.host.script import Line, Script
from gateways.host.table import Table
from indexer.protocol.messages import Type
from indexer.referee.play import GameStatus
from wallet import Key, Refused
from wallet.play.tables import validate_table
from wallet.play.words import refusal_in_game

_ID_SECONDS = 5


class HostedTable(Table):
    def __init__(self, script: Script, keys: Sequence[Key], desk: Desk) -> None:
        super().__init__(script.label, script.guests)
        self.script = script
        self._keys = keys
        self._desk = desk
        self._read_script()
        # Release 0.1.0 closed the games that it gave up, and these are still to be ended.
        script.closed = self.play.over
        self._parcel = desk.post(script)

    @property
    def id(self) -> str | None:
        return self._parcel.game_id.hex() if self._parcel.game_id else None

    def send(self, seat: int, type: Type, data: bytes = b"", promised: bool = False) -> None:
        if type is not Type.CCD and not promised:
            self._desk.afford(len(data))
        with self._writing() as lines:
            self._take(lines, seat, type, data)
            while self.play.status is GameStatus.CLAIMED and self.play.claim:
                self._take(lines, min(self.play.claim.awaiting), Type.ACC, b"")

    def call_off(self, why: bytes) -> None:
        """By a draw that all agree to."""
        with self._writing() as lines:
            if not self.play.offer:
                self._take(lines, max(self.play.active - self.play.offered), Type.PTD, why)
            while self.play.offer:
                self._take(lines, min(self.play.offer.awaiting), Type.ATD, b"")

    async def game_id(self) -> str | None:
        with suppress(TimeoutError):
            async with asyncio.timeout(_ID_SECONDS):
                while not (self._parcel.game_id or self._parcel.problem):
                    await asyncio.sleep(0.01)
        return self.id

    def _read_script(self) -> None:
        game = validate_table([self.script.stt(self._keys[0].public)])
        self._start_from(game, [], game.created)
        for seat, type, data in self.script.lines:
            self._imagine(self._keys[seat], type, bytes.fromhex(data))

    @contextmanager
    def _writing(self) -> Iterator[list[Line]]:
        """What is taken inside goes on disk together, or is taken back."""
        lines: list[Line] = []
        try:
            yield lines
        finally:
            try:
                if lines:
                    self._desk.extend(self.script, lines, closed=self.play.over)
            except Refused:
                self._read_script()
                raise

    def _take(self, lines: list[Line], seat: int, type: Type, data: bytes) -> None:
        verdict = self._imagine(self._keys[seat], type, data)
        # An illegal move that counts toward a forfeit goes on the chain too.
        if verdict.effective:
            lines.append((seat, type, data.hex()))
        if verdict.reason:
            raise refusal_in_game(type, verdict, self._game, {})
