import signal
import subprocess
import tempfile

import pytest

from regtest.process import Child, free_port
from tests.support.services import BIN, eventually, program


class Gateway:
    def __init__(self, protocol, words, folder, api, port):
        self.port, self.api = port or free_port(), api
        self.url = f"ws://127.0.0.1:{self.port}"
        self._command = [BIN / "gamechain-gateway", protocol, "--port", str(self.port), *words]
        self._folder = folder
        folder.mkdir()
        self.start()

    def start(self):
        (self._folder / "gateway.log").unlink(missing_ok=True)
        self.child = Child("gateway", self._folder, self._command)
        self.child.wait_until(lambda: "gateway on" in self.log)

    @property
    def log(self):
        return self.child.log.read_text()

    def crash(self):
        self.child.stop(signal.SIGKILL)
        assert "Traceback" not in self.log, self.log
        self.start()

    def ended(self, id, edition=2):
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
        started.append(
            Gateway(
                protocol, list(map(str, words)), tmp_path / f"gateway {len(started)}", api, port
            )
        )
        return started[-1]

    yield start
    for one in started:
        one.child.stop()
        assert one.child.process.returncode == 0 and "Traceback" not in one.log, one.log


@pytest.fixture
def keyring(monkeypatch):
    """gpg's home, under a path that is short enough for its agent's socket."""
    with tempfile.TemporaryDirectory() as home:
        monkeypatch.setenv("GNUPGHOME", home)
        yield home
        subprocess.run([program("gpgconf"), "--homedir", home, "--kill", "gpg-agent"], check=True)
