"""Child processes that stop when told, and that a later run can find if this one is killed."""

import random
import signal
import socket
import subprocess
import sys
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import httpx
import psutil

from indexer.errors import GameChainError
from indexer.retry import attempts

HOST = "127.0.0.1"
_STOP_SECONDS = 30
_POLL_SECONDS = 0.02
# Below the ephemeral ports, any of which a connection could take before its server has started.
_PORTS = range(20_000, 32_768)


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
        self._pid_file = folder / f"{name}.pid"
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
        started = psutil.Process(self.process.pid).create_time()
        self._pid_file.write_text(f"{self.process.pid} {started} {int(stop_signal)}\n")

    def check(self) -> None:
        if self.process.poll() is not None:
            lines = self.log.read_text(errors="replace").strip().splitlines() or ["no output"]
            # Postgres says that it has shut down after it has said why.
            cause = next((line for line in lines[-3:] if "FATAL:" in line), lines[-1])
            raise GameChainError(f"{self.name} has stopped ({cause}): see {self.log}")

    def wait_until(self, ready: Callable[[], object], seconds: float = 120) -> None:
        for _ in attempts(seconds, _POLL_SECONDS):
            if ready():
                return
            self.check()
        raise GameChainError(f"{self.name} is not ready after {seconds} s: see {self.log}")

    def wait_for_http(
        self, url: str, seconds: float = 120, check: Callable[[], None] = lambda: None
    ) -> None:
        """Until the URL answers with success. `check` may end the wait by raising."""
        with httpx.Client(trust_env=False) as http:

            def answers() -> bool:
                check()
                with suppress(httpx.TransportError):
                    return http.get(url).is_success
                return False

            self.wait_until(answers, seconds)

    def stop(self, how: int | None = None) -> None:
        self.process.send_signal(how or self._stop_signal)
        # One that is suspended would not notice.
        self.process.send_signal(signal.SIGCONT)
        try:
            self.process.wait(_STOP_SECONDS)
        except subprocess.TimeoutExpired:
            self.process.kill()
            self.process.wait()
        self._pid_file.unlink(missing_ok=True)


def stop_orphans(folder: Path, names: Iterable[str]) -> None:
    """Stop what a killed run left behind. The start time tells its children from a reused id."""
    for pid_file in (folder / f"{name}.pid" for name in names):
        with suppress(FileNotFoundError, ValueError, psutil.NoSuchProcess, psutil.AccessDenied):
            pid, started, stop_signal = pid_file.read_text().split()
            orphan = psutil.Process(int(pid))
            if abs(orphan.create_time() - float(started)) < 1:
                for how in (int(stop_signal), signal.SIGKILL):
                    orphan.send_signal(how)
                    polls = attempts(_STOP_SECONDS, _POLL_SECONDS)
                    if any(orphan.status() == psutil.STATUS_ZOMBIE for _ in polls):
                        break
        pid_file.unlink(missing_ok=True)


def python_module(*arguments: str) -> list[str]:
    """-P keeps a folder named `api` in the working directory from hiding the package."""
    return [sys.executable, "-P", "-m", *arguments]


def cause_of_failure(done: subprocess.CompletedProcess[str]) -> str:
    return (done.stderr.strip().splitlines() or [f"exit code {done.returncode}"])[-1]


def free_port(wanted: int = 0) -> int:
    """The wanted port, or with 0 any. Raises OSError if it is taken."""
    for port in () if wanted else random.SystemRandom().sample(_PORTS, 20):
        with suppress(OSError):
            return _reserve(port)
    with socket.create_server((HOST, wanted)) as probe:
        return int(probe.getsockname()[1])


def _reserve(port: int) -> int:
    """Leave the port in TIME_WAIT, which holds it for a minute against all but a server with
    SO_REUSEADDR. So no other caller, in any process, gets it before its server is up."""
    with socket.socket() as listener:
        listener.bind((HOST, port))
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.listen()
        with socket.create_connection((HOST, port)):
            listener.accept()[0].close()
    return port
