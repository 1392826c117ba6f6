"""A chess engine, over UCI."""

import math
import re
from contextlib import suppress

import chess

from indexer.games.chess import Chess
from indexer.games.rules import Options, Outcome
from wallet.engines.engine import Engine, EngineFailed, Process, TimedOut, quoted, time_left
from wallet.view import View

_MOST_MILLISECONDS = 2**31 - 1
_OVERRUN_SECONDS = 1


class UciEngine(Engine):
    usual_think = 1

    def prepare(self, options: Options, game_id: str) -> None:
        self._ready(Chess.start(2, options, game_id).board)

    def choose(self, view: View) -> str:
        board = Chess.start(2, view.transcript.options, view.id).board
        process, fen = self._ready(board), board.fen(shredder=board.chess960)
        words = ["position", "startpos" if fen == chess.STARTING_FEN else f"fen {fen}"]
        if moves := [move.data.decode() for move in view.transcript.moves]:
            words += "moves", *moves
        for move in moves:
            board.push_uci(move)
        process.send(" ".join(words))
        answer = self._search(process, view)
        with suppress(ValueError):
            # A null move parses, and is false.
            if chosen := board.parse_uci(answer.lower()):
                return chosen.uci()
        raise EngineFailed(f"gave {quoted(answer)} as its move, which is no legal move")

    def agrees(self, view: View, proposal: Outcome) -> bool:
        """The rules prove every ending of chess, so one that they have not is false."""
        return False

    def _ready(self, board: chess.Board) -> Process:
        if not self._process:
            self._process = Process(self.command)
            knows_960 = self._greet(self._process)
            if board.chess960:
                if not knows_960:
                    raise EngineFailed("can't play Chess960 (it has no option UCI_Chess960)")
                self._process.send("setoption name UCI_Chess960 value true")
            self._process.send("ucinewgame")
        # This also passes over all that an earlier search has left unread.
        self._process.send("isready")
        next(one for one in self._process.lines("isready", self._timeout) if "readyok" in one)
        return self._process

    def _greet(self, process: Process) -> bool:
        """Whether it offers Chess960."""
        process.send("uci")
        lines, knows_960 = process.lines("uci", self._timeout), False
        try:
            while not (line := next(lines)).endswith("uciok"):
                knows_960 |= bool(re.search(r"option\s+name\s+UCI_Chess960\s", line, re.I))
        except EngineFailed as fault:
            raise EngineFailed(f"does not speak UCI, or did not load: it {fault}") from None
        return knows_960

    def _search(self, process: Process, view: View) -> str:
        seconds, go = self._seconds(view), "go"
        if view.game.play and (clock := view.game.play.clock):
            white, black = (min(left * 1000, _MOST_MILLISECONDS) for left in time_left(view))
            go += f" wtime {white} btime {black}" + " movestogo 1" * (clock.control.type == "fixed")
        process.send(f"{go} movetime {math.ceil(seconds * 1000)}")
        with suppress(TimedOut):
            return _best_move(process, "go", seconds + _OVERRUN_SECONDS)
        # Some engines heed only the clock, which may hold days.
        process.send("stop")
        return _best_move(process, "stop", self._timeout)


def _best_move(process: Process, asked: str, seconds: float) -> str:
    lines = (line.split() for line in process.lines(asked, seconds))
    return "".join(next(words for words in lines if words[:1] == ["bestmove"])[1:2])
