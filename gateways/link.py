"""A guest's connection, and the limits that keep one guest from harming another."""

import asyncio
import logging
import time
from abc import ABC, abstractmethod
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass

from gateways.threads import MISHAPS
from indexer.serving import ClientLimits, Clients

log = logging.getLogger(__name__)

Frame = bytes | str
Receipt = Callable[[], None]
"""Called if the guest turns out to have got all that was sent before it."""
Write = Callable[[Frame | Receipt], Awaitable[None]]

_BACKLOG, _BACKLOG_BYTES = 500, 1_000_000
_FLUSH_SECONDS = 2


@dataclass(frozen=True)
class Limits:
    connections: int = ClientLimits.connections
    frame_bytes: int = 8192
    frames_a_second: float = 20
    """With bursts of five seconds' worth."""
    idle_seconds: float = 600
    """The silence allowed to a guest who waits for nobody, and the time for a move."""


class BadFrame(Exception):
    """It is answered with the protocol's own error, and the connection stays."""


class Farewell(Exception):
    """It ends the connection: with the protocol's own error, if it has a text."""


class Link:
    """Sending never waits. A guest who does not read is dropped."""

    def __init__(self, keep: Callable[[int], None]) -> None:
        """`keep` is told the size of the backlog."""
        self._keep = keep
        self._size = 0
        self.outbox: asyncio.Queue[Sequence[Frame | Receipt] | None] = asyncio.Queue()
        self.dropped = asyncio.Event()

    def send(self, *frames: Frame | Receipt) -> None:
        """Frames that are sent together take one place in the backlog, however long the game."""
        if self.outbox.qsize() >= _BACKLOG or self._size >= _BACKLOG_BYTES:
            self.dropped.set()
        else:
            self.outbox.put_nowait(frames)
            self._count(frames, 1)

    def offer(self, frame: Frame) -> None:
        """For chatter, which is dropped first, so that a flood of it can't get a guest dropped."""
        if self.outbox.qsize() < _BACKLOG // 4 and self._size < _BACKLOG_BYTES // 4:
            self.send(frame)

    async def drain(self, write: Write) -> None:
        with suppress(Farewell):
            while (frames := await self.outbox.get()) is not None:
                for frame in frames:
                    await write(frame)
                self._count(frames, -1)

    def _count(self, frames: Sequence[Frame | Receipt], sign: int) -> None:
        self._size += sign * sum(len(frame) for frame in frames if not callable(frame))
        self._keep(self._size)


class Session(ABC):
    """One guest's side of a protocol."""

    def __init__(self, link: Link) -> None:
        self.link = link

    @property
    @abstractmethod
    def engaged(self) -> bool:
        """Whether the guest is in a game or waits for one, and so may be silent."""

    @abstractmethod
    async def receive(self, frame: Frame) -> None: ...

    @abstractmethod
    def complain(self, text: str) -> None:
        """Send the protocol's own error."""

    @abstractmethod
    def leave(self) -> None: ...


class Door:
    def __init__(self, new_session: Callable[[Link], Session], limits: Limits) -> None:
        self.limits = limits
        self.clients = Clients(ClientLimits(limits.connections))
        self.closing = False
        """Set when the gateway stops, so that its guests are not taken to have walked out."""
        self._new_session = new_session
        self._inside = 0

    async def attend(
        self, read: Callable[[], Awaitable[Frame]], write: Write, keep: Callable[[int], None]
    ) -> None:
        """Serve one connection to its end. `read` raises Farewell when there is no more."""
        link = Link(keep)
        session = self._new_session(link)
        self._inside += 1
        writer = asyncio.create_task(link.drain(write))
        reader = asyncio.create_task(self._listen(session, read))
        dropped = asyncio.create_task(link.dropped.wait())
        try:
            await asyncio.wait([reader, writer, dropped], return_when=asyncio.FIRST_COMPLETED)
            reader.cancel()
            if not self.closing:
                session.leave()
            link.outbox.put_nowait(None)
            await asyncio.wait([writer], timeout=_FLUSH_SECONDS)
        finally:
            self._inside -= 1
            for task in (reader, writer, dropped):
                task.cancel()

    async def _listen(self, session: Session, read: Callable[[], Awaitable[Frame]]) -> None:
        rate = self.limits.frames_a_second
        allowance, counted = 5 * rate, time.monotonic()
        try:
            if self._inside > self.limits.connections:
                raise Farewell("the gateway is full")
            while True:
                frame = await self._next_frame(session, read)
                now = time.monotonic()
                allowance, counted = min(5 * rate, allowance + (now - counted) * rate) - 1, now
                if allowance < 0:
                    raise Farewell(f"over {rate:g} messages a second")
                try:
                    # A guest who hangs up must not cut short what their frame began for others.
                    await asyncio.shield(session.receive(frame))
                except BadFrame as fault:
                    session.complain(str(fault))
                except MISHAPS as fault:
                    log.warning("a guest's message was not taken: %s", fault)
                    session.complain("the gateway can't take that now")
        except Farewell as farewell:
            if str(farewell):
                session.complain(str(farewell))
        except Exception:
            log.exception("a guest's connection failed")
            session.complain("the gateway has failed")

    async def _next_frame(self, session: Session, read: Callable[[], Awaitable[Frame]]) -> Frame:
        while True:
            was_engaged = session.engaged
            with suppress(TimeoutError):
                return await asyncio.wait_for(read(), self.limits.idle_seconds)
            if not (was_engaged or session.engaged):
                raise Farewell("idle for too long")


class Alarm:
    """Calls back unless it is reset in time."""

    def __init__(self, seconds: float, ring: Callable[[], None]) -> None:
        self._seconds, self._ring = seconds, ring
        self._timer = asyncio.get_running_loop().call_later(seconds, ring)

    def reset(self) -> None:
        self.cancel()
        self._timer = asyncio.get_running_loop().call_later(self._seconds, self._ring)

    def cancel(self) -> None:
        self._timer.cancel()
