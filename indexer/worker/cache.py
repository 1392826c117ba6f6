"""The games and offers kept in memory, so that a move does not replay its game."""

from collections import OrderedDict
from collections.abc import Iterable

from indexer.referee.referee import Thread

# In units of one remembered message, about 150 bytes. A thread's own state weighs as 20 of them.
CAPACITY = 600_000
_OVERHEAD = 20


def weight_of(thread: Thread) -> int:
    return thread.size + _OVERHEAD


class ThreadCache:
    """Least recently used first out. What it lacks is replayed from the database."""

    def __init__(self) -> None:
        self._threads: OrderedDict[bytes, tuple[Thread, int]] = OrderedDict()
        self._weight = 0

    def get(self, root: bytes) -> Thread | None:
        entry = self._threads.get(root)
        return entry[0] if entry else None

    def keep(self, threads: Iterable[Thread]) -> None:
        for thread in threads:
            self.drop(thread.id)
            weight = weight_of(thread)
            self._threads[thread.id] = thread, weight
            self._weight += weight
        while self._weight > CAPACITY:
            self.drop(next(iter(self._threads)))

    def drop(self, root: bytes) -> None:
        if entry := self._threads.pop(root, None):
            self._weight -= entry[1]
