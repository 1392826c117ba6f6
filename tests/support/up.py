"""`gamechain-regtest up`, as a user runs it."""

import signal
import subprocess

import psutil

from indexer import settings
from regtest.postgres import LocalPostgres
from tests.support.services import BIN, eventually, plain_client


class Up:
    def __init__(self, folder, *words, program=BIN / "gamechain-regtest"):
        self.folder, self._output = folder, folder.with_name(folder.name + ".output")
        with self._output.open("w") as file:
            command = [program, "up", "--dir", folder, *words]
            self.process = subprocess.Popen(command, stdout=file, stderr=file)
        self.children = []

    def __enter__(self):
        eventually(lambda: "Ctrl-C stops it" in self.output or self.process.poll() is not None, 200)
        assert self.process.poll() is None, self.output
        self.env = settings.read_env_file(self.folder)
        self.children = psutil.Process(self.process.pid).children(recursive=True)
        return self

    def __exit__(self, *_):
        self.stop()

    @property
    def output(self):
        return self._output.read_text()

    def get(self, path):
        with plain_client(self.env[settings.API_URL]) as http:
            return http.get(path).raise_for_status()

    def stop(self, how=signal.SIGTERM):
        self.process.send_signal(how)
        return self.process.wait(120)

    def survivors(self):
        alive = (child for child in self.children if child.is_running())
        return [child for child in alive if child.status() != psutil.STATUS_ZOMBIE]


def clean_up(folder):
    LocalPostgres(folder).delete()
