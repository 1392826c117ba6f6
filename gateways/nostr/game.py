"""A guest's events, as moves at a table."""

import asyncio

from gateways.host.table import TimedGame
from gateways.link import BadFrame
from gateways.nostr.events import Event
from gateways.nostr.post import DRAW, MOVE
from gateways.nostr.report import Reporter
from indexer.games.rules import IllegalMove
from indexer.protocol.messages import Type
from indexer.referee.verdict import Reason
from wallet import Refused

_LONGEST_MOVE = 16


class Game:
    def __init__(self, match: TimedGame, reporter: Reporter) -> None:
        self.match = match
        self.table = match.table
        self.reporter = reporter
        self.announcing: asyncio.Task[None] | None = None
        self._counted: set[str] = set()
        """The signatures of the illegal moves that have counted toward a forfeit."""

    def act(self, event: Event, again: bool) -> str:
        """The text of the `OK`. Raises Refused or BadFrame."""
        table, seat = self.table, self.table.guests.index(event.pubkey)
        if event.kind == MOVE:
            self._move(seat, event, again)
            return ""
        word, answer = ("offer", "offer") if event.kind == DRAW else ("resign", "resigned")
        if event.content != word:
            raise BadFrame(f"invalid: kind {event.kind} takes {word}")
        if event.kind != DRAW:
            table.send(seat, Type.CCD)
        elif table.play.offer and table.play.offer.seat != seat:
            table.send(seat, Type.ATD)
        elif table.plies and table.position.turn != seat:
            table.send(seat, Type.PTD)
        else:
            raise BadFrame("invalid: a draw is offered after your own move")
        return answer

    def _move(self, seat: int, event: Event, again: bool) -> None:
        move = event.content.encode()[:_LONGEST_MOVE]
        try:
            if again or event.sig in self._counted:
                self.table.position.play(move)
            self.match.move(seat, move)
        except IllegalMove as fault:
            raise BadFrame(f"invalid: illegal move: {fault}") from None
        except Refused as refusal:
            if refusal.reason == Reason.ILLEGAL_MOVE:
                self._counted.add(event.sig)
            raise
