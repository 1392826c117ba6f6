"""Gateways as forked processes, whose clocks a test can put forward."""

import os
import signal
import time
from functools import partial

from gateways import cli, transports
from tests.support.forks import CONTEXT, become


class Fork:
    def __init__(self, words, log):
        log.write_bytes(b"")
        self._ahead = CONTEXT.RawValue("d")
        given = words, log, {**os.environ}, self._ahead
        self.process = CONTEXT.Process(target=_run, args=given, daemon=True)
        self.process.start()

    def pass_time(self, seconds):
        """Put the clock of its timers forward, and wake it to see that."""
        self._ahead.value += seconds
        os.kill(self.process.pid, signal.SIGUSR1)

    def stop(self, how=signal.SIGTERM):
        """Returns the exit code."""
        if self.process.is_alive():
            os.kill(self.process.pid, how)
            self.process.join(30)
            self.process.kill()
            self.process.join()
        return self.process.exitcode


def _run(words, log, environment, ahead):
    become(["gamechain-gateway", *words], environment, (os.devnull, log, log))
    monotonic = time.monotonic
    time.monotonic = lambda: monotonic() + ahead.value
    signal.signal(signal.SIGUSR1, lambda *_: None)
    # No pong could keep up with such a clock.
    transports.serve = partial(transports.serve, ping_interval=None)
    cli.main()
