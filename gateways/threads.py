"""Blocking work, in threads that never hold up the gateway's exit."""

import asyncio
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

from indexer.errors import GameChainError

T = TypeVar("T")

MISHAPS = GameChainError, OSError
"""Faults of the node, the index or the disk, which get one line and are tried again."""


async def off_loop(work: Callable[[], T]) -> T:
    """As `asyncio.to_thread`, whose threads would be waited for while a server keeps them hanging.
    Every file is written whole or not at all, so the work may be cut off anywhere."""
    outcome: Future[T] = Future()
    outcome.set_running_or_notify_cancel()

    def run() -> None:
        try:
            outcome.set_result(work())
        except BaseException as fault:  # noqa: BLE001 - it is raised again where it is awaited
            outcome.set_exception(fault)

    threading.Thread(target=run, daemon=True).start()
    return await asyncio.wrap_future(outcome)
