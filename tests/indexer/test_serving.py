"""The limits on clients, on real sockets and under both event loops."""

import asyncio
import json
import socket
from contextlib import asynccontextmanager, suppress

import pytest
import uvicorn
import uvloop
from starlette.requests import ClientDisconnect, Request
from starlette.responses import Response, StreamingResponse
from websockets.asyncio.client import connect

from gateways.connections import Handler, Limits, Listener, serve_tcp, serve_websockets
from gateways.fairdice import frame_size
from indexer import serving
from indexer.serving import ClientLimits, Clients, http_protocol
from regtest.process import HOST, free_port

PAGE = 1_000_000
HANDSHAKE = (
    b"GET / HTTP/1.1\r\nHost: x\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n"
    b"Sec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\nSec-WebSocket-Version: 13\r\n\r\n"
)
CHUNKED = b"POST /echo HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n"


@pytest.fixture(params=[asyncio.new_event_loop, uvloop.new_event_loop], ids=["asyncio", "uvloop"])
def run(request, caplog, monkeypatch):
    monkeypatch.setattr(serving, "LINGER_SECONDS", 0.1)
    with asyncio.Runner(loop_factory=request.param) as runner:
        yield lambda test: runner.run(asyncio.wait_for(test(), 60))
    logged = caplog.get_records("call")
    assert not [one for one in logged if one.exc_info and not one.name.startswith("websockets")]


def get(path, headers=""):
    return f"GET {path} HTTP/1.1\r\n{headers}\r\n".encode()


async def until(condition):
    while not condition():
        await asyncio.sleep(0.005)


class Site:
    def __init__(self, clients, port):
        self.clients, self.port, self.asked, self.writers = clients, port, 0, []

    async def __call__(self, scope, receive, send):
        async def stream():
            while scope["path"] == "/flood":
                yield bytes(10_000)
                await asyncio.sleep(0)
            yield b"ready"
            await asyncio.Event().wait()

        self.asked += 1
        with suppress(ClientDisconnect):
            body = await Request(scope, receive).body()
            whole = {"/page": bytes(PAGE), "/echo": body + scope["query_string"]}.get(scope["path"])
            answer = StreamingResponse(stream()) if whole is None else Response(whole)
            await answer(scope, receive, send)

    async def send(self, data):
        """On a connection that takes little until it is read."""
        its = socket.socket()
        its.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 16_384)
        its.connect((HOST, self.port))
        reader, writer = await asyncio.open_connection(sock=its, limit=4096)
        self.writers.append(writer)
        writer.write(data)
        return reader

    async def drops(self, data):
        await until(lambda: not self.clients.open)
        await self.send(data)
        await until(lambda: self.clients.open)
        await until(lambda: not self.clients.open)

    def hang_up(self):
        for writer in self.writers:
            writer.transport.abort()


@asynccontextmanager
async def http(**limits):
    protocol = http_protocol(ClientLimits(**limits))
    site = Site(protocol.clients, free_port())
    config = uvicorn.Config(site, http=protocol, ws="none", log_config=None)
    state = uvicorn.server.ServerState()
    loop = asyncio.get_running_loop()
    server = await loop.create_server(lambda: protocol(config, state, {}), HOST, site.port)
    try:
        yield site
    finally:
        site.hang_up()
        server.close()
    await until(lambda: not (site.clients.open or state.tasks))


async def answer(reader):
    head = await reader.readuntil(b"\r\n\r\n")
    size = int(head.partition(b"content-length: ")[2].split()[0])
    return int(head.split()[1]), await reader.readexactly(size)


def test_each_part_of_a_request_has_a_size(run):
    async def test():
        async with http() as site:
            for request, status in [
                (get("/" + "a" * 40_000), 414),
                (get("/echo", f"a: {'b' * 40_000}\r\n"), 431),
                (get("/echo", "a:\r\n" * 101), 431),
                (b"\r\n" * 20_000, 431),
                (CHUNKED + b"0\r\na: " + b"b" * 40_000, 431),
                (CHUNKED + b"1;" + b"b" * 40_000, 431),
                (CHUNKED + b"50000\r\n" + bytes(0x50000), 413),
            ]:
                found, body = await answer(await site.send(request))
                assert found == json.loads(body)["status"] == status
            largest = get("/echo?" + "a" * 30_000, "a:\r\n" * 99 + "Content-Length: 262144\r\n")
            reader = await site.send((largest + bytes(262_144)) * 2)
            for _ in range(2):
                assert await answer(reader) == (200, bytes(262_144) + b"a" * 30_000)

    run(test)


def test_a_request_has_a_time_however_it_trickles_and_a_quiet_stream_has_none(run):
    async def test():
        async with http(request_seconds=0.1, unread_seconds=0.1) as site:
            await (await site.send(get("/quiet"))).readuntil(b"ready")
            [quiet] = site.clients.open
            for begun in (b"", b"GET /", CHUNKED + b"ff\r\n", get("/echo") + b"GET /"):
                reader = await site.send(begun)
                reading = asyncio.create_task(reader.readuntil(b" 408 "))
                while not (await asyncio.wait([reading], timeout=0.02))[0]:
                    site.writers[-1].write(b"a" * bool(begun))
                await reading
            await until(lambda: site.clients.open == {quiet})

    run(test)


def test_a_client_that_does_not_read_is_dropped_and_a_slow_one_is_not(run):
    async def test():
        async with http(unread_seconds=0.1) as site:
            for request in (get("/flood"), get("/page", "Connection: close\r\n")):
                await site.drops(request)
            await site.drops(get("/page") * 50_000)
            assert site.asked == 3
        async with http(unread_seconds=0.3) as site:
            reader = await site.send(get("/page"))
            for _ in range(50):
                await reader.readexactly(PAGE // 50)
                await asyncio.sleep(0.01)

    run(test)


def test_a_pipeline_is_answered_in_order_and_may_hang_up(run):
    async def test():
        async with http() as site:
            reader = await site.send(b"".join(get(f"/echo?{n:0999}") for n in range(300)))
            assert [int((await answer(reader))[1]) for _ in range(300)] == [*range(300)]
            for path in ("/page", "/flood", "/quiet"):
                await (await site.send(get(path) * 20)).readuntil(b"200 OK")

    run(test)


def test_connections_and_all_that_they_hold_are_limited(run, monkeypatch):
    async def test():
        async with http(held_bytes=4 * PAGE) as site:
            for _ in range(20):
                await (await site.send(get("/page"))).readuntil(b"200 OK")
                assert sum(one.held for one in site.clients.open) <= 4 * PAGE
            assert await answer(await site.send(get("/echo?a"))) == (200, b"a")
        monkeypatch.setattr(serving, "SPARE_CONNECTIONS", 1)
        monkeypatch.setattr(serving, "LINGER_SECONDS", 60)
        async with http(connections=1) as site:
            await (await site.send(get("/quiet"))).readuntil(b"ready")
            assert (await answer(await site.send(b"")))[0] == 503
            with pytest.raises((ConnectionError, asyncio.IncompleteReadError)):
                await answer(await site.send(b""))

    run(test)


class Talker(Handler):
    engaged = True

    async def receive(self, frame):
        self.connection.send(bytes(int(frame)))

    def send_error(self, text):
        self.connection.send(text)

    def leave(self):
        pass


@asynccontextmanager
async def gateway(transport, *more, **limits):
    listener = Listener(Talker, Limits())
    listener.clients = Clients(ClientLimits(**limits))
    site = Site(listener.clients, free_port())
    async with transport(listener, HOST, site.port, *more):
        yield site
        site.hang_up()


def frame(first, data=b""):
    return bytes([first, 0x80 | len(data)]) + bytes(4) + data


@pytest.mark.parametrize("run", [asyncio.new_event_loop], indirect=True, ids=[""])
def test_the_gateways_transports_have_the_limits_too(run):
    async def test():
        async with gateway(serve_tcp, frame_size, request_seconds=0.1, unread_seconds=0.1) as site:
            for sent in (b"half a line", b"900000\n"):
                await site.drops(sent)
        async with gateway(serve_websockets, request_seconds=0.2, unread_seconds=0.1) as site:
            for sent in (b"", HANDSHAKE + frame(1, b"1"), HANDSHAKE + frame(0x81, b"900000")):
                await site.drops(sent)
        async with gateway(serve_websockets, request_seconds=600, unread_seconds=600) as site:
            await site.drops(HANDSHAKE[:-2] + (b"a: " + b"b" * 8000 + b"\r\n") * 5)
            await site.drops(HANDSHAKE + frame(1) + frame(0) * 2000)
            await site.drops(HANDSHAKE + frame(0x89, bytes(125)) * 8000)
            async with connect(f"ws://{HOST}:{site.port}", proxy=None) as guest:
                for _ in range(3):
                    await guest.send(["900", "000"])
                    assert len(await guest.recv()) == 900_000

    run(test)
