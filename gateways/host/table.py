"""A game in which the host holds a seat, as the gateways see it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress

from gateways.host.funds import HOST_FAULTS
from gateways.threads import Alarm
from indexer.games.rules import Claim, FalseClaim, IllegalMove, Position
from indexer.protocol.messages import Message, Protocol, Type
from indexer.referee.game import Game
from indexer.referee.play import Play
from indexer.referee.referee import Judged
from indexer.referee.verdict import Moment, Verdict
from wallet import Key, Refused
from wallet.view import local_action


class Table(ABC):
    """The referee judges each move at once, before it is signed. The transactions follow as
    fast as the node takes them, so play never waits for a block."""

    def __init__(self, label: str, guests: Sequence[str | None]) -> None:
        self.label = label
        self.guests = guests
        """The gateway's own id of each seat's guest. None is a player with a wallet."""
        self.changed: Callable[[], None] = lambda: None
        """Called when the game changes other than by a guest, as by a wallet's move."""

    @property
    @abstractmethod
    def id(self) -> str | None:
        """None until the table is on the chain."""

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

    @property
    def winner(self) -> int | None:
        return self.play.result.outcome.winner if self.play.result else None

    @property
    def waits_for_budget(self) -> bool:
        """Whether the budget can't pay for a move. The guest's time does not run then."""
        return False

    def key(self, seat: int) -> bytes:
        assert self._game.conditions
        return self._game.conditions.players[seat]

    @abstractmethod
    def send(self, seat: int, type: Type, data: bytes = b"", promised: bool = False) -> None:
        """Take a guest's message, or raise Refused. Once this returns, the message is on disk.

        The host accepts a proven ending for its guests. The budget never stops such an
        acceptance, a concession, or a message that is `promised`.
        """

    @abstractmethod
    def call_off(self, why: bytes) -> None:
        """End a game that can't go on by a draw, or offer one where a wallet has to agree."""

    async def game_id(self) -> str | None:
        """The `id`, after a few seconds' wait if it is on its way."""
        return self.id

    def _start_from(self, game: Game, moves: list[str], now: Moment) -> None:
        self._game, self.moves, self._now = game, moves, now

    def _apply_local(self, key: Key, type: Type, data: bytes) -> Verdict:
        message = Message(Protocol.PLAY, type, self._game.head, data)
        verdict = self._game.judge(local_action(message, key.public), self._now)
        if verdict.ply:
            self.moves.append(data.decode(errors="replace"))
        return verdict


def moves_of(messages: Iterable[Judged]) -> list[str]:
    return [one.message.data.decode(errors="replace") for one in messages if one.verdict.ply]


class TimedGame:
    """A board game at a table, with the guests' time for a move.

    Only the time of the guest on turn runs, whether they are connected or not. It starts afresh
    after a restart."""

    def __init__(self, table: Table, seconds: float, notify: Callable[[], None]) -> None:
        """`notify` brings the guests up to date with the table."""
        self.table = table
        self._notify = notify
        self._alarm = Alarm(seconds, self._time_is_up)
        # The time starts with the first `update`, when the guests hear of the game.
        self._alarm.cancel()
        self._timed_moves: list[str] | None = None
        self._blocked_by_host = False
        table.changed = self.update

    def move(self, seat: int, move: bytes) -> None:
        """Raises Refused. Answer the guest, and then call `update`."""
        try:
            self.table.send(seat, Type.TMT, move)
        except Refused as refusal:
            self._blocked_by_host |= refusal.reason in HOST_FAULTS and seat == self.table.play.turn
            raise

    def update(self) -> None:
        """Restart the timer if a move was made, and notify the guests."""
        table = self.table
        if self._timed_moves != table.moves:
            self._timed_moves, self._blocked_by_host = [*table.moves], False
            self._alarm.reset()
            self._claim_win()
        if table.play.over:
            # A wallet can take an unmined ending back, and then the time must run again.
            self._timed_moves = None
            self._alarm.cancel()
        self._notify()

    def _claim_win(self) -> None:
        """Claim a win that the rules give only on request, as for perpetual check. No guest's
        protocol has a message for that."""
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
                if self._blocked_by_host or self.table.waits_for_budget:
                    self.table.call_off(b"the host could not take the move")
                    # A wallet may play on. The guest has their whole time once they can move.
                    self._blocked_by_host = self.table.waits_for_budget
                else:
                    self.table.send(seat, Type.CCD, b"out of time")
            self.update()

    def _guest_on_turn(self) -> int | None:
        seat = self.table.play.turn
        return None if seat is None or self.table.guests[seat] is None else seat
