import json
import os
import re
import signal
import socket
import subprocess

import httpx
import psutil
import pytest

from indexer import settings
from regtest import cli
from tests.support.data import example
from tests.support.services import BIN, eventually, fails, run_python, succeeds
from tests.support.up import Up, clean_up


@pytest.fixture
def folder(tmp_path):
    path = tmp_path / "a folder's name"
    yield path
    clean_up(path)


def fits(shown, real):
    """Whether abridged output is true. An ellipsis stands for the rest of a string or a list."""
    if isinstance(shown, dict):
        return all(fits(value, real[name]) for name, value in shown.items())
    if isinstance(shown, list):
        whole = "…" in shown or len(shown) == len(real)
        return whole and all(a == "…" or fits(a, b) for a, b in zip(shown, real, strict=False))
    return isinstance(real, str) if isinstance(shown, str) and "…" in shown else shown == real


def run_the_examples_of_the_docs(up, monkeypatch):
    monkeypatch.setenv(settings.REGTEST_DIR, str(up.folder))
    monkeypatch.setenv("PATH", f"{BIN}:{os.environ['PATH']}")

    def shell(page, first_line):
        script = example(page, first_line).replace(
            "http://127.0.0.1:8000", up.env[settings.API_URL]
        )
        script = script.replace("source .venv/bin/activate\n", "")
        done = subprocess.run(
            ["bash", "-eo", "pipefail", "-c", script],
            capture_output=True,
            text=True,
            cwd=up.folder.parent,
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    printed = shell("README.md", "source .venv")
    assert fits(json.loads(example("README.md", "{")), json.loads(printed.splitlines()[-1]))
    shell("docs/guides/play.md", "gamechain-wallet key carol")
    assert "Sent ACC" in shell("docs/guides/play.md", "id=")
    assert "Sent TMT" in shell("docs/guides/play.md", "offer=")
    (up.folder.parent / "bot.py").write_text(example("docs/guides/bot.md", "# bot.py"))
    assert shell("docs/guides/bot.md", "id=").count("sees the game finished") == 2
    assert '[Result "0-1"]' in shell("docs/api.md", "curl")
    assert shell("docs/proofs.md", "id=").count(" holds: ") == 2
    assert run_python(example("docs/library.md", "from wallet")) == "TMT\nout-of-turn\n"


@pytest.mark.timeout(600)
def test_the_demo_prints_commands_that_work_in_a_second_terminal(folder, monkeypatch):
    nowhere = "http://127.0.0.1:1"
    profile = {
        settings.WALLET_DIR: str(folder.with_name("my keys")),
        settings.REGTEST_DIR: str(folder.with_name("my chain")),
        settings.DATADIR: str(folder.with_name("my node")),
        settings.RPC_COOKIE: str(folder.with_name("my cookie")),
        settings.DATABASE_URL: "postgresql://127.0.0.1:1/mine",
        settings.CHAIN: "signet",
        settings.KEY: "me",
    } | dict.fromkeys([settings.RPC_URL, settings.API_URL, "http_proxy"], nowhere)
    with monkeypatch.context() as first_terminal:
        for name, value in profile.items():
            first_terminal.setenv(name, value)
        started = Up(folder, "--demo", "--port", "0", "--mine-every", "0.5")
    with started as up:
        script = "\n".join(line for line in up.output.splitlines() if line.startswith("  "))
        fresh = {"PATH": os.defpath, "HOME": str(folder.parent)} | profile
        pasted = subprocess.run(["bash", "-ec", script], env=fresh, capture_output=True, text=True)
        assert pasted.returncode == 0, pasted.stderr
        assert "Moves (2): B2 A1\nalice to move." in pasted.stdout
        finished = up.get("/v1/games?status=finished").json()["items"]
        assert {game["game"] for game in finished} == {"tic-tac-toe", "chess", "go", "dice"}
        for path in ("/", "/static/explorer.js", "/docs"):
            assert up.get(path).text
        links = re.findall(r"^Play as \w+: +(\S+)$", up.output, re.MULTILINE)
        pages = [httpx.get(link, trust_env=False).raise_for_status().text for link in links]
        assert [("e2e4" in page, "Bob (m" in page or "Bob (n" in page) for page in pages] == [
            (True, True),
            (False, True),
        ]
        # Each is a Python of its own, which is slow. `make test-wheel` runs them, and so CI does.
        if "TEST_BIN" in os.environ:
            run_the_examples_of_the_docs(up, monkeypatch)
        secret = links[0].split("/")[3]
        assert not [log for log in folder.glob("*.log") if secret in log.read_text()]
        assert up.get("/v1/fee-rate").json()["network"] == "regtest"
        height = up.get("/v1/status").json()["height"]
        eventually(lambda: up.get("/v1/status").json()["height"] > height + 1)
        sockets = [
            one for child in up.children if child.is_running() for one in child.net_connections()
        ]
        assert {one.laddr.ip for one in sockets if one.status == psutil.CONN_LISTEN} == {
            "127.0.0.1"
        }
        assert "is running in" in fails("regtest", "up", "--dir", folder)
        assert "is running in" in fails("regtest", "reset", "--dir", folder)
        assert (folder / "env").exists()
        assert up.stop(signal.SIGINT) == 0
    assert (up.survivors(), (folder / "env").exists()) == ([], False)


def test_state_survives_a_kill_and_reset_keeps_only_the_keys(folder, monkeypatch):
    monkeypatch.setenv(settings.REGTEST_DIR, str(folder))
    words = "--port", "0", "--mine-every", "0"
    with Up(folder, *words) as killed:
        key = succeeds("wallet", "key", "ann")
        succeeds("regtest", "fund", "ann")
        succeeds("wallet", "new", "patience", "--solo")
        assert succeeds("regtest", "mine", 2) == "Height 123\n"
        killed.stop(signal.SIGKILL)
    assert killed.survivors()
    with Up(folder, *words) as up:
        status = up.get("/v1/status").json()
        assert (status["height"], status["games"], killed.survivors()) == (123, 1, [])
    assert "start `gamechain-regtest up`" in fails("regtest", "mine")
    succeeds("regtest", "reset")
    with Up(folder, "--bare") as up:
        assert settings.API_URL not in up.env
        assert succeeds("wallet", "key", "ann") == key
        assert succeeds("regtest", "mine", "--dir", folder) == "Height 1\n"
        succeeds("indexer", "sync")
        assert "0 games and 0 messages to height 1" in succeeds("indexer", "verify")


def test_up_ends_when_a_child_does(folder):
    with Up(folder, "--bare") as up:
        os.kill(int((folder / "bitcoind.pid").read_text().split()[0]), signal.SIGKILL)
        assert up.process.wait(60) == 1
    assert "bitcoind has stopped" in up.output and up.survivors() == []


def test_a_taken_port(folder, database, monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        told = fails("regtest", "up", "--dir", folder, "--port", port)
        assert told == f"port {port} is taken: choose another --port"
        assert "can't listen" in fails("api", "--port", port, "--database-url", database)
        monkeypatch.setattr(cli, "DEFAULT_PORT", port)
        assert cli._api_port(None) != port


def test_somebody_elses_folder_is_left_alone(tmp_path):
    (tmp_path / "node").mkdir()
    assert "not a regtest folder" in fails("regtest", "reset", "--dir", tmp_path)
    assert "choose another --dir" in fails("regtest", "up", "--dir", tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["node"]


def test_the_regtest_cookie_is_never_sent_to_another_node(tmp_path, monkeypatch):
    settings.regtest_dir().mkdir()
    lines = f"{settings.RPC_URL}=http://127.0.0.1:1\n{settings.RPC_COOKIE}='/a b'\n"
    (settings.regtest_dir() / "env").write_text(lines)
    assert [*map(str, settings.node_access())] == ["http://127.0.0.1:1", "/a b"]
    monkeypatch.setenv(settings.RPC_URL, "http://127.0.0.1:2")
    assert settings.node_access() == ("http://127.0.0.1:2", None)
    assert settings.node_access("http://127.0.0.1:3")[0] == "http://127.0.0.1:3"
