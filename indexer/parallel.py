"""A `map` that runs in child processes, for downloading blocks and verifying signatures.

Threads would not do: each verification releases the GIL, and then waits far longer than it took to
get the GIL back from the referee.

Run as a module, this file is such a child. It ends when its socket does, so none outlives a worker
that is killed.
"""

import gc
import os
import pickle
import socket
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable
from contextlib import ExitStack, closing, suppress
from itertools import cycle
from queue import SimpleQueue
from typing import Any, TypeVar

from indexer.errors import GameChainError

Job = TypeVar("Job")
Answer = TypeVar("Answer")

MAX_CHILDREN = 2
"""Two keep the referee busy, and more would only take memory."""

_AHEAD = 8
"""Jobs that a child is given beyond the one that is awaited: enough to keep it busy while the
worker writes its games."""
_BUFFER_BYTES = 4_000_000


class ChildLost(GameChainError):
    def __init__(self) -> None:
        super().__init__("a helper process has stopped: is memory short?")


def parallel_map(
    work: Callable[[Job], Answer], jobs: Iterable[Job]
) -> Generator[Answer, None, None]:
    """As `map`, for work that can be pickled. A GameChainError of the work's is raised here."""
    with ExitStack() as exits:
        count = min(_cores(), MAX_CHILDREN)
        children = [exits.enter_context(closing(_Child())) for _ in range(count)]
        for child in children:
            child.send(work)
        busy: deque[_Child] = deque()
        for child, job in zip(cycle(children), jobs):
            child.send(job)
            busy.append(child)
            if len(busy) > _AHEAD * count:
                yield busy.popleft().answer()
        while busy:
            yield busy.popleft().answer()


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


class _Child:
    def __init__(self) -> None:
        self._socket, theirs = socket.socketpair()
        with theirs:
            for end in (self._socket, theirs):
                end.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _BUFFER_BYTES)
            command = [sys.executable, "-P", "-m", __name__]
            # A group of its own keeps Ctrl-C from it: the worker decides when it stops.
            self._process = subprocess.Popen(command, stdin=theirs.fileno(), process_group=0)

    def send(self, job: object) -> None:
        try:
            _send(self._socket, _pickled(job))
        except OSError:
            raise ChildLost from None

    def answer(self) -> Any:
        try:
            answer = pickle.loads(_receive(self._socket))
        except (OSError, EOFError):
            raise ChildLost from None
        if isinstance(answer, GameChainError):
            raise answer
        return answer

    def close(self) -> None:
        self._socket.close()
        self._process.kill()
        self._process.wait()


def _pickled(value: object) -> bytes:
    return pickle.dumps(value, pickle.HIGHEST_PROTOCOL)


def _send(channel: socket.socket, data: bytes) -> None:
    channel.sendall(len(data).to_bytes(4) + data)


def _receive(channel: socket.socket) -> bytes:
    return _exactly(channel, int.from_bytes(_exactly(channel, 4)))


def _exactly(channel: socket.socket, size: int) -> bytes:
    data = b""
    while len(data) < size:
        # One call, and so one wait for the GIL, however large the answer.
        if not (more := channel.recv(size - len(data), socket.MSG_WAITALL)):
            raise EOFError
        data += more
    return data


def _serve(channel: socket.socket) -> None:
    """Threads receive and send, so that the work never waits for the socket."""
    jobs, answers = SimpleQueue[bytes](), SimpleQueue[bytes]()

    def until_hang_up(step: Callable[[], None]) -> None:
        with suppress(EOFError, OSError):
            while True:
                step()
        os._exit(0)

    for step in (lambda: jobs.put(_receive(channel)), lambda: _send(channel, answers.get())):
        threading.Thread(target=until_hang_up, args=[step], daemon=True).start()
    work = pickle.loads(jobs.get())
    while True:
        try:
            answers.put(_pickled(work(pickle.loads(jobs.get()))))
        except GameChainError as fault:
            answers.put(_pickled(fault))


if __name__ == "__main__":
    gc.set_threshold(100_000)
    # The referee is the one part that can't be spread, so it must never wait for a core.
    os.nice(10)
    _serve(socket.socket(fileno=0))
