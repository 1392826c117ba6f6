"""An HTTP client that costs far less than the server that it measures."""

import asyncio
import re
import time
from collections.abc import Sequence
from itertools import cycle

from regtest.bench.lab import expect
from regtest.process import HOST

CONNECTIONS = 8

_LENGTH = re.compile(rb"content-length: (\d+)", re.IGNORECASE)


def request(path: str) -> bytes:
    return f"GET {path} HTTP/1.1\r\nHost: {HOST}\r\n\r\n".encode()


def latencies(port: int, paths: Sequence[str]) -> list[float]:
    """Of each path in turn, on one connection."""
    return asyncio.run(_fetch(port, paths, len(paths)))


def throughput(port: int, paths: Sequence[str], requests: int) -> float:
    """Responses a second. Each connection goes round its own share of the paths."""

    async def run() -> float:
        began, each = time.perf_counter(), max(1, requests // CONNECTIONS)
        shares = (paths[at::CONNECTIONS] or paths for at in range(CONNECTIONS))
        await asyncio.gather(*(_fetch(port, share, each) for share in shares))
        return each * CONNECTIONS / (time.perf_counter() - began)

    return asyncio.run(run())


def p95(samples: Sequence[float]) -> float:
    return sorted(samples)[int(0.95 * (len(samples) - 1))]


async def _fetch(port: int, paths: Sequence[str], requests: int) -> list[float]:
    reader, writer = await asyncio.open_connection(HOST, port)
    times = []
    async with asyncio.timeout(300):
        for _, path in zip(range(requests), cycle(paths)):
            began = time.perf_counter()
            writer.write(request(path))
            head = await reader.readuntil(b"\r\n\r\n")
            expect(head[9:12], b"200", f"from {path}")
            await reader.readexactly(int(_LENGTH.findall(head)[0]))
            times.append(time.perf_counter() - began)
    writer.close()
    return times
