"""Child processes that stop when told, and that a later run can find if this one is killed."""

import random
import signal
import socket
import subprocess
import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil

from indexer.errors import GameChainError

HOST = "127.0.0.1"
_STOP_SECONDS = 30
# Below those that the system hands out, one of which could be gone before its server has started.
_PORTS = range(20_000, 32_768)


def free_port(wanted: int = 0) -> int:
    """The wanted port, or with 0 any. Raises OSError if it is taken."""
    for port in () if wanted else random.SystemRandom().sample(_PORTS, 20):
        with suppress(OSError):
            return _reserve(port)
    with socket.create_server((HOST, wanted)) as probe:
        return int(probe.getsockname()[1])


def _reserve(port: int) -> int:
    """A connection that has just ended holds its port for a minute, against all but a server with
    SO_REUSEADDR. So no other caller, in any process, gets the port before its server is up."""
    with socket.socket() as listener:
        listener.bind((HOST, port))
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.listen()
        with socket.create_connection((HOST, port)):
            listener.accept()[0].close()
    return port


class Child:
    """Logs to `NAME.log` in the folder, and keeps its process id in `NAME.pid` while it runs."""

    def __init__(
        self,
        name: str,
        folder: Path,
        command: Sequence[str | Path],
        stop_signal: int = signal.SIGTERM,
        **options: Any,
    ) -> None:
        self.name = name
        self.log = folder / f"{name}.log"
        self._record = folder / f"{name}.pid"
        self._stop_signal = stop_signal
        with self.log.open("ab") as log:
            # A session of its own keeps Ctrl-C from it, so that children stop in the right order.
            self.process = subprocess.Popen(
                command,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
                **options,
            )
        born = psutil.Process(self.process.pid).create_time()
        self._record.write_text(f"{self.process.pid} {born} {int(stop_signal)}\n")

    def check(self) -> None:
        if self.process.poll() is not None:
            lines = self.log.read_text(errors="replace").strip().splitlines() or ["no output"]
            # Postgres says that it has shut down after it has said why.
            cause = next((line for line in lines[-3:] if "FATAL:" in line), lines[-1])
            raise GameChainError(f"{self.name} has stopped ({cause}): see {self.log}")

    def wait_until(self, ready: Callable[[], object], seconds: float = 120) -> None:
        deadline = time.monotonic() + seconds
        while not ready():
            self.check()
            if time.monotonic() > deadline:
                raise GameChainError(f"{self.name} is not ready after {seconds} s: see {self.log}")
            time.sleep(0.02)

    def stop(self, how: int | None = None) -> None:
        self.process.send_signal(how or self._stop_signal)
        # One that is suspended would not notice.
        self.process.send_signal(signal.SIGCONT)
        try:
            self.process.wait(_STOP_SECONDS)
        except subprocess.TimeoutExpired:
            self.process.kill()
            self.process.wait()
        self._record.unlink(missing_ok=True)


def stop_orphans(folder: Path, names: Iterable[str]) -> None:
    """Stop what a killed run left behind. The start time tells its children from a reused id."""
    for record in (folder / f"{name}.pid" for name in names):
        with suppress(FileNotFoundError, ValueError, psutil.NoSuchProcess, psutil.AccessDenied):
            pid, born, stop_signal = record.read_text().split()
            orphan = psutil.Process(int(pid))
            if abs(orphan.create_time() - float(born)) < 1:
                orphan.send_signal(int(stop_signal))
                deadline = time.monotonic() + _STOP_SECONDS
                while orphan.status() != psutil.STATUS_ZOMBIE:
                    if time.monotonic() > deadline:
                        orphan.kill()
                    time.sleep(0.02)
        record.unlink(missing_ok=True)
