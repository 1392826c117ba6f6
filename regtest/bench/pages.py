"""What large messages, which anyone can send, and clients that misbehave cost the API."""

import socket
from collections.abc import Iterator
from contextlib import ExitStack, suppress

import psutil

from indexer.protocol.messages import Type
from regtest.bench import load
from regtest.bench.club import terms
from regtest.bench.lab import Figure, Lab, expect, note
from regtest.process import HOST
from regtest.scribe import Scribe, named_key, table

MESSAGES = 200
CLIENTS = 400

# A control character takes six bytes in JSON, and two in each of the fields in hex.
_DATA = b"\x01" * 64_000


def run(lab: Lab, scale: float) -> Iterator[Figure]:
    count, scribe = max(10, int(MESSAGES * scale)), Scribe(lab.faucet)
    note(f"Mining {2 * count} messages of 64 kB")
    *players, stranger = keys = [named_key(f"heavy {number}") for number in range(3)]
    scribe.fund(keys)
    id = head = scribe.write(players[0], table(players[0], terms("unrefereed", players)))
    for number in range(count):
        scribe.reply(stranger, Type.TMT, id, _DATA)
        head = scribe.reply(players[number % 2], Type.TMT, head, _DATA)
    scribe.flush()
    lab.sync(url := lab.database())
    with lab.serving(url) as http:
        port = http.base_url.port
        [api] = (p for p in psutil.Process().children() if p.cmdline()[-1:] == [str(port)])
        idle = peak = api.memory_info().rss
        sizes, found, cursor = [], 0, ""
        while cursor is not None:
            page = http.get(
                f"/v1/games/{id.hex()}/messages", params={"effective": False, "cursor": cursor}
            )
            sizes.append(len(page.content))
            found, cursor = found + len(page.json()["items"]), page.json()["next_cursor"]
            peak = max(peak, api.memory_info().rss)
        expect(found, count, "rejected messages")
        work = f"The largest page of {count} rejected messages of 64 kB"
        yield Figure(work, _mb(max(sizes)), f"{_mb(sum(sizes))} in all", max(sizes) / sum(sizes))
        yield Figure(
            "The API's memory for those pages", _mb(peak), f"{_mb(idle)} idle", peak / idle
        )
        size = 0
        with http.stream("GET", f"/v1/games/{id.hex()}") as game:
            for chunk in game.iter_raw():
                size, peak = size + len(chunk), max(peak, api.memory_info().rss)
        expect(size > 8 * count * len(_DATA), True, "for a game with all its moves")
        work = f"The API's memory for a game of {count} such moves, {_mb(size)} of JSON"
        yield Figure(work, _mb(peak), f"{_mb(idle)} idle", peak / idle)
        clients = max(2, int(CLIENTS * scale))
        page_request = load.request(f"/v1/games/{id.hex()}/messages?effective=false")
        for what, request in {
            "send headers without end": b"GET / HTTP/1.1\r\n" + b"a: " + b"b" * 5_000_000,
            "ask for old events and do not read": load.request("/v1/events?after=0"),
            "ask for 20 such pages and do not read": page_request * 20,
        }.items():
            peak = _peak_under(api, port or 0, request, clients)
            work = f"The API's memory while {clients} clients {what}"
            yield Figure(work, _mb(peak), f"{_mb(idle)} idle", peak / idle)
            expect(http.get("/healthz").status_code, 200, "from the API afterwards")


def _peak_under(server: psutil.Process, port: int, request: bytes, clients: int) -> int:
    """Until the server has nothing more to do for them."""
    peak = 0
    with ExitStack() as exits:
        for _ in range(clients):
            client = exits.enter_context(socket.create_connection((HOST, port), 60))
            with suppress(ConnectionError):
                client.sendall(request)
                client.recv(1)
            peak = max(peak, server.memory_info().rss)
        while server.cpu_percent(0.2) > 10:
            peak = max(peak, server.memory_info().rss)
    return peak


def _mb(size: int) -> str:
    return f"{size / 1e6:.{1 if size < 1e7 else 0}f} MB"
