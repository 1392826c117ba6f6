"""What the two protocols share: a process that is started on demand, and the time for a move."""

from abc import ABC, abstractmethod
from typing import ClassVar

from indexer.games.rules import Options, Outcome
from wallet.play.engines.process import Process
from wallet.play.view import View

MOVES_TO_GO = 20
"""A clock for the whole game is spread over so many moves."""


class Engine(ABC):
    """Its methods raise EngineFailed."""

    usual_think: ClassVar[float]

    def __init__(self, command: list[str], think: float | None, timeout: float) -> None:
        self.command, self._timeout = command, timeout
        self._think = think or self.usual_think
        self._process: Process | None = None

    @abstractmethod
    def prepare(self, options: Options, game_id: str) -> None:
        """Start it, and find out whether it can play such a game."""

    @abstractmethod
    def choose(self, view: View) -> str | None:
        """A legal move as a player would type it, or None if it has said that it resigns."""

    @abstractmethod
    def agrees(self, view: View, proposal: Outcome) -> bool: ...

    def close(self) -> None:
        """The next question starts it again."""
        process, self._process = self._process, None
        if process:
            process.close()

    def _seconds(self, view: View) -> float:
        """For this move. Some of the clock is kept back, since it runs until the move is mined."""
        play = view.game.play
        assert play
        if not play.clock:
            return self._think
        share = 2 if play.clock.control.type == "fixed" else MOVES_TO_GO
        return min(self._think, time_left(view)[play.position.turn] / share)


def time_left(view: View) -> list[int]:
    """Each seat's seconds, in a game with a clock. To many engines 0 means no limit."""
    clock = view.game.play and view.game.play.clock
    assert clock
    return [
        max(bank if due is None else due - view.now.time, 1)
        for bank, due in zip(clock.banks, clock.deadlines, strict=True)
    ]
