"""Frames from WebSockets, and from streams of TCP."""

import asyncio
import json
import socket
from collections.abc import AsyncIterator, Callable, Mapping
from contextlib import asynccontextmanager, suppress
from typing import Any, cast

from websockets import ConnectionClosed, Request, Response
from websockets.asyncio.server import ServerConnection, serve
from websockets.frames import DATA_OPCODES
from websockets.protocol import Event

from gateways.link import Door, Farewell, Frame, Receipt
from indexer.serving import Clients, Connection, Limited, refusal

_NOSTR_JSON = "application/nostr+json"
_CLOSE_SECONDS = 1
_PROTOCOL_SLACK = 4
"""Up to so many times the limit, a frame gets the protocol's error. Beyond, WebSocket's own."""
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


class _Stream(Limited, asyncio.StreamReaderProtocol):
    def __init__(self, clients: Clients, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.clients = clients


@asynccontextmanager
async def websockets_at(
    door: Door, host: str, port: int, information: Mapping[str, object] | None = None
) -> AsyncIterator[None]:
    """`information` is a NIP-11 document, for requests that ask for one."""
    limit = door.limits.frame_bytes

    async def attend(connection: ServerConnection) -> None:
        assert isinstance(connection, _WebSocket)

        async def read() -> Frame:
            try:
                frame = await connection.recv()
            except ConnectionClosed:
                raise Farewell from None
            connection.waiting_frames = 0
            if len(frame.encode() if isinstance(frame, str) else frame) > limit:
                raise Farewell(f"a frame may be {limit} bytes long")
            return frame

        async def write(frame: Frame | Receipt) -> None:
            try:
                await (_confirm(connection, frame) if callable(frame) else connection.send(frame))
            except ConnectionClosed:
                raise Farewell from None

        await door.attend(read, write, connection.connection.keep)

    def inform(connection: ServerConnection, request: Request) -> Response | None:
        if information is None or _NOSTR_JSON not in ",".join(request.headers.get_all("Accept")):
            return None
        response = connection.respond(200, json.dumps(information))
        del response.headers["Content-Type"]
        response.headers["Content-Type"] = _NOSTR_JSON
        for name, value in (("Origin", "*"), ("Headers", "*"), ("Methods", "GET")):
            response.headers[f"Access-Control-Allow-{name}"] = value
        return response

    server = await serve(
        attend,
        host,
        port,
        process_request=inform,
        create_connection=type("WebSocket", (_WebSocket,), {"clients": door.clients}),
        open_timeout=door.clients.limits.request_seconds,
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


async def _confirm(connection: ServerConnection, receipt: Receipt) -> None:
    """A pong is the receipt, and so is a proper goodbye in its place."""

    def answered(pong: asyncio.Future[float]) -> None:
        if not (pong.cancelled() or pong.exception()) or connection.protocol.close_rcvd:
            receipt()

    asyncio.ensure_future(await connection.ping()).add_done_callback(answered)


@asynccontextmanager
async def stream_at(
    door: Door, host: str, port: int, frame_size: Callable[[bytearray], int]
) -> AsyncIterator[None]:
    """`frame_size` measures the first frame of what has arrived, or gives 0 until it is whole."""
    limit, writers = door.limits.frame_bytes, set[asyncio.StreamWriter]()

    async def attend(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        arrived, connection = bytearray(), cast(Connection, writer.transport)
        # A guest who waits may be silent, so nothing else would notice that their machine is gone.
        writer.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)

        async def read() -> Frame:
            while not (size := frame_size(arrived)) and len(arrived) <= limit:
                if arrived:
                    connection.expect(door.clients.limits.request_seconds, connection.abort)
                try:
                    more = await reader.read(limit)
                except OSError:
                    raise Farewell from None
                if not more:
                    raise Farewell
                arrived.extend(more)
            connection.arrived()
            if not 0 < size <= limit + len(b"\r\n"):
                raise Farewell(f"a line may be {limit} bytes long")
            frame = bytes(arrived[:size])
            del arrived[:size]
            return frame

        async def write(frame: Frame | Receipt) -> None:
            assert not callable(frame), "a stream has no receipts"
            try:
                writer.write(frame.encode() if isinstance(frame, str) else frame)
                await writer.drain()
            except OSError:
                raise Farewell from None

        writers.add(writer)
        try:
            await door.attend(read, write, connection.keep)
        finally:
            writers.discard(writer)
            writer.close()

    def protocol() -> _Stream:
        return _Stream(door.clients, asyncio.StreamReader(limit), attend)

    async with await asyncio.get_running_loop().create_server(protocol, host, port):
        try:
            yield
        finally:
            for writer in list(writers):
                writer.transport.abort()
            while writers:
                await asyncio.sleep(0.01)
