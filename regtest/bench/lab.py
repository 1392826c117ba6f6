"""A private node and Postgres to measure on, and the ways in which work is timed there."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import NamedTuple

import httpx
import psutil

from indexer import settings
from indexer.errors import GameChainError
from indexer.store import history
from indexer.worker.connection import session
from indexer.worker.follower import Follower
from indexer.worker.worker import Worker
from regtest.faucet import Faucet
from regtest.node import LocalNode
from regtest.postgres import LocalPostgres
from regtest.process import HOST, Child, free_port


class Figure(NamedTuple):
    work: str
    measured: str
    baseline: str = ""
    ratio: float | None = None

    @property
    def row(self) -> str:
        ratio = "" if self.ratio is None else f"{self.ratio:.{2 if self.ratio < 10 else 1}f}"
        return f"| {self.work} | {self.measured} | {self.baseline} | {ratio} |"


class SyncCost(NamedTuple):
    seconds: float
    megabytes: float
    """The peak of the worker's and its helpers' resident memory, added up."""


class Lab:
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

    def sync(self, url: str) -> SyncCost:
        return self.indexer("sync", url)

    def messages_in(self, url: str) -> int:
        with session(url) as connection:
            tip = history.last_block(connection)
        return tip.messages if tip else 0

    def indexer(self, command: str, url: str) -> SyncCost:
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
        return SyncCost(time.perf_counter() - began, peak / 1e6)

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
        child = Child(name, self.folder, [sys.executable, "-P", "-m", *arguments], env=env)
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

            def answers() -> bool:
                with suppress(httpx.TransportError):
                    return http.get("/healthz").is_success
                return False

            child.wait_until(answers)
            yield http


@contextmanager
def open_lab() -> Iterator[Lab]:
    with ExitStack() as exits:
        folder = exits.enter_context(tempfile.TemporaryDirectory(prefix="gamechain-bench-"))
        yield Lab(Path(folder), exits)


def expect(found: object, wanted: object, what: str) -> None:
    """A figure counts only if the work was really done."""
    if found != wanted:
        raise GameChainError(f"the benchmark expected {wanted} {what}, and found {found}")


def ms(seconds: float) -> str:
    return f"{seconds * 1000:.{2 if seconds < 0.01 else 0}f} ms"


def note(text: str) -> None:
    print(text, file=sys.stderr)
