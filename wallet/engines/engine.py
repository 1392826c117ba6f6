"""What UCI and GTP engines share: a child process that may hang or die, and its clock."""

import os
import selectors
import signal
import subprocess
import time
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import suppress
from typing import ClassVar

from indexer.errors import GameChainError
from indexer.games.rules import Options, Outcome
from wallet.view import View

_LONGEST_LINE = 65536
_QUOTED = 120
_QUIT_SECONDS = 1

MOVES_TO_GO = 20
"""A clock for the whole game is spread over so many moves."""


class EngineFailed(GameChainError):
    """The engine gave no answer that can be used. The text follows the engine's name."""


class TimedOut(EngineFailed):
    pass


def quoted(text: str) -> str:
    return f"`{text[:_QUOTED]}`" if text else "nothing"


class Process:
    def __init__(self, command: list[str]) -> None:
        pipe, null = subprocess.PIPE, subprocess.DEVNULL
        # The engine and its children join this shell's process group. Its input ends when the
        # wallet does, so a hung engine is stopped even if the wallet is killed.
        self._leader = subprocess.Popen(
            "read _; kill -9 0", shell=True, stdin=pipe, stdout=null, stderr=null, process_group=0
        )
        try:
            self._child = subprocess.Popen(
                command, stdin=pipe, stdout=pipe, stderr=pipe, process_group=self._leader.pid
            )
        except OSError as fault:
            self._leader.communicate()
            raise EngineFailed(f"does not start ({fault.strerror}): check its command") from None
        assert self._child.stdin and self._child.stdout and self._child.stderr
        self._pipes = self._child.stdin, self._child.stdout, self._child.stderr
        self._stdin, self._stdout, self._stderr = (one.fileno() for one in self._pipes)
        os.set_blocking(self._stdin, False)
        self._open = {self._stdout, self._stderr}
        self._unsent = self._unread = self._errors = b""

    def send(self, line: str) -> None:
        """It is written while the next answer is awaited, since a hung engine reads nothing."""
        self._unsent += line.encode() + b"\n"

    def lines(self, asked: str, seconds: float) -> Iterator[str]:
        """What it prints, for so long. Raises EngineFailed, and never just ends."""
        deadline = time.monotonic() + seconds
        while (left := deadline - time.monotonic()) > 0:
            if b"\n" in self._unread:
                line, _, self._unread = self._unread.partition(b"\n")
                yield line.decode("utf-8-sig", "replace").strip()
            elif not self._exchange(left):
                raise EngineFailed(f"{self._ending()} at `{asked}`{self._last_error()}")
        raise TimedOut(f"gave no answer to `{asked}` within {seconds:g} s{self._last_error()}")

    def close(self) -> None:
        """`quit` is the same word in both protocols."""
        try:
            with suppress(OSError, subprocess.TimeoutExpired):
                os.write(self._stdin, b"quit\n")
                self._pipes[0].close()
                self._child.wait(_QUIT_SECONDS)
        finally:
            with suppress(ProcessLookupError):
                os.killpg(self._leader.pid, signal.SIGKILL)
            self._child.kill()
            self._child.wait()
            self._leader.communicate()
            for pipe in self._pipes:
                pipe.close()

    def _exchange(self, seconds: float) -> bool:
        """False once it has no more to say."""
        # A child may keep the pipes of an engine that has died, so their end is not the only sign.
        gone = self._stdout not in self._open or self._child.poll() is not None
        with selectors.DefaultSelector() as selector:
            for pipe in self._open:
                selector.register(pipe, selectors.EVENT_READ)
            if self._unsent:
                selector.register(self._stdin, selectors.EVENT_WRITE)
            ready = [key.fd for key, _ in selector.select(0 if gone else min(seconds, 1))]
        for pipe in ready:
            if pipe == self._stdin:
                try:
                    self._unsent = self._unsent[os.write(pipe, self._unsent) :]
                except BrokenPipeError:
                    self._unsent = b""
            elif not (chunk := os.read(pipe, _LONGEST_LINE)):
                self._open.remove(pipe)
            elif pipe == self._stdout:
                self._unread = self._unread[-_LONGEST_LINE:] + chunk
            else:
                self._errors = (self._errors + chunk)[-_LONGEST_LINE:]
        return bool(ready) or not gone

    def _ending(self) -> str:
        try:
            code = self._child.wait(_QUIT_SECONDS)
        except subprocess.TimeoutExpired:
            return "closed its output"
        return f"died of signal {-code}" if code < 0 else f"exited with status {code}"

    def _last_error(self) -> str:
        said = self._errors.decode(errors="replace").strip().splitlines()
        return f", after printing {quoted(said[-1])}" if said else ""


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
