"""The API on a database that others run."""

import json
import signal
import socket
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import httpx
import psycopg
import pytest
from psycopg.conninfo import conninfo_to_dict, make_conninfo

from api import database as api_database
from api import streams
from indexer.store.queries import games
from regtest.process import HOST, free_port
from tests.support.pooler import Pooler
from tests.support.services import BIN, Api, Listener, eventually, execute
from tests.support.spec import alice
from tests.support.table import X_WINS


class Line:
    """A way to Postgres that can swallow all that is sent, and stay open."""

    def __init__(self, url):
        self._to = conninfo_to_dict(url)
        self._listener = socket.create_server((HOST, 0))
        self._sockets = [self._listener]
        self.url = make_conninfo(
            url, host=HOST, port=self._listener.getsockname()[1], connect_timeout=2
        )
        self.dead, self.swallowed = False, threading.Event()
        threading.Thread(target=self._accept, daemon=True).start()

    def _accept(self):
        with suppress(OSError):
            while near := self._listener.accept()[0]:
                far = socket.create_connection((self._to["host"], self._to["port"]))
                self._sockets += near, far
                for ends in ((near, far), (far, near)):
                    threading.Thread(target=self._carry, args=ends, daemon=True).start()

    def _carry(self, source, target):
        with suppress(OSError):
            while data := source.recv(65536):
                self.swallowed.set() if self.dead else target.sendall(data)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for one in self._sockets:
            with suppress(OSError):
                one.shutdown(socket.SHUT_RDWR)
            one.close()


@pytest.fixture
def table(chain, sync):
    found = chain.table(ranked=True)
    found.moves(X_WINS)
    chain.lobby("PRO", alice, data='{"name": "\u00c5se"}')
    chain.confirm()
    sync()
    return found


def test_behind_a_pooler_it_answers_the_same_and_leaves_nothing_behind(
    table, chain, sync, api, database, tmp_path
):
    paths = [
        f"/v1/games/{table.id}",
        f"/v1/games?player={alice.hex}",
        "/v1/games?ending=rules",
        "/v1/lobby",
    ]
    with Pooler(database, tmp_path, default_pool_size=2) as pooler, Api(pooler.url) as pooled:
        with ThreadPoolExecutor(8) as threads:
            assert list(threads.map(pooled.get, paths * 30)) == list(map(api.get, paths)) * 30
        assert pooled.everything() == api.everything()
        with Listener(pooled) as listener:
            late = chain.table()
            sync()
            assert listener.take(1) == [("message", late.id)]
        with psycopg.connect(pooler.url) as first, psycopg.connect(pooler.url) as second:
            for other in (first, second):
                left = "SELECT name FROM pg_settings WHERE source = 'session'"
                left += " UNION SELECT name FROM pg_prepared_statements"
                assert {name for (name,) in other.execute(left)} <= {"application_name"}


def test_no_setting_of_an_administrators_changes_an_answer(table, api, database):
    expected = api.everything()
    # Postgres 16 renamed this setting.
    names = "'force_parallel_mode', 'debug_parallel_query'"
    [(parallel,)] = execute(database, f"SELECT name FROM pg_settings WHERE name IN ({names})")
    for setting in (
        "statement_timeout = 1",
        "idle_in_transaction_session_timeout = 1",
        "idle_session_timeout = 500",
        "default_transaction_isolation = serializable",
        "extra_float_digits = -15",
        "bytea_output = escape",
        "standard_conforming_strings = off",
        "timezone = 'Asia/Kathmandu'",
        "client_encoding = LATIN1",
        "enable_indexscan = off",
        f"{parallel} = on",
        "work_mem = '64kB'",
    ):
        name = conninfo_to_dict(database)["dbname"]
        execute(make_conninfo(database, dbname="postgres"), f"ALTER DATABASE {name} SET {setting}")
    with Api(database) as other:
        assert other.everything() == expected


def test_a_silent_database_is_a_503_and_the_api_recovers(table, database, monkeypatch):
    monkeypatch.setattr(api_database, "QUERY_SECONDS", 0)
    paths = [f"/v1/games/{table.id}", "/v1/status"]
    with Line(database) as line, Api(line.url) as api, ThreadPoolExecutor(2) as threads:
        before = list(map(api.get, paths))
        line.dead = True
        assert [one.status_code for one in threads.map(api.request, paths)] == [503, 503]
        line.dead = False
        assert list(map(api.get, paths)) == before
        execute(
            database,
            "SELECT pg_terminate_backend(pid) FROM pg_stat_activity "
            "WHERE application_name = 'gamechain-api' AND datname = current_database()",
        )
        assert list(map(api.get, paths)) == before


def test_it_logs_json_and_stops_on_sigterm_while_a_query_hangs(table, database):
    port = free_port()
    with Line(database) as line, socket.socket() as client:
        words = ["--database-url", line.url, "--port", str(port), "--log-format", "json"]
        with subprocess.Popen([BIN / "gamechain-api", *words], stderr=subprocess.PIPE) as server:

            def answers():
                with suppress(httpx.TransportError):
                    return httpx.get(f"http://{HOST}:{port}/v1/status", trust_env=False).is_success

            try:
                eventually(answers)
                line.dead = True
                client.connect((HOST, port))
                client.sendall(b"GET /v1/status HTTP/1.1\r\nHost: x\r\n\r\n")
                assert line.swallowed.wait(60)
                server.send_signal(signal.SIGTERM)
                log = server.communicate(timeout=30)[1]
            finally:
                server.kill()
    assert server.returncode in (0, -signal.SIGTERM)
    lines = [json.loads(one) for one in log.splitlines()]
    assert "serving on" in lines[0]["message"] and b"Traceback" not in log


def test_an_export_that_loses_its_database_is_seen_to_be_cut_short(
    table, chain, sync, api, monkeypatch, caplog
):
    chain.table()
    sync()
    load, calls = games.list_games, []

    def lose_the_second(snapshot, *given):
        calls.append(given)
        if calls[1:]:
            snapshot.connection.exec_driver_sql("SELECT pg_terminate_backend(pg_backend_pid())")
        return load(snapshot, *given)

    monkeypatch.setattr(streams, "_PAGE", 1)
    monkeypatch.setattr(games, "list_games", lose_the_second)
    with pytest.raises(httpx.RemoteProtocolError):
        api.request("/v1/games", {"Accept": streams.NDJSON})
    assert "broke off /v1/games" in caplog.text and "Traceback" not in caplog.text


def test_during_an_upgrade_only_the_status_answers(table, api, database):
    execute(database, "UPDATE index_state SET rules_version = -1")
    for path in (f"/v1/games/{table.id}", "/v1/games", "/v1/leaderboard"):
        assert "being upgraded" in api.request(path).json()["detail"]
    assert api.get("/v1/status")["games"] == 1
