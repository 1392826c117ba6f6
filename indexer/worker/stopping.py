"""Stopping the worker on a signal, whatever it is waiting for."""

import os
import signal
import threading
from collections.abc import Callable

from indexer import console
from indexer.worker.worker import Worker

_GRACE_SECONDS = 2
_LAST_WORDS_SECONDS = 1


def until_signalled(worker: Worker, work: Callable[[], None], stopped_code: int) -> int:
    """Do the work, and return the exit code. Nothing is lost if the process has to
    end in the middle of it, since Postgres then undoes the open transaction."""
    faults: list[BaseException] = []
    signals: list[int] = []

    def attempt() -> None:
        try:
            work()
        except BaseException as fault:  # noqa: BLE001
            faults.append(fault)

    def stop(number: int, _: object) -> None:
        signal.signal(number, signal.SIG_DFL)
        signals.append(number)
        worker.stop()

    signal.signal(signal.SIGINT, stop)
    signal.signal(signal.SIGTERM, stop)
    # Only the main thread handles signals, so it must not be the one that a name lookup holds.
    thread = threading.Thread(target=attempt, name="worker", daemon=True)
    thread.start()
    while thread.is_alive() and not signals:
        thread.join(0.1)
    thread.join(_GRACE_SECONDS)
    if thread.is_alive():
        console.exit_within(_LAST_WORDS_SECONDS, stopped_code)
        worker.abandon()
        os._exit(stopped_code)
    if faults:
        raise faults[0]
    return stopped_code if signals else 0
