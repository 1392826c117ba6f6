"""A real PgBouncer in front of one of the test's databases."""

import os
import shutil
import signal
import tempfile
from pathlib import Path

import psycopg
from psycopg.conninfo import conninfo_to_dict

from regtest.process import HOST, Child, free_port
from tests.support.services import program


class Pooler:
    """`settings` are PgBouncer's own."""

    def __init__(self, database_url, folder, mode="transaction", **settings):
        to, port = conninfo_to_dict(database_url), free_port()
        # As root it runs as nobody, who can't enter the test's folder.
        self._home = Path(tempfile.mkdtemp(prefix="gamechain-pooler-"))
        self._home.chmod(0o755)
        target = " ".join(f"{name}={value}" for name, value in to.items())
        settings = {"default_pool_size": 3, "pool_mode": mode, "auth_type": "any", **settings}
        settings |= {"listen_addr": HOST, "listen_port": port, "unix_socket_dir": ""}
        lines = ["[databases]", f"pooled = {target}", "[pgbouncer]"]
        lines += [f"{name} = {value}" for name, value in settings.items()]
        ini = self._home / "pgbouncer.ini"
        ini.write_text("\n".join(lines) + "\n")
        ini.chmod(0o644)
        user = ["-u", "nobody"] if os.geteuid() == 0 else []
        self.url = f"postgresql://{to['user']}@{HOST}:{port}/pooled"
        self._child = Child("pgbouncer", folder, [program("pgbouncer"), *user, ini], signal.SIGKILL)
        self._child.wait_until(self._ready)

    def _ready(self):
        try:
            psycopg.connect(self.url).close()
        except psycopg.OperationalError:
            return False
        return True

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._child.stop()
        shutil.rmtree(self._home)
