"""What the worker says of itself, and how it stops."""

import json
import signal
import socket
import threading

import psycopg
import pytest

from indexer import settings
from indexer.store import state
from indexer.worker import follower, heartbeat
from indexer.worker.connection import sole_writer
from indexer.worker.index import Index
from tests.support.forks import Fork
from tests.support.services import Listener, WorkerThread, command, eventually, execute
from tests.support.table import X_WINS


@pytest.fixture
def held(monkeypatch):
    """While the event is clear, the worker stays busy with its blocks."""
    free, entered, extend = threading.Event(), threading.Event(), Index.extend

    def slowly(*arguments, **options):
        if not free.is_set():
            entered.set()
        free.wait(60)
        return extend(*arguments, **options)

    free.set()
    monkeypatch.setattr(Index, "extend", slowly)
    return free, entered


def test_a_worker_in_a_long_step_is_alive_and_not_synced(held, chain, database, api, monkeypatch):
    monkeypatch.setattr(heartbeat, "BEAT_SECONDS", 0.2)
    free, entered = held
    with WorkerThread(chain.local, database):
        eventually(lambda: api.request("/readyz").is_success)
        free.clear()
        chain.confirm()
        entered.wait(60)
        execute(
            database,
            f"UPDATE index_state SET seen_at = now() - '{state.SILENCE_SECONDS}s'::interval",
        )
        eventually(lambda: (now := api.get("/v1/status"))["worker_alive"] and not now["synced"], 30)
        free.set()
        eventually(lambda: api.request("/readyz").is_success)


def test_much_work_is_announced_before_it_begins(held, chain, database, api, monkeypatch):
    monkeypatch.setattr(heartbeat, "BEAT_SECONDS", 60)
    monkeypatch.setattr(follower, "_FEW_MESSAGES", 3)
    free, entered = held
    with WorkerThread(chain.local, database):
        api.reaches(chain)
        free.clear()
        table = chain.table(how={"hold": True})
        chain.mine(table.stt, *table.moves(X_WINS))
        entered.wait(60)
        busy = api.get("/v1/status")
        free.set()
        api.reaches(chain)
        done = api.get("/v1/status")
    assert (busy["synced"], busy["node_height"] - busy["height"]) == (False, 1)
    assert (done["synced"], done["node_height"] - done["height"]) == (True, 0)


def test_the_event_log_is_bounded_and_its_beginning_is_a_reset(chain, sync, api, database):
    for _ in range(3):
        chain.table().moves(X_WINS)
        sync(kept_events=5)
    kinds = [kind for (kind,) in execute(database, "SELECT kind FROM events ORDER BY id")]
    assert kinds == ["reset"] + ["message"] * 5
    with Listener(api, 1) as listener:
        assert listener.take(1) == [("reset", None)]


@pytest.mark.parametrize("waits_for", ["node", "database", "lock"])
def test_sigterm_stops_the_worker_whatever_it_waits_for(
    chain, env, sync, database, tmp_path, stack, monkeypatch, waits_for
):
    sync()
    silent = stack.enter_context(socket.create_server(("127.0.0.1", 0)))
    address = f"127.0.0.1:{silent.getsockname()[1]}"
    if waits_for == "node":
        monkeypatch.setenv(settings.RPC_URL, f"http://{address}")
    elif waits_for == "database":
        monkeypatch.setenv(settings.DATABASE_URL, f"postgresql://{address}/x?connect_timeout=600")
    else:
        stack.enter_context(psycopg.connect(database)).execute("LOCK blocks")
    child = Fork("indexer", ["run"], tmp_path / "worker.log")
    stack.callback(child.stop, signal.SIGKILL)
    if waits_for == "lock":
        eventually(lambda: execute(database, "SELECT 1 FROM pg_locks WHERE NOT granted"))
    else:
        stack.enter_context(silent.accept()[0])
    child.process.terminate()
    assert child.wait(20) == 0
    assert "Traceback" not in child.log.read_text()
    locks = "SELECT 1 FROM pg_locks JOIN pg_database d ON d.oid = database"
    ours = "locktype = 'advisory' AND datname = current_database()"
    eventually(lambda: not execute(database, f"{locks} WHERE {ours}"))


def test_every_line_of_the_log_can_be_json(chain, env, database):
    lines = command("indexer", "sync", "--log-format", "json").stderr.splitlines()
    with sole_writer(database):
        lines += command("indexer", "sync", "--log-format", "json").stderr.splitlines()
    first, last = map(json.loads, lines)
    assert first.keys() == {"time", "level", "logger", "message"}
    assert (first["level"], first["message"][:10]) == ("info", f"height {chain.height}")
    assert (last["level"], last["message"][:14]) == ("error", "another worker")
