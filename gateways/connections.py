"""Guests' connections over WebSockets and TCP, and the limits that keep one guest from harming
another.

A transport (`serve_websockets` or `serve_tcp`) cuts the stream into frames. The `Listener` applies
the limits, and passes each frame to the protocol's `Handler`, which answers through the
`GuestConnection`."""

import asyncio
import json
import logging
import socket
import time
from abc import ABC, abstractmethod
from collections.abc import AsyncIterator, Awaitable, Callable, Mapping, Sequence
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass
from typing import Any, cast

from websockets import ConnectionClosed, Request, Response
from websockets.asyncio.server import ServerConnection, serve
from websockets.frames import DATA_OPCODES
from websockets.protocol import Event

from indexer.errors import GameChainError
from indexer.serving import ClientLimits, Clients, Connection, Limited, refusal

log = logging.getLogger(__name__)

Frame = bytes | str
Receipt = Callable[[], None]
"""Queued like a frame, and called once the guest is known to have received all frames before it."""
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
    """The time for a move, and how long a guest who is not `engaged` may be silent."""


class BadFrame(Exception):
    """The guest gets the protocol's own error, and stays connected."""


class Disconnect(Exception):
    """Closes the connection. Its text, if it has one, is first sent as the protocol's own error."""


class GuestConnection:
    """The frames for one guest. Sending never waits: a guest who does not read is dropped."""

    def __init__(self, on_backlog: Callable[[int], None]) -> None:
        """`on_backlog` is called with the number of bytes that wait, whenever that changes."""
        self._on_backlog = on_backlog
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

    def send_if_room(self, frame: Frame) -> None:
        """For chat, which is left out well before the backlog is full, so that a flood of it can't
        get a guest dropped."""
        if self.outbox.qsize() < _BACKLOG // 4 and self._size < _BACKLOG_BYTES // 4:
            self.send(frame)

    async def drain(self, write: Write) -> None:
        with suppress(Disconnect):
            while (frames := await self.outbox.get()) is not None:
                for frame in frames:
                    await write(frame)
                self._count(frames, -1)

    def _count(self, frames: Sequence[Frame | Receipt], sign: int) -> None:
        self._size += sign * sum(len(frame) for frame in frames if not callable(frame))
        self._on_backlog(self._size)


class Handler(ABC):
    """The server's side of a protocol, for one connection."""

    def __init__(self, connection: GuestConnection) -> None:
        self.connection = connection

    @property
    @abstractmethod
    def engaged(self) -> bool:
        """Whether the guest is in a game or waits for one, and so may be silent."""

    @abstractmethod
    async def receive(self, frame: Frame) -> None: ...

    @abstractmethod
    def send_error(self, text: str) -> None:
        """Send the protocol's own error."""

    @abstractmethod
    def leave(self) -> None: ...


class Listener:
    """Gives each connection a handler, and holds it to the limits."""

    def __init__(self, new_handler: Callable[[GuestConnection], Handler], limits: Limits) -> None:
        self.limits = limits
        self.clients = Clients(ClientLimits(limits.connections))
        self.closing = False
        """Set when the gateway stops, so that its guests are not treated as having left."""
        self._new_handler = new_handler
        self._open = 0

    async def serve(
        self, read: Callable[[], Awaitable[Frame]], write: Write, on_backlog: Callable[[int], None]
    ) -> None:
        """Serve one connection to its end. `read` raises Farewell when there is no more."""
        connection = GuestConnection(on_backlog)
        handler = self._new_handler(connection)
        self._open += 1
        writer = asyncio.create_task(connection.drain(write))
        reader = asyncio.create_task(self._read_frames(handler, read))
        dropped = asyncio.create_task(connection.dropped.wait())
        try:
            await asyncio.wait([reader, writer, dropped], return_when=asyncio.FIRST_COMPLETED)
            reader.cancel()
            if not self.closing:
                handler.leave()
            connection.outbox.put_nowait(None)
            await asyncio.wait([writer], timeout=_FLUSH_SECONDS)
        finally:
            self._open -= 1
            for task in (reader, writer, dropped):
                task.cancel()

    async def _read_frames(self, handler: Handler, read: Callable[[], Awaitable[Frame]]) -> None:
        rate = self.limits.frames_a_second
        allowance, counted = 5 * rate, time.monotonic()
        try:
            if self._open > self.limits.connections:
                raise Disconnect("the gateway is full")
            while True:
                frame = await self._next_frame(handler, read)
                now = time.monotonic()
                allowance, counted = min(5 * rate, allowance + (now - counted) * rate) - 1, now
                if allowance < 0:
                    raise Disconnect(f"over {rate:g} messages a second")
                try:
                    # A guest who hangs up must not cut short what their frame began for others.
                    await asyncio.shield(handler.receive(frame))
                except BadFrame as fault:
                    handler.send_error(str(fault))
                except (GameChainError, OSError) as fault:
                    log.warning("a guest's message was not taken: %s", fault)
                    handler.send_error("the gateway can't take that now")
        except Disconnect as reason:
            if str(reason):
                handler.send_error(str(reason))
        except Exception:
            log.exception("a guest's connection failed")
            handler.send_error("the gateway has failed")

    async def _next_frame(self, handler: Handler, read: Callable[[], Awaitable[Frame]]) -> Frame:
        while True:
            was_engaged = handler.engaged
            with suppress(TimeoutError):
                return await asyncio.wait_for(read(), self.limits.idle_seconds)
            if not (was_engaged or handler.engaged):
                raise Disconnect("idle for too long")


# Transports

_NOSTR_JSON = "application/nostr+json"
_CLOSE_SECONDS = 1
_PROTOCOL_SLACK = 4
"""A frame of up to so many times the limit gets the protocol's error, a longer one WebSocket's."""
_WAITING_FRAMES = 1000
_PARSED_AT_ONCE = 4096


class _WebSocket(Limited, ServerConnection):
    """The library limits a message's bytes, but not its fragments, which may be empty, nor the
    pongs that wait for a client who pings and does not read."""

    head_size = waiting_frames = 0
    _refused = False

    def data_received(self, data: bytes) -> None:
        most = self.clients.limits.head_bytes
        for at in range(0, len(data), _PARSED_AT_ONCE):
            if self._refused:
                return
            super().data_received(piece := data[at : at + _PARSED_AT_ONCE])
            self.head_size += len(piece) if self.request is None else 0
            if self.head_size > most:
                self.transport.write(refusal(431, f"a handshake may be {most:,} bytes long"))
            if self.head_size > most or self.waiting_frames > _WAITING_FRAMES:
                self._refused = True
                self.connection.abort_soon()

    def process_event(self, event: Event) -> None:
        super().process_event(event)
        if isinstance(event, Request | Response):
            return
        if event.opcode not in DATA_OPCODES:
            self.waiting_frames += self.paused
            return
        self.waiting_frames += 1
        if event.fin:
            self.connection.arrived()
        else:
            self.connection.expect(self.clients.limits.request_seconds, self.connection.abort)


@asynccontextmanager
async def serve_websockets(
    listener: Listener, host: str, port: int, information: Mapping[str, object] | None = None
) -> AsyncIterator[None]:
    """`information` is a NIP-11 document, for requests that ask for one."""
    limit = listener.limits.frame_bytes

    async def accepted(websocket: ServerConnection) -> None:
        assert isinstance(websocket, _WebSocket)

        async def read() -> Frame:
            try:
                frame = await websocket.recv()
            except ConnectionClosed:
                raise Disconnect from None
            websocket.waiting_frames = 0
            if len(frame.encode() if isinstance(frame, str) else frame) > limit:
                raise Disconnect(f"a frame may be {limit} bytes long")
            return frame

        async def write(frame: Frame | Receipt) -> None:
            try:
                await (_confirm(websocket, frame) if callable(frame) else websocket.send(frame))
            except ConnectionClosed:
                raise Disconnect from None

        await listener.serve(read, write, websocket.connection.keep)

    def relay_information(websocket: ServerConnection, request: Request) -> Response | None:
        if information is None or _NOSTR_JSON not in ",".join(request.headers.get_all("Accept")):
            return None
        response = websocket.respond(200, json.dumps(information))
        del response.headers["Content-Type"]
        response.headers["Content-Type"] = _NOSTR_JSON
        for name, value in (("Origin", "*"), ("Headers", "*"), ("Methods", "GET")):
            response.headers[f"Access-Control-Allow-{name}"] = value
        return response

    server = await serve(
        accepted,
        host,
        port,
        process_request=relay_information,
        create_connection=type("WebSocket", (_WebSocket,), {"clients": listener.clients}),
        open_timeout=listener.clients.limits.request_seconds,
        compression=None,
        max_size=_PROTOCOL_SLACK * limit,
        close_timeout=_CLOSE_SECONDS,
    )
    try:
        yield
    finally:
        server.close()
        # A client that never finishes its handshake would be waited for much longer.
        with suppress(TimeoutError):
            await asyncio.wait_for(server.wait_closed(), _CLOSE_SECONDS)


async def _confirm(websocket: ServerConnection, receipt: Receipt) -> None:
    """Ping, and call the receipt at the pong, or at a close frame in its place."""

    def answered(pong: asyncio.Future[float]) -> None:
        if not (pong.cancelled() or pong.exception()) or websocket.protocol.close_rcvd:
            receipt()

    asyncio.ensure_future(await websocket.ping()).add_done_callback(answered)


class _Stream(Limited, asyncio.StreamReaderProtocol):
    def __init__(self, clients: Clients, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.clients = clients


@asynccontextmanager
async def serve_tcp(
    listener: Listener, host: str, port: int, frame_size: Callable[[bytearray], int]
) -> AsyncIterator[None]:
    """`frame_size` gives the size of a buffer's first frame, or 0 until that is whole."""
    limit, writers = listener.limits.frame_bytes, set[asyncio.StreamWriter]()

    async def accepted(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        arrived, connection = bytearray(), cast(Connection, writer.transport)
        # A guest who waits may be silent, so nothing else would notice that their machine is gone.
        writer.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)

        async def read() -> Frame:
            while not (size := frame_size(arrived)) and len(arrived) <= limit:
                if arrived:
                    connection.expect(listener.clients.limits.request_seconds, connection.abort)
                try:
                    more = await reader.read(limit)
                except OSError:
                    raise Disconnect from None
                if not more:
                    raise Disconnect
                arrived.extend(more)
            connection.arrived()
            if not 0 < size <= limit + len(b"\r\n"):
                raise Disconnect(f"a line may be {limit} bytes long")
            frame = bytes(arrived[:size])
            del arrived[:size]
            return frame

        async def write(frame: Frame | Receipt) -> None:
            assert not callable(frame), "a stream has no receipts"
            try:
                writer.write(frame.encode() if isinstance(frame, str) else frame)
                await writer.drain()
            except OSError:
                raise Disconnect from None

        writers.add(writer)
        try:
            await listener.serve(read, write, connection.keep)
        finally:
            writers.discard(writer)
            writer.close()

    def protocol() -> _Stream:
        return _Stream(listener.clients, asyncio.StreamReader(limit), accepted)

    async with await asyncio.get_running_loop().create_server(protocol, host, port):
        try:
            yield
        finally:
            for writer in list(writers):
                writer.transport.abort()
            while writers:
                await asyncio.sleep(0.01)
