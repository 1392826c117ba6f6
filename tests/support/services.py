"""The product's servers and commands, as tests run them."""

import json
import os
import shutil
import socket
import ssl
import subprocess
import sys
import threading
import time
from pathlib import Path

import httpx
import psycopg
import pytest
import uvicorn

from api.app import create_app
from indexer.node.rpc import Node
from indexer.serving import ClientLimits, http_protocol
from indexer.worker.worker import Worker
from tests.support import forks

BIN = Path(os.environ.get("TEST_BIN") or Path(sys.executable).parent)
"""Where the commands are. TEST_BIN points it at an installed wheel's."""
EXPLORED = ("chess", "go", "tic-tac-toe", "xiangqi")
_INCLUDED = {}


def eventually(condition, seconds=60):
    """The condition's first true value. The limit only keeps a failing test from hanging."""
    began = time.monotonic()
    while not (value := condition()):
        waited = time.monotonic() - began
        assert waited < seconds, "the condition never came true"
        # Asking is work too, and takes the processor from what is waited for.
        time.sleep(min(0.01 + waited / 5, 0.2))
    return value


def program(name):
    """An optional program's path. Without it a test is skipped, except in CI."""
    found = shutil.which(name, path=os.environ["PATH"] + ":/usr/games:/usr/sbin")
    if not found:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not installed")
    return found


def execute(url, statement):
    with psycopg.connect(url, autocommit=True) as connection:
        cursor = connection.execute(statement)
        return cursor.fetchall() if cursor.description else None


def plain_client(url):
    """For http://, so it loads no certificates, which would cost more than most tests' requests."""
    trusts_nobody = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    return httpx.Client(base_url=url, trust_env=False, timeout=60, verify=trusts_nobody)


def _share_routes(app):
    """FastAPI builds the validators of each included router anew for each app, which costs more
    than most tests' requests. They hold nothing of the app's state, so the first app's will do."""
    for at, route in enumerate(routes := app.router.routes):
        if router := getattr(route, "original_router", None):
            routes[at] = _INCLUDED.setdefault(id(router), route)


class Api:
    """The API on a real socket. No response may be a 500."""

    def __init__(self, database_url, around=lambda app: app, **options):
        listener = socket.create_server(("127.0.0.1", 0))
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.port = listener.getsockname()[1]
        self.url = f"http://127.0.0.1:{self.port}"
        self.app = create_app(database_url, **options)
        _share_routes(self.app)
        config = uvicorn.Config(
            around(self.app),
            log_config=None,
            timeout_graceful_shutdown=1,
            ws="none",
            http=http_protocol(ClientLimits(4000)),
        )
        self._server = uvicorn.Server(config)
        self._thread = threading.Thread(target=self._server.run, args=[[listener]], daemon=True)
        self._thread.start()
        self.http = plain_client(self.url)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.http.close()
        eventually(lambda: self._server.started)
        self._server.should_exit = True
        self._thread.join()

    def request(self, path, headers=None, **params):
        response = self.http.get(path, params=params or None, headers=headers)
        assert response.status_code != 500
        return response

    def get(self, path, **params):
        response = self.request(path, **params)
        assert response.status_code == 200, response.text
        return response.json()

    def items(self, path, **params):
        page = self.get(path, **params)
        items = page["items"]
        while page["next_cursor"]:
            page = self.get(path, **params, cursor=page["next_cursor"])
            items += page["items"]
        return items

    def ids(self, path="/v1/games", **params):
        return [item["id"] for item in self.items(path, **params)]

    def game(self, table, **params):
        return self.get(f"/v1/games/{table.id}", **params)

    def moves(self, table, **params):
        return [move["move"] for move in self.game(table, **params)["moves"]]

    def message(self, tx):
        return self.get(f"/v1/messages/{tx.id}")

    def has(self, tx):
        return self.request(f"/v1/messages/{tx.id}").status_code == 200

    def ruling(self, tx):
        message = self.message(tx)
        return message["reason"] or message["status"]

    def reaches(self, chain):
        tip = chain.tip
        eventually(lambda: self.request("/v1/status").json().get("tip") == tip)

    def everything(self):
        """All that the API says, but for how the worker is doing."""
        status = self.get("/v1/status")
        games = [self.get(f"/v1/games/{id}") for id in self.ids(limit=1000)]
        keys = sorted({player["key"] for game in games for player in game["players"]})
        pairs = {tuple(one["key"] for one in game["players"]) for game in games}
        pairs = {pair for pair in pairs if len(pair) == 2}
        names = sorted({game["game"] for game in games if game["game"]})
        messages = self.items("/v1/messages", limit=1000)
        for message in messages:
            if message["judged_height"] is None:
                # The numbers of the mempool's messages tell of those that have left it.
                del message["judged_order"]
        return {
            "status": {name: status[name] for name in ("tip", "state_hash", "games", "messages")},
            "games": games,
            "messages": messages,
            "lobby": self.items("/v1/lobby"),
            "players": [self.get(f"/v1/players/{key}") for key in keys],
            "leaderboards": [self.items("/v1/leaderboard", game=name) for name in names],
            "established": [self.items("/v1/leaderboard", game=n, established=True) for n in names],
            "named": self.items("/v1/players"),
            "pairs": [self.get(f"/v1/players/{a}/vs/{b}") for a, b in sorted(pairs)],
            "positions": [self._explored(game) for game in games if game["game"] in EXPLORED],
        }

    def _explored(self, game):
        """What is known of the position in which the game stands, and of its first two moves."""
        kind = {"game": game["game"], "forgeable": game["forgeable"]}
        position = kind | {"position": game["position"]}
        player = kind | {"player": game["players"][0]["key"]}
        line = ",".join(move["san"] for move in game["moves"][:2])
        return [
            self.get("/v1/positions", **position),
            self.ids(**position),
            self.request("/v1/positions", **player, moves=line).json(),
        ]


class Listener:
    """An event stream, read on demand."""

    def __init__(self, api, last_id=None, **params):
        headers = {} if last_id is None else {"Last-Event-ID": str(last_id)}
        request = api.http.build_request("GET", "/v1/events", params=params, headers=headers)
        self.response = api.http.send(request, stream=True)
        assert self.response.status_code == 200
        self.lines = self.response.iter_lines()
        self.last_id = last_id
        if last_id is None:
            assert self.next()["event"] == "ready"

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.response.close()

    def next(self):
        fields = {}
        for line in self.lines:
            if line:
                name, _, value = line.partition(": ")
                fields[name] = value
            elif "data" in fields:
                self.last_id = int(fields["id"])
                return {"id": self.last_id, "event": fields["event"], **json.loads(fields["data"])}
        raise AssertionError("the stream ended")

    def take(self, count):
        return [
            (event["event"], event.get("txid")) for event in (self.next() for _ in range(count))
        ]


class WorkerThread:
    def __init__(self, local, database_url, **options):
        self._node = Node(local.url, local.cookie)
        self._worker = Worker(self._node, database_url, **options)
        self.fault = None
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def _run(self):
        try:
            self._worker.run()
        except Exception as fault:
            self.fault = fault
            raise

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._worker.stop()
        self._thread.join(60)
        assert not self._thread.is_alive(), "the worker did not stop"
        self._node.close()
        assert self.fault is None


def command(name, *words, env=None, input=None):
    """Forked, which spares the imports, unless the test bears on how Python itself starts."""
    words, environment = [*map(str, words)], os.environ | (env or {})
    plain = all(one.startswith("GAMECHAIN_") for one in env or ())
    if plain and environment.keys().isdisjoint(["TEST_BIN", "PYTHONPATH"]):
        return forks.run(name, words, environment, input or "", timeout=200)
    return subprocess.run(
        [BIN / f"gamechain-{name}", *words],
        env=environment,
        input=input or "",
        capture_output=True,
        text=True,
        timeout=200,
    )


def succeeds(name, *words, **options):
    done = command(name, *words, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def fails(name, *words, **options):
    """The one line with which the command reports a mistake."""
    done = command(name, *words, **options)
    assert done.returncode != 0, done.stdout
    [line] = done.stderr.splitlines()
    assert line.startswith(f"gamechain-{name}: ")
    return line.removeprefix(f"gamechain-{name}: ")


def run_python(source):
    done = subprocess.run(
        [sys.executable, "-P", "-c", source], capture_output=True, text=True, timeout=100
    )
    assert done.returncode == 0, done.stderr
    return done.stdout
