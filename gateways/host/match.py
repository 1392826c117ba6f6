"""A board game at a table, with the guests' time for a move."""

from collections.abc import Callable
from contextlib import suppress

from gateways.host.desk import HOST_FAULTS
from gateways.host.table import Table
from gateways.link import Alarm
from indexer.games.rules import Claim, FalseClaim, IllegalMove
from indexer.protocol.messages import Type
from wallet import Refused


class Match:
    """Only the time of the guest on turn runs, whether they are connected or not. It starts afresh
    after a restart."""

    def __init__(self, table: Table, seconds: float, tell: Callable[[], None]) -> None:
        """`tell` brings the guests up to date with the table."""
        self.table = table
        self._tell = tell
        self._alarm = Alarm(seconds, self._time_is_up)
        # The time starts with the first `settle`, when the guests hear of the game.
        self._alarm.cancel()
        self._timed: list[str] | None = None
        self._hindered = False
        table.changed = self.settle

    def move(self, seat: int, move: bytes) -> None:
        """Raises Refused. Answer the guest, and then call `settle`."""
        try:
            self.table.send(seat, Type.TMT, move)
        except Refused as refusal:
            self._hindered |= refusal.reason in HOST_FAULTS and seat == self.table.play.turn
            raise

    def settle(self) -> None:
        table = self.table
        if self._timed != table.moves:
            self._timed, self._hindered = [*table.moves], False
            self._alarm.reset()
            self._claim_win()
        if table.play.over:
            # A wallet can take an unmined ending back, and then the time must run again.
            self._timed = None
            self._alarm.cancel()
        self._tell()

    def _claim_win(self) -> None:
        """Such as for perpetual check, which no guest's protocol has a word for."""
        if (seat := self._guest_on_turn()) is not None:
            with suppress(FalseClaim, IllegalMove, Refused):
                outcome = self.table.position.claim(Claim.WIN, b"").outcome
                if outcome and outcome.winner == seat:
                    self.table.send(seat, Type.WIN, promised=True)

    def _time_is_up(self) -> None:
        self._alarm.reset()
        if (seat := self._guest_on_turn()) is not None:
            # If the disk refuses, the alarm rings again.
            with suppress(Refused):
                if self._hindered or self.table.waits_for_budget:
                    self.table.call_off(b"the host could not take the move")
                    # A wallet may play on. The guest has their whole time once they can move.
                    self._hindered = self.table.waits_for_budget
                else:
                    self.table.send(seat, Type.CCD, b"out of time")
            self.settle()

    def _guest_on_turn(self) -> int | None:
        seat = self.table.play.turn
        return None if seat is None or self.table.guests[seat] is None else seat
