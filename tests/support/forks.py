"""Commands as processes of their own, forked from one that has done the imports for all."""

import gc
import multiprocessing
import os
import signal
import subprocess
import sys
import tempfile
import time
from functools import partial
from importlib import import_module
from pathlib import Path

# Not the API: few tests run its command, and each fork would pay for its size.
_PRELOADED = (
    *(f"{package}.cli" for package in ("gateways", "indexer", "regtest", "wallet")),
    "httpcore",
    "pytest",
    __name__,
)

_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload([*_PRELOADED])


class Fork:
    """`gamechain-NAME`, running. It prints to the log, unless `output` is another file."""

    def __init__(self, name, words, log, environment=None, input=os.devnull, output=None):
        self.log, self._output = log, output or log
        for path in (log, self._output):
            path.write_bytes(b"")
        self._ahead = _CONTEXT.RawValue("d") if name == "gateway" else None
        given = name, words, environment or {**os.environ}, (input, self._output, log), self._ahead
        # A daemon ends with the tests, but may start no processes, as the other commands do.
        self.process = _CONTEXT.Process(target=_main, args=given, daemon=name == "gateway")
        self.process.start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stop(signal.SIGKILL)

    def pass_time(self, seconds):
        """Put the clock of a gateway's timers forward, and wake it to see that."""
        self._ahead.value += seconds
        os.kill(self.process.pid, signal.SIGUSR1)

    @property
    def printed(self):
        return self._output.read_text()

    def wait(self, seconds):
        """The exit code, or None if it is still running by then."""
        self.process.join(seconds)
        return self.process.exitcode

    def stop(self, how=signal.SIGTERM):
        """Returns the exit code."""
        if self.process.is_alive():
            os.kill(self.process.pid, how)
            self.process.join(30)
            self.process.kill()
            self.process.join()
        return self.process.exitcode


def run(name, words, environment, input, timeout):
    """As `subprocess.run` with captured text."""
    argv = [f"gamechain-{name}", *words]
    with tempfile.TemporaryDirectory() as folder:
        typed, output, log = (Path(folder, one) for one in ("in", "out", "err"))
        typed.write_text(input)
        child = Fork(name, words, log, environment, typed, output)
        try:
            child.wait(timeout)
        finally:
            late = child.process.is_alive()
            code = child.stop(signal.SIGKILL)
        if late:
            raise subprocess.TimeoutExpired(argv, timeout)
        return subprocess.CompletedProcess(argv, code, child.printed, log.read_text())


def _main(name, words, environment, streams, ahead):
    # A collection would touch, and so copy, every page that is shared with the parent.
    gc.freeze()
    os.environ.clear()
    os.environ.update(environment)
    for number, path in enumerate(streams):
        os.dup2(os.open(path, os.O_WRONLY | os.O_APPEND if number else os.O_RDONLY), number)
    sys.argv = [f"gamechain-{name}", *words]
    sys.stdin = os.fdopen(0, errors=sys.__stdin__.errors, closefd=False)
    if ahead is not None:
        _run_clock(ahead)
    import_module("gateways.cli" if name == "gateway" else f"{name}.cli").main()


def _run_clock(ahead):
    monotonic = time.monotonic
    time.monotonic = lambda: monotonic() + ahead.value
    signal.signal(signal.SIGUSR1, lambda *_: None)
    # No pong could keep up with such a clock.
    transports = import_module("gateways.connections")
    transports.serve = partial(transports.serve, ping_interval=None)
