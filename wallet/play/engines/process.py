"""An engine's process: lines in and out, each wait with a limit, and nothing left behind."""

import os
import selectors
import signal
import subprocess
import time
from collections.abc import Iterator
from contextlib import suppress

from indexer.errors import GameChainError

_LONGEST_LINE = 65536
_QUOTED = 120
_QUIT_SECONDS = 1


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
