import signal
import subprocess
import tempfile

import pytest

from regtest.process import free_port
from tests.support.forks import Fork
from tests.support.services import eventually, program


class Gateway:
    def __init__(self, protocol, words, log, api, port):
        self.port, self.api = port or free_port(), api
        self.url = f"ws://127.0.0.1:{self.port}"
        self._words = [protocol, "--port", str(self.port), *map(str, words)]
        self._log = log
        self.start()

    def start(self):
        self.child = Fork("gateway", self._words, self._log)
        eventually(lambda: "gateway on" in self.log or not self.child.process.is_alive())
        assert "gateway on" in self.log, self.log

    @property
    def log(self):
        return self._log.read_text()

    def pass_time(self, seconds):
        self.child.pass_time(seconds)

    def crash(self):
        self.child.stop(signal.SIGKILL)
        assert "Traceback" not in self.log, self.log
        self.start()

    def ended(self, id, edition=3):
        """The game in the index, once it is finished."""

        def look():
            game = self.api.request(f"/v1/games/{id}").json()
            return game["status"] == "finished" and game

        game = eventually(look)
        assert (game["auth"], game["ranked"], game["rated"]) == ("transaction", False, False)
        assert game["conditions"]["host-holds-keys"] is True
        assert game["conditions"].get("rules-edition", 1) == edition
        return game


@pytest.fixture
def treasury(wallet_of, worker):
    return wallet_of("gateway", coins=20)


@pytest.fixture
def gateway(treasury, api, tmp_path):
    started = []

    def start(protocol, *words, port=None):
        started.append(Gateway(protocol, words, tmp_path / f"{len(started)}.log", api, port))
        return started[-1]

    yield start
    for one, code in [(one, one.child.stop()) for one in started]:
        assert code == 0 and "Traceback" not in one.log, one.log


@pytest.fixture
def mistake(tmp_path):
    """The one line with which the command refuses to start."""

    def run(*words):
        child = Fork("gateway", [*map(str, words)], log := tmp_path / "mistake.log")
        child.process.join(60)
        assert child.stop() > 0
        [line] = log.read_text().splitlines()
        assert line.startswith("gamechain-gateway: ")
        return line

    return run


@pytest.fixture
def keyring(monkeypatch):
    """gpg's home, under a path that is short enough for its agent's socket."""
    with tempfile.TemporaryDirectory() as home:
        monkeypatch.setenv("GNUPGHOME", home)
        yield home
        subprocess.run([program("gpgconf"), "--homedir", home, "--kill", "gpg-agent"], check=True)
