"""What every part of the benchmark uses: a private node and Postgres, the rows of the table, and an
HTTP client."""

import asyncio
import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from itertools import count, cycle
from pathlib import Path
from typing import Any, NamedTuple, Self

import httpx
import psutil
from sqlalchemy import Select

from indexer import settings
from indexer.errors import GameChainError
from indexer.store import history
from indexer.worker.connection import session
from indexer.worker.follower import Follower
from indexer.worker.worker import Worker
from regtest.faucet import Faucet
from regtest.node import LocalNode
from regtest.postgres import LocalPostgres
from regtest.process import HOST, Child, free_port, python_module


class Figure(NamedTuple):
    """A row of the table."""

    work: str
    measured: str
    baseline: str = ""
    ratio: float | None = None

    @classmethod
    def against(
        cls, work: str, show: Callable[[float], str], value: float, base: float, label: str
    ) -> Self:
        """A value beside a baseline of the same unit. `label` follows the baseline."""
        return cls(work, show(value), f"{show(base)} {label}", value / base)

    @property
    def row(self) -> str:
        ratio = "" if self.ratio is None else f"{self.ratio:.{2 if self.ratio < 10 else 1}f}"
        return f"| {self.work} | {self.measured} | {self.baseline} | {ratio} |"


class Usage(NamedTuple):
    seconds: float
    megabytes: float
    """The peak of the worker's and its helpers' resident memory, added up."""


class Bench:
    """A node and a Postgres of its own, and the ways to run the programs on them."""

    def __init__(self, folder: Path, exits: ExitStack) -> None:
        self.folder = folder
        self._numbers = count()
        self.node, self.postgres = LocalNode(folder), LocalPostgres(folder)
        for step in (self.postgres.delete, self.postgres.stop, self.node.stop):
            exits.callback(step)
        self.node.start()
        self.postgres.start()
        self.rpc = self.node.rpc
        self.faucet = Faucet(self.rpc, folder)
        self.faucet.fill()

    def database(self) -> str:
        return self.postgres.create_database(f"bench{next(self._numbers)}")

    def sync(self, url: str) -> Usage:
        return self.indexer("sync", url)

    def messages_in(self, url: str) -> int:
        with session(url) as connection:
            tip = history.last_block(connection)
        return tip.messages if tip else 0

    def indexer(self, command: str, url: str) -> Usage:
        """Run a command of `gamechain-indexer`, its start included."""
        began, peak = time.perf_counter(), 0
        with self.running(command, url, "indexer", command) as child:
            root = psutil.Process(child.process.pid)
            while child.process.poll() is None:
                with suppress(psutil.Error):
                    peak = max(peak, sum(one.memory_info().rss for one in (root, *root.children())))
                with suppress(subprocess.TimeoutExpired):
                    child.process.wait(0.2)
            if child.process.returncode:
                child.check()
        return Usage(time.perf_counter() - began, peak / 1e6)

    @contextmanager
    def follower(self, url: str) -> Iterator[Callable[[], float]]:
        """A worker in this process. Each call has it catch up, and gives the seconds taken."""

        def catch_up(follower: Follower) -> float:
            began = time.perf_counter()
            while not follower.step():
                pass
            return time.perf_counter() - began

        with Worker(self.rpc, url).follower() as follower:
            catch_up(follower)
            yield lambda: catch_up(follower)

    @contextmanager
    def running(self, name: str, url: str, *arguments: str) -> Iterator[Child]:
        env = os.environ | self.node.env | {settings.DATABASE_URL: url}
        child = Child(name, self.folder, python_module(*arguments), env=env)
        try:
            yield child
        finally:
            child.stop()

    @contextmanager
    def serving(self, url: str, *arguments: str) -> Iterator[httpx.Client]:
        """The API, or another server that takes --port."""
        port = free_port()
        with (
            self.running("server", url, *(arguments or ["api"]), "--port", str(port)) as child,
            httpx.Client(base_url=f"http://{HOST}:{port}", trust_env=False, timeout=60) as http,
        ):
            child.wait_for_http(f"http://{HOST}:{port}/healthz")
            yield http


@contextmanager
def open_bench() -> Iterator[Bench]:
    with ExitStack() as exits:
        folder = exits.enter_context(tempfile.TemporaryDirectory(prefix="gamechain-bench-"))
        yield Bench(Path(folder), exits)


def expect(found: object, wanted: object, what: str) -> None:
    """A figure counts only if the work was really done."""
    if found != wanted:
        raise GameChainError(f"the benchmark expected {wanted} {what}, and found {found}")


def ms(seconds: float) -> str:
    return f"{seconds * 1000:.{2 if seconds < 0.01 else 0}f} ms"


def secs(seconds: float) -> str:
    return f"{seconds:.1f} s"


def mb(megabytes: float) -> str:
    return f"{megabytes:.0f} MB"


def scalar(url: str, query: Select[Any]) -> int:
    with session(url) as connection:
        return int(connection.scalar(query) or 0)


def progress(text: str) -> None:
    print(text, file=sys.stderr)


# An HTTP client that costs far less than the server that it measures

CONNECTIONS = 8

_LENGTH = re.compile(rb"content-length: (\d+)", re.IGNORECASE)


def raw_request(path: str) -> bytes:
    return f"GET {path} HTTP/1.1\r\nHost: {HOST}\r\n\r\n".encode()


def latencies(port: int, paths: Sequence[str]) -> list[float]:
    """Of each path in turn, on one connection."""
    return asyncio.run(_fetch(port, paths, len(paths)))


def throughput(port: int, paths: Sequence[str], requests: int) -> float:
    """Responses a second. Each connection goes round its own share of the paths."""

    async def run() -> float:
        began, each = time.perf_counter(), max(1, requests // CONNECTIONS)
        shares = (paths[at::CONNECTIONS] or paths for at in range(CONNECTIONS))
        await asyncio.gather(*(_fetch(port, share, each) for share in shares))
        return each * CONNECTIONS / (time.perf_counter() - began)

    return asyncio.run(run())


def p95(samples: Sequence[float]) -> float:
    return sorted(samples)[int(0.95 * (len(samples) - 1))]


async def _fetch(port: int, paths: Sequence[str], requests: int) -> list[float]:
    reader, writer = await asyncio.open_connection(HOST, port)
    times = []
    async with asyncio.timeout(300):
        for _, path in zip(range(requests), cycle(paths)):
            began = time.perf_counter()
            writer.write(raw_request(path))
            head = await reader.readuntil(b"\r\n\r\n")
            expect(head[9:12], b"200", f"from {path}")
            await reader.readexactly(int(_LENGTH.findall(head)[0]))
            times.append(time.perf_counter() - began)
    writer.close()
    return times
