"""A hosted game in progress."""

import asyncio
from collections.abc import Sequence
from contextlib import suppress

from gateways.host.desk import Desk
from gateways.host.script import Script
from indexer.games.rules import Position
from indexer.protocol.messages import Message, Protocol, Type
from indexer.referee.play import GameStatus, Play
from wallet import Key
from wallet.play.replay import Replay
from wallet.play.words import refusal_in_game

_ID_SECONDS = 5


class Table:
    """The referee judges each move at once, on transactions that are only imagined. The real ones
    follow as fast as the node takes them, so play never waits for a block."""

    def __init__(self, script: Script, keys: Sequence[Key], desk: Desk) -> None:
        self.script = script
        self._keys = keys
        self._desk = desk
        self._replay = Replay()
        stt = self._replay.rehearse(script.stt(keys[0].public), keys[0])
        self._game = self._replay.game(stt.envelope.txid)
        for line in range(len(script.lines)):
            seat, message = script.message(line, self._game.head)
            self._replay.imagine(message, keys[seat])
        self._parcel = desk.post(script)

    @property
    def play(self) -> Play:
        assert self._game.play
        return self._game.play

    @property
    def position(self) -> Position:
        return self.play.position

    @property
    def plies(self) -> int:
        return self._game.plies

    def send(self, seat: int, type: Type, data: bytes = b"", promised: bool = False) -> None:
        """Take a guest's message, or raise Refused. Once this returns, the message is on disk.

        A move that ends the game is its claim, and the host accepts it for the other guests.
        The budget never stops that, a concession, or what is `promised`.
        """
        if type is not Type.CCD and not promised:
            self._desk.afford(len(data))
        before = len(self.script.lines)
        try:
            self._take(seat, type, data)
            while self.play.status is GameStatus.CLAIMED and self.play.claim:
                self._take(min(self.play.claim.awaiting), Type.ACC, b"")
        finally:
            if added := self.script.lines[before:]:
                self.script.closed = self.play.over
                self._desk.charge([len(line[2]) // 2 for line in added])
                self._desk.post(self.script)

    def abandon(self) -> None:
        """Leave the game on the chain as it stands, with no result."""
        self.script.closed = True
        self._desk.post(self.script)

    async def game_id(self) -> str | None:
        """None if the table is not on the chain within a few seconds."""
        with suppress(TimeoutError):
            async with asyncio.timeout(_ID_SECONDS):
                while not (self._parcel.game_id or self._parcel.problem):
                    await asyncio.sleep(0.01)
        return self._parcel.game_id.hex() if self._parcel.game_id else None

    def _take(self, seat: int, type: Type, data: bytes) -> None:
        message = Message(Protocol.PLAY, type, self._game.head, data)
        verdict = self._replay.imagine(message, self._keys[seat])
        # An illegal move that counts toward a forfeit goes on the chain too.
        if verdict.effective:
            self.script.lines.append((seat, type, data.hex()))
        if verdict.reason:
            raise refusal_in_game(verdict, self._game, {})
