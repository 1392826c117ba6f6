"""Helpers for the event loop: blocking work in threads, and a timer."""

import asyncio
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

T = TypeVar("T")


async def off_loop(work: Callable[[], T]) -> T:
    """As `asyncio.to_thread`, but in a daemon thread, so that a server that hangs can't delay our
    exit. Every file is written whole or not at all, so the work may be cut off anywhere."""
    outcome: Future[T] = Future()
    outcome.set_running_or_notify_cancel()

    def run() -> None:
        try:
            outcome.set_result(work())
        except BaseException as fault:  # noqa: BLE001 - it is raised again where it is awaited
            outcome.set_exception(fault)

    threading.Thread(target=run, daemon=True).start()
    return await asyncio.wrap_future(outcome)


class Alarm:
    """A timer that calls back unless it is reset in time."""

    def __init__(self, seconds: float, callback: Callable[[], None]) -> None:
        self._seconds, self._callback = seconds, callback
        self._timer = asyncio.get_running_loop().call_later(seconds, callback)

    def reset(self) -> None:
        self.cancel()
        self._timer = asyncio.get_running_loop().call_later(self._seconds, self._callback)

    def cancel(self) -> None:
        self._timer.cancel()
