"""Trying again: until a deadline, and through a fault that is logged once."""

import logging
import time
from collections.abc import Callable, Iterator

from indexer.errors import GameChainError

log = logging.getLogger(__name__)


def attempts(
    seconds: float, longest_pause: float = 0.25, *, first_pause: float = 0.01, growth: float = 1.3
) -> Iterator[None]:
    """For a loop that polls: once now, and then after growing pauses until the time is up."""
    deadline, pause = time.monotonic() + seconds, first_pause
    while True:
        yield
        if time.monotonic() > deadline:
            return
        time.sleep(pause)
        pause = min(pause * growth, longest_pause)


def is_expected(fault: BaseException) -> bool:
    """Whether it is a fault of a node, an API or the disk, and no bug."""
    return isinstance(fault, GameChainError | OSError)


class RetryLogger:
    """Put it around each try of a loop. A fault for which it `waits` ends only that try, and is
    logged when it differs from the last."""

    def __init__(
        self, consequence: str, waits: Callable[[BaseException], bool] = is_expected
    ) -> None:
        self.problem = ""
        """Why the last try failed. Empty if it did not."""
        self._consequence = consequence
        self._waits = waits

    def __enter__(self) -> None:
        pass

    def __exit__(self, _: object, fault: BaseException | None, __: object) -> bool:
        if fault is None or not self._waits(fault):
            self.problem = ""
            return False
        self.log(fault)
        return True

    def log(self, fault: BaseException) -> None:
        if str(fault) != self.problem:
            log.warning("%s: %s", self._consequence, fault)
        self.problem = str(fault)
