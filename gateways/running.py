"""A gateway's life as a process."""

import asyncio
import logging
import signal
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import AbstractAsyncContextManager, asynccontextmanager, contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from gateways.host.host import Host
from gateways.link import Door
from gateways.threads import off_loop
from indexer import console
from indexer.errors import GameChainError

log = logging.getLogger(__name__)

Serving = AbstractAsyncContextManager[None]

_STOP_SECONDS = 3
_BROADCASTER_SECONDS = 1


@contextmanager
def alone(folder: Path, protocol: str) -> Iterator[None]:
    """Keep a second gateway off the folder."""
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    try:
        lock = FileLock(folder / "lock", blocking=False).acquire()
    except Timeout:
        raise GameChainError(
            f"another {protocol} gateway runs on this key: choose another --as"
        ) from None
    with lock:
        yield


async def until_stopped(serve: Callable[[asyncio.Event], Serving], greeting: str) -> None:
    """`serve` is given the event that stops it."""
    stop = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    async with serve(stop):
        log.info("%s", greeting)
        await stop.wait()
        console.exit_within(_STOP_SECONDS)


@asynccontextmanager
async def hosting(
    host: Host, door: Door, transport: Serving, stop: asyncio.Event
) -> AsyncIterator[None]:
    broadcaster = asyncio.create_task(off_loop(host.broadcaster.run))
    broadcaster.add_done_callback(lambda _: stop.set())
    try:
        async with transport:
            yield
            door.closing = True
    finally:
        host.broadcaster.stop()
        for stopped in (await asyncio.wait([broadcaster], timeout=_BROADCASTER_SECONDS))[0]:
            stopped.result()
