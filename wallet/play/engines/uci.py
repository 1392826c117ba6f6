"""A chess engine, over UCI."""

from contextlib import suppress

import chess
import chess.engine

from indexer.errors import GameChainError
from indexer.games.chess import Chess
from indexer.games.rules import Outcome
from wallet.play.view import View


class UciEngine:
    def __init__(self, command: list[str], seconds: float) -> None:
        try:
            self._engine = chess.engine.SimpleEngine.popen_uci(command)
        except (chess.engine.EngineError, TimeoutError):
            raise GameChainError(f"{command[0]} does not speak UCI: check --engine") from None
        self._limit = chess.engine.Limit(time=seconds)

    def choose(self, view: View) -> str | None:
        board = Chess.start(2, view.transcript.options, view.id).board.copy()
        for move in view.transcript.moves:
            board.push_uci(move.data.decode())
        try:
            chosen = self._engine.play(board, self._limit).move
        except (chess.engine.EngineError, TimeoutError) as fault:
            raise GameChainError(f"the engine failed: {fault or 'it gave no move'}") from None
        return chosen.uci() if chosen else None

    def agrees(self, view: View, proposal: Outcome) -> bool:
        """The rules prove every ending of chess, so one that they have not is false."""
        return False

    def close(self) -> None:
        with suppress(chess.engine.EngineError, TimeoutError):
            self._engine.quit()
        self._engine.close()
