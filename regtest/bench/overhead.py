"""What names, positions and players' statistics cost a sync.

Two runs of one sync differ by more than that, since the machine's speed drifts. So a sync with the
statistics and one without take turns, a batch of blocks at a time.
"""

import os
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

import psutil
from sqlalchemy import exists, select

from indexer.store.tables import CONFIRMED
from indexer.worker.connection import session
from regtest.bench.lab import Figure, Lab, expect, note
from regtest.process import Child


def measure(lab: Lab, messages: int) -> Figure:
    note("Syncing it again, with the statistics and without")
    urls = {kind: lab.database() for kind in ("bare", "whole")}
    seconds: dict[str, float] = {}
    with ExitStack() as exits:
        running = {}
        for kind, url in urls.items():
            running[kind] = exits.enter_context(_pausing(lab, kind, url))
            seconds[kind] = _turn(running[kind])
        while running:
            kind = min(running, key=seconds.__getitem__)
            if (status := running[kind].process.returncode) is None:
                seconds[kind] += _turn(running[kind])
            else:
                expect(status, 0, "as the sync's exit status")
                del running[kind]
    for kind, url in urls.items():
        expect(lab.messages_in(url), messages, "messages")
        expect(_has_positions(url), kind == "whole", f"for positions in the {kind} index")
    work = f"Sync of {messages:,} messages with names, positions and players' statistics"
    bare, whole = seconds.values()
    return Figure(work, f"{whole:.1f} s", f"{bare:.1f} s without them", whole / bare)


@contextmanager
def _pausing(lab: Lab, kind: str, url: str) -> Iterator[Child]:
    with lab.running(kind, url, "regtest.bench.pausing", kind) as child:
        try:
            yield child
        finally:
            if child.process.returncode is None:
                _resume(psutil.Process(child.process.pid))


def _turn(child: Child) -> float:
    """The seconds until the sync pauses or ends. Its helpers pause with it."""
    worker, began = psutil.Process(child.process.pid), time.perf_counter()
    _resume(worker)
    _, status = os.waitpid(worker.pid, os.WUNTRACED)
    seconds = time.perf_counter() - began
    if not os.WIFSTOPPED(status):
        child.process.returncode = os.waitstatus_to_exitcode(status)
        return seconds
    for helper in worker.children():
        with suppress(psutil.NoSuchProcess):
            helper.suspend()
    return seconds


def _resume(worker: psutil.Process) -> None:
    for one in (*worker.children(), worker):
        with suppress(psutil.NoSuchProcess):
            one.resume()


def _has_positions(url: str) -> bool:
    with session(url) as connection:
        return bool(connection.scalar(select(exists(CONFIRMED.visits.select()))))
