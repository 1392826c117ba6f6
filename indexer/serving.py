"""Limits on connections, request sizes and slow clients, for all of the project's servers.

They are enforced at the transport, since an application sees neither a request that is still
arriving nor the output that it has handed over.
"""

import asyncio
import fcntl
import json
import os
import socket
import struct
import termios
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from http import HTTPStatus
from typing import Any, cast

from uvicorn.protocols.http.flow_control import FlowControl
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

PIECE_BYTES = 16_384
"""A stream waits once so much of it is unsent."""
SPARE_CONNECTIONS = 100
"""So many beyond the limit are told that the server is full. Any more are just closed."""
LINGER_SECONDS = 1
"""For a refused client to read why. To close on its unread input would reset the connection."""

_CHECKS = 30
"""How often in `unread_seconds` each connection's progress is checked."""
_KERNEL_BYTES = 131_072
_LINE_BYTES = 4096


@dataclass(frozen=True)
class ClientLimits:
    connections: int = 200
    head_bytes: int = 32_768
    """Of all in a request but its body: the URL, headers, trailers and the sizes of chunks."""
    headers: int = 100
    body_bytes: int = 262_144
    request_seconds: float = 30
    unread_seconds: float = 30
    held_bytes: int = 64_000_000
    """Of unfinished requests and unread output, for all connections together."""


class Clients:
    """One server's connections."""

    def __init__(self, limits: ClientLimits) -> None:
        self.limits = limits
        self.open: set[Connection] = set()
        self.held = 0
        """No less than what they hold, since output is counted until the next check."""
        self._timer: asyncio.TimerHandle | None = None

    def add(self, connection: "Connection") -> None:
        self.open.add(connection)
        if self._timer is None:
            self._check_all()

    def count(self, size: int) -> None:
        self.held += size
        if self.held <= self.limits.held_bytes:
            return
        holders = [one for one in self.open if one.held]
        self.held = sum(one.held for one in holders)
        holders.sort(key=lambda one: (not one.reads, one.stalled, one.held))
        # Down to well below the limit, or each write would have to add them all up again.
        while self.held > self.limits.held_bytes * 0.75 and len(holders) > 1:
            self.held -= holders[-1].held
            holders.pop().abort()

    def _check_all(self) -> None:
        for one in list(self.open):
            one.check_progress()
        seconds, loop = self.limits.unread_seconds / _CHECKS, asyncio.get_running_loop()
        self._timer = loop.call_later(seconds, self._check_all) if self.open else None


class Connection:
    """Stands in for a transport, and knows how much of its output the client has taken."""

    def __init__(self, transport: asyncio.Transport, clients: Clients) -> None:
        self.stalled = 0
        """For how many checks in a row output has waited, and the client has taken none."""
        self.reads = False
        """Whether it has ever taken output that had to wait."""
        self.aborted = False
        self._transport = transport
        self._clients = clients
        self._socket = transport.get_extra_info("socket")
        self._written = self._taken = self._kept = 0
        self._deadline: asyncio.TimerHandle | None = None
        with suppress(OSError, AttributeError):
            # Otherwise the kernel would hold megabytes for each client.
            self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NOTSENT_LOWAT, _KERNEL_BYTES)
        clients.add(self)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._transport, name)

    @property
    def held(self) -> int:
        return 0 if self.aborted else self._kept + self._transport.get_write_buffer_size()

    def write(self, data: bytes) -> None:
        if not self._transport.is_closing():
            self._written += len(data)
            self._transport.write(data)
            self._clients.count(len(data))

    def writelines(self, pieces: Iterable[bytes]) -> None:
        self.write(b"".join(pieces))

    def keep(self, size: int) -> None:
        """Say how much the protocol holds for this client, outside the transport."""
        more, self._kept = size - self._kept, size
        self._clients.count(max(more, 0))

    def expect(self, seconds: float, late: Callable[[], None]) -> None:
        """Call back unless `arrived` comes first. A time that is running is not renewed."""
        self._deadline = self._deadline or asyncio.get_running_loop().call_later(seconds, late)

    def arrived(self) -> None:
        if self._deadline:
            self._deadline.cancel()
            self._deadline = None

    def abort_soon(self) -> None:
        self.arrived()
        self.expect(LINGER_SECONDS, self.abort)

    def abort(self) -> None:
        if self.aborted or self not in self._clients.open:
            return
        self.aborted = True
        with suppress(OSError), socket.socket(fileno=os.dup(self._socket.fileno())) as its:
            its.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
            if self._transport.is_closing():
                # uvloop won't abort a transport that is closing, but a write that fails ends it.
                its.shutdown(socket.SHUT_RDWR)
        self._transport.abort()

    def lost(self) -> None:
        self.arrived()
        self._clients.open.discard(self)

    def check_progress(self) -> None:
        if self._taken == self._written:
            return
        taken = self._written - self._transport.get_write_buffer_size() - self._in_kernel()
        if taken > self._taken:
            self.reads |= self.stalled > 0
            self.stalled = 0
        self._taken = taken
        self.stalled += taken < self._written
        if self.stalled > _CHECKS:
            self.abort()

    def _in_kernel(self) -> int:
        """Only Linux tells. Elsewhere what the kernel has counts as taken."""
        with suppress(OSError, ValueError):
            return int(struct.unpack("i", fcntl.ioctl(self._socket, termios.TIOCOUTQ, bytes(4)))[0])
        return 0


class Limited(asyncio.Protocol):
    """Goes before a protocol's class among the bases, and gives it a Connection as transport."""

    clients: Clients

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.connection = Connection(cast(asyncio.Transport, transport), self.clients)
        super().connection_made(cast(asyncio.Transport, self.connection))
        if len(self.clients.open) > self.clients.limits.connections + SPARE_CONNECTIONS:
            self.connection.abort()

    def connection_lost(self, exc: Exception | None) -> None:
        self.connection.lost()
        super().connection_lost(exc)


class _Flow(FlowControl):
    full = False

    def resume_reading(self) -> None:
        if not self.full:
            super().resume_reading()


class Http(Limited, HttpToolsProtocol):
    """It parses a request only once the last is answered and that answer is on its way, so a
    pipeline waits in the client's own socket."""

    flow: _Flow

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._limits = self.clients.limits
        self._unparsed = bytearray()
        self._size = self._body_size = self._header_count = 0
        self._in_body = self._whole = self._refused = False
        super().connection_made(transport)
        self.flow = _Flow(self.transport)
        self.transport.set_write_buffer_limits(PIECE_BYTES)
        self.connection.expect(self._limits.request_seconds, self._too_slow)
        if len(self.clients.open) > self._limits.connections:
            self._refuse(503, f"this server takes {self._limits.connections:,} connections")

    def data_received(self, data: bytes) -> None:
        if not self._refused:
            self._unparsed += data
            self._parse()

    def on_header(self, name: bytes, value: bytes) -> None:
        self._header_count += 1
        super().on_header(name, value)

    def on_headers_complete(self) -> None:
        super().on_headers_complete()
        self._in_body = True

    def on_body(self, body: bytes) -> None:
        self._body_size += len(body)
        super().on_body(body)

    def on_message_complete(self) -> None:
        self._whole = True
        super().on_message_complete()

    def on_response_complete(self) -> None:
        super().on_response_complete()
        if self._unparsed:
            self._parse()

    def resume_writing(self) -> None:
        super().resume_writing()
        if self._unparsed:
            self.loop.call_soon(self._parse)

    @property
    def _is_answering(self) -> bool:
        return self.flow.write_paused or bool(self.cycle and not self.cycle.response_complete)

    def _parse(self) -> None:
        unparsed = self._unparsed
        if unparsed:
            self._unset_keepalive_if_required()
        while unparsed and (self._in_body or not self._is_answering):
            if self.transport.is_closing():
                return
            # A line at a time, so that the parser never gets past the head of another request.
            line = bytes(unparsed[: unparsed.find(b"\n", 0, _LINE_BYTES) + 1 or _LINE_BYTES])
            del unparsed[: len(line)]
            self._size += len(line)
            super().data_received(line)
            self._check_size()
            if self._whole and not self._refused:
                self._await_next()
        if self._refused or self.transport.is_closing():
            return
        if self._size:
            self.connection.expect(self._limits.request_seconds, self._too_slow)
        was_full, self.flow.full = self.flow.full, len(unparsed) > PIECE_BYTES
        if self.flow.full:
            self.flow.pause_reading()
        elif was_full:
            self.flow.resume_reading()
        self.connection.keep(self._size + len(unparsed))

    def _await_next(self) -> None:
        self._size = self._body_size = self._header_count = 0
        self._in_body = self._whole = False
        self.connection.arrived()
        if self.cycle.response_complete:
            # It was answered before its end, so uvicorn is not timing the idle connection.
            self.connection.expect(self._limits.request_seconds, self._too_slow)

    def _check_size(self) -> None:
        limits = self._limits
        # A body's last line may run on into the next request.
        if self._size - self._body_size > limits.head_bytes and not (
            self._whole and self._body_size
        ):
            in_url = not self._header_count and len(getattr(self, "url", b"")) > self._size / 2
            detail = f"a request's URL and headers may be {limits.head_bytes:,} bytes long"
            self._refuse(414 if in_url else 431, detail)
        elif self._header_count > limits.headers:
            self._refuse(431, f"a request may have {limits.headers} headers")
        elif self._body_size > limits.body_bytes:
            self._refuse(413, f"a request's body may be {limits.body_bytes:,} bytes long")

    def _too_slow(self) -> None:
        self._refuse(408, f"a request must arrive within {self._limits.request_seconds:g} seconds")

    def _refuse(self, status: int, detail: str) -> None:
        self._refused, self.flow.full = True, False
        self._unparsed.clear()
        self.connection.keep(0)
        self.flow.resume_reading()
        if not (self._in_body and self.cycle.response_started):
            self.transport.write(refusal(status, detail))
        if self.cycle:
            self.cycle.disconnected = True
            self.cycle.message_event.set()
        if not self.transport.is_closing():
            with suppress(OSError):
                self.transport.write_eof()
        self.connection.abort_soon()


class ApiHttp(Http):
    """uvicorn pickles it by name for each of its processes, which must import it quickly."""

    clients = Clients(ClientLimits(connections=4000))


def http_protocol(limits: ClientLimits) -> type[asyncio.Protocol]:
    """For the `http` option of one uvicorn server."""
    return type("Http", (Http,), {"clients": Clients(limits)})


def refusal(status: int, detail: str) -> bytes:
    """A whole response, with an RFC 9457 problem."""
    title = HTTPStatus(status).phrase
    body = json.dumps({"type": "about:blank", "title": title, "status": status, "detail": detail})
    retry = "retry-after: 1\r\n" * (status == 503)
    return (
        f"HTTP/1.1 {status} {title}\r\ncontent-type: application/problem+json\r\n{retry}"
        f"content-length: {len(body)}\r\nconnection: close\r\n\r\n{body}"
    ).encode()
