"""A game in which the host holds a seat, as the gateways see it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence

from indexer.games.rules import Position
from indexer.protocol.messages import Message, Protocol, Type
from indexer.referee.game import Game
from indexer.referee.play import Play
from indexer.referee.referee import Judged
from indexer.referee.verdict import Moment, Verdict
from wallet import Key
from wallet.play.replay import local_action


class Table(ABC):
    """The referee judges each move at once, on transactions that are only imagined. The real ones
    follow as fast as the node takes them, so play never waits for a block."""

    def __init__(self, label: str, guests: Sequence[str | None]) -> None:
        self.label = label
        self.guests = guests
        """The gateway's own id of each seat's guest. None is a player with a wallet."""
        self.changed: Callable[[], None] = lambda: None
        """Called when the game has changed by no guest's doing."""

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
        """Whether the guest's time must not run, since no move of theirs could be paid for."""
        return False

    def key(self, seat: int) -> bytes:
        assert self._game.conditions
        return self._game.conditions.players[seat]

    @abstractmethod
    def send(self, seat: int, type: Type, data: bytes = b"", promised: bool = False) -> None:
        """Take a guest's message, or raise Refused. Once this returns, the message is on disk.

        A move that ends the game is its claim, and the host accepts endings for its guests.
        The budget never stops that, a concession, or what is `promised`.
        """

    @abstractmethod
    def call_off(self, why: bytes) -> None:
        """End a game that can't go on by a draw, or offer one where a wallet has to agree."""

    async def game_id(self) -> str | None:
        """The `id`, after a few seconds' wait if it is on its way."""
        return self.id

    def _start_from(self, game: Game, moves: list[str], now: Moment) -> None:
        self._game, self.moves, self._now = game, moves, now

    def _imagine(self, key: Key, type: Type, data: bytes) -> Verdict:
        message = Message(Protocol.PLAY, type, self._game.head, data)
        verdict = self._game.judge(local_action(message, key.public), self._now)
        if verdict.ply:
            self.moves.append(data.decode(errors="replace"))
        return verdict


def moves_of(messages: Iterable[Judged]) -> list[str]:
    return [one.message.data.decode(errors="replace") for one in messages if one.verdict.ply]
