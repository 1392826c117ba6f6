"""`gamechain-indexer sync`, which suspends itself before each batch of blocks. With the argument
`bare` it keeps no statistics."""

import signal
import sys
import time
from contextlib import ExitStack
from typing import Any
from unittest.mock import patch

from indexer import cli
from indexer.referee.trail import Trail
from indexer.store import profiles
from indexer.worker import ledger
from indexer.worker.index import Index


class _Clock:
    """It stands still in a pause, so that a commit holds as much work as it always does."""

    def __init__(self) -> None:
        self._real, self._paused = time.monotonic, 0.0

    def now(self) -> float:
        return self._real() - self._paused

    def pause(self) -> None:
        began = self._real()
        signal.raise_signal(signal.SIGSTOP)
        self._paused += self._real() - began


def _sync(bare: bool) -> None:
    clock, extend = _Clock(), Index.extend

    def after_a_pause(*given: Any) -> Any:
        clock.pause()
        return extend(*given)

    with ExitStack() as patches:
        patches.enter_context(patch.object(time, "monotonic", clock.now))
        patches.enter_context(patch.object(Index, "extend", after_a_pause))
        if bare:
            patches.enter_context(patch.object(Trail, "begin", lambda start: Trail()))
            patches.enter_context(patch.object(ledger, "footprints", lambda threads: {}))
            patches.enter_context(patch.object(profiles, "refresh", lambda *given: None))
        sys.argv[1:] = ["sync"]
        cli.main()


if __name__ == "__main__":
    _sync(bare=sys.argv[1] == "bare")
