"""A Go engine, over GTP."""

import re
import selectors
import subprocess

from indexer.errors import GameChainError
from indexer.games.go import COLOURS, SCORE, Go
from indexer.games.goban import BLACK
from indexer.games.rules import Outcome
from wallet.play.view import View

_START_SECONDS = 60


class GtpEngine:
    def __init__(self, command: list[str]) -> None:
        pipe = subprocess.PIPE
        self._process = subprocess.Popen(command, stdin=pipe, stdout=pipe, bufsize=0)
        try:
            self._commands = self._ask("list_commands", _START_SECONDS).split()
        except GameChainError:
            self.close()
            raise GameChainError(
                f"{command[0]} does not speak GTP: check --engine (GNU Go needs --mode gtp)"
            ) from None

    def choose(self, view: View) -> str | None:
        position = self._set_up(view)
        if position.passes >= 2:
            return self._score(position)
        # After a dispute every stone counts as alive, so dead ones must really be captured.
        cleanup = position.resumed and "kgs-genmove_cleanup" in self._commands
        move = self._ask(
            f"{'kgs-genmove_cleanup' if cleanup else 'genmove'} {COLOURS[position.turn]}"
        )
        return None if move.lower() == "resign" else move

    def agrees(self, view: View, proposal: Outcome) -> bool:
        """On who has won. Ways of counting differ by a point or two."""
        claim = view.game.play.claim if view.game.play else None
        if claim and proposal.winner not in (claim.seat, None):
            return True
        return self._score(self._set_up(view))[0] == (proposal.score or "")[:1]

    def close(self) -> None:
        self._process.terminate()
        try:
            self._process.communicate(timeout=5)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()

    def _set_up(self, view: View) -> Go:
        """From the first move each time, since a reorg may have taken some back."""
        start = Go.start(2, view.transcript.options, "")
        goban = start.goban
        if goban.width != goban.height:
            raise GameChainError("GTP knows only square boards")
        commands = [
            f"boardsize {goban.width}",
            "clear_board",
            f"komi {start.komi + start.compensation}",
        ]
        commands += [
            f"play B {goban.name(at)}" for at, one in enumerate(start.stones) if one == BLACK
        ]
        commands += [f"play {COLOURS[move.seat]} {move.notation}" for move in view.transcript.moves]
        for command in commands:
            self._ask(command)
        assert view.game.play and isinstance(view.game.play.position, Go)
        return view.game.play.position

    def _score(self, position: Go) -> str:
        score = self._ask("final_score").upper() if "final_score" in self._commands else ""
        return score if re.fullmatch(SCORE, score) else position.area_score()

    def _ask(self, command: str, seconds: float | None = None) -> str:
        stdin, stdout = self._process.stdin, self._process.stdout
        assert stdin and stdout
        reply = b""
        try:
            stdin.write(command.encode() + b"\n")
            with selectors.DefaultSelector() as selector:
                selector.register(stdout, selectors.EVENT_READ)
                while not reply.endswith(b"\n\n") and reply[:1] in b"=?":
                    if not selector.select(seconds) or not (chunk := stdout.read(4096)):
                        raise BrokenPipeError
                    reply = (reply + chunk.replace(b"\r", b"")).lstrip()
        except BrokenPipeError:
            raise GameChainError(f"the engine stopped at `{command}`") from None
        text = reply.decode(errors="replace").strip()
        if not text.startswith("="):
            raise GameChainError(f"the engine refused `{command}`: {text[:200]}")
        return text[1:].strip()
