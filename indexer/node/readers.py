"""Reading blocks on every core.

Downloading, scanning and verifying signatures need no state, so in a long sync helper processes do
them while the worker referees. Threads would not do: each verification releases the GIL, and then
waits far longer than it took to get the GIL back from the referee.

Run as a module, this file is such a helper. It ends when its socket does, so none outlives a worker
that is killed.
"""

import gc
import os
import pickle
import select
import socket
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Generator, Iterator
from contextlib import ExitStack, closing, suppress
from itertools import chain, cycle, islice
from typing import Any

from indexer.errors import GameChainError
from indexer.node.chain import Block, Header, read_block
from indexer.node.rpc import Node, NodeUnavailable

WORTH_HELPERS = 6000
"""Transactions. Below it, starting helpers takes longer than they save."""
MAX_HELPERS = 4
"""More would outrun the referee, and crowd the node's RPC threads."""

_AHEAD = 3
"""Blocks that a helper is asked for beyond the one that is awaited."""
_LOOK_AHEAD = 250
_BUFFER_BYTES = 4_000_000


def read_blocks(node: Node, headers: Iterator[Header]) -> Generator[Block, None, None]:
    while run := list(islice(headers, _LOOK_AHEAD)):
        if len(run) > 1 and sum(header.transactions for header in run) >= WORTH_HELPERS:
            yield from _read_with_helpers(node, chain(run, headers))
        else:
            yield from (read_block(node, header) for header in run)


def _read_with_helpers(node: Node, headers: Iterator[Header]) -> Iterator[Block]:
    with ExitStack() as exits:
        count = min(os.cpu_count() or 1, MAX_HELPERS)
        helpers = [exits.enter_context(closing(_Helper(node))) for _ in range(count)]
        asked: deque[_Helper] = deque()
        for helper, header in zip(cycle(helpers), headers):
            helper.ask(header)
            asked.append(helper)
            if len(asked) > _AHEAD * count:
                yield asked.popleft().answer()
        while asked:
            yield asked.popleft().answer()


class _Helper:
    def __init__(self, node: Node) -> None:
        self._socket, theirs = socket.socketpair()
        with theirs:
            theirs.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _BUFFER_BYTES)
            command = [sys.executable, "-P", "-m", __name__]
            # A group of its own keeps Ctrl-C from it: the worker decides when it stops.
            self._process = subprocess.Popen(command, stdin=theirs.fileno(), process_group=0)
        self.ask(node)

    def ask(self, question: Node | Header) -> None:
        try:
            _send(self._socket, question)
        except OSError:
            raise _lost() from None

    def answer(self) -> Block:
        try:
            answer: Block | GameChainError = _receive(self._socket)
        except (OSError, EOFError):
            raise _lost() from None
        if isinstance(answer, GameChainError):
            raise answer
        return answer

    def close(self) -> None:
        self._socket.close()
        self._process.kill()
        self._process.wait()


def _lost() -> NodeUnavailable:
    return NodeUnavailable("a process that reads blocks has stopped: is memory short?")


def _send(channel: socket.socket, value: object) -> None:
    data = pickle.dumps(value, pickle.HIGHEST_PROTOCOL)
    channel.sendall(len(data).to_bytes(4) + data)


def _receive(channel: socket.socket) -> Any:
    return pickle.loads(_exactly(channel, int.from_bytes(_exactly(channel, 4))))


def _exactly(channel: socket.socket, size: int) -> bytes:
    data = b""
    while len(data) < size:
        # One call, and so one wait for the GIL, however large the block.
        if not (more := channel.recv(size - len(data), socket.MSG_WAITALL)):
            raise EOFError
        data += more
    return data


def _help(channel: socket.socket) -> None:
    node = _receive(channel)
    while True:
        try:
            block = read_block(node, _receive(channel))
        except GameChainError as fault:
            _send(channel, fault)
            continue
        for envelope in block.envelopes:
            envelope.verify_ahead()
        _send(channel, block)


def _end_with_worker() -> None:
    """Also in the middle of a call to a node that does not answer."""
    hang_up = select.poll()
    hang_up.register(0, select.POLLHUP)
    hang_up.poll()
    os._exit(0)


if __name__ == "__main__":
    gc.set_threshold(100_000)
    # The referee is the one part that can't be spread, so it must never wait for a core.
    os.nice(10)
    threading.Thread(target=_end_with_worker, daemon=True).start()
    with suppress(EOFError, ConnectionError):
        _help(socket.socket(fileno=0))
