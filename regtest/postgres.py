"""A private Postgres on loopback, from the machine's programs or from conda-forge's."""

import os
import pwd
import re
import secrets
import shutil
import signal
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import psycopg
from platformdirs import site_cache_path, user_cache_path
from psycopg import sql

from indexer.errors import GameChainError
from indexer.settings import expand, lookup
from regtest import conda
from regtest.process import HOST, Child, cause_of_failure, free_port, python_module

USER = "gamechain"
SETTING = "GAMECHAIN_POSTGRES"
OLDEST, FETCHED = 15, 16
"""The major versions for a new database: the oldest that is used, and the one that is fetched."""

# Where Debian, the RPMs of postgresql.org and Homebrew keep the server, off the PATH.
_FOLDERS = ("usr/lib/postgresql/*/bin", "usr/pgsql-*/bin", "opt/homebrew/opt/postgresql@*/bin")
_ROOT_PREFIX = "gamechain-postgres-"


class LocalPostgres:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.port = free_port()
        self.child: Child | None = None
        self._home = folder / "postgres"
        self._as_root = os.geteuid() == 0
        self._programs: Path | None = None

    @property
    def data(self) -> Path:
        return self._home.resolve() / "cluster/data"

    def url(self, database: str = USER) -> str:
        password = (self._home / "cluster/password").read_text()
        return f"postgresql://{USER}:{password}@{HOST}:{self.port}/{database}"

    def start(self, *settings: str) -> None:
        """`settings` are `name=value`."""
        self.prepare()
        self._programs = None
        if not self.data.exists():
            self._initialise()
        fixed = (f"listen_addresses={HOST}", f"port={self.port}", "unix_socket_directories=")
        options = [word for setting in (*fixed, *settings) for word in ("-c", setting)]
        command = [self._program("postgres"), "-D", str(self.data), *options]
        # SIGINT is Postgres's fast shutdown. SIGTERM would wait for every client to leave.
        self.child = Child("postgres", self.folder, command, signal.SIGINT, **_as_server_user())
        self.child.wait_until(self._ready)

    def stop(self) -> None:
        if self.child:
            self.child.stop()

    def create_database(self, name: str = USER) -> str:
        """Its URL. A database that exists is left as it is."""
        with psycopg.connect(self.url("postgres"), autocommit=True) as admin:
            if not admin.execute("SELECT 1 FROM pg_database WHERE datname = %s", [name]).fetchone():
                admin.execute(sql.SQL("CREATE DATABASE {}").format(sql.Identifier(name)))
        return self.url(name)

    def delete(self) -> None:
        if self._home.is_symlink():
            if self._is_own(outside := self._home.resolve()):
                shutil.rmtree(outside)
            self._home.unlink()
        elif self._home.exists():
            shutil.rmtree(self._home)

    def run(self, program: str, *arguments: str) -> str:
        """Run one of Postgres's programs as the server's user."""
        command = [self._program(program), *arguments]
        done = subprocess.run(command, capture_output=True, check=False, **_as_server_user())
        if done.returncode:
            cause = " ".join(done.stderr.decode(errors="replace").split())
            raise GameChainError(f"{program} failed: {cause}")
        return str(done.stdout.decode())

    def prepare(self) -> None:
        """Make the folder that holds the data."""
        self.folder.mkdir(parents=True, exist_ok=True)
        if self._home.is_symlink() and not self._is_own(self._home.resolve()):
            self._home.unlink()
        if self._as_root and not self._home.exists():
            # Postgres refuses to run as root, and no other user may enter root's home. So the
            # data lives in a folder that `nobody` can reach, behind a link.
            outside = Path(tempfile.mkdtemp(prefix=_ROOT_PREFIX, dir="/var/tmp"))
            outside.chmod(0o755)
            self._home.symlink_to(outside)
        cluster = self._home / "cluster"
        cluster.mkdir(mode=0o700, parents=True, exist_ok=True)
        self._chown(cluster)

    def _initialise(self) -> None:
        password, draft = self.data.with_name("password"), self.data.with_name("draft")
        password.unlink(missing_ok=True)
        with password.open("x") as file:
            file.write(secrets.token_hex(16))
        self._chown(password)
        shutil.rmtree(draft, ignore_errors=True)
        self.run(
            "initdb",
            *("--pgdata", str(draft), "--username", USER, "--pwfile", str(password)),
            *("--auth", "scram-sha-256", "--encoding", "UTF8", "--no-locale", "--no-sync"),
        )
        draft.rename(self.data)

    def _is_own(self, outside: Path) -> bool:
        """/var/tmp is cleaned now and then, after which anyone could take the folder's name."""
        named = outside.name.startswith(_ROOT_PREFIX)
        return named and outside.is_dir() and outside.stat().st_uid == os.geteuid()

    def _program(self, name: str) -> str:
        if not self._programs:
            made_by = self.data / "PG_VERSION"
            self._programs = find_programs(_major(made_by) if made_by.exists() else None)
        return str(self._programs / name)

    def _chown(self, path: Path) -> None:
        if self._as_root:
            nobody = pwd.getpwnam("nobody")
            os.chown(path, nobody.pw_uid, nobody.pw_gid, follow_symlinks=False)

    def _ready(self) -> bool:
        try:
            psycopg.connect(self.url("postgres"), connect_timeout=2).close()
        except psycopg.OperationalError:
            return False
        return True


def find_programs(major: int | None = None) -> Path:
    """The folder of a server's programs. Data opens only in the major version that made it."""
    if chosen := lookup(SETTING):
        return _chosen(chosen, major)
    for folder in _installed():
        found = _server_version(folder)
        if found and (found == major if major else found >= OLDEST):
            return folder
    return _fetched(major or FETCHED)


def _chosen(setting: str, major: int | None) -> Path:
    path = expand(setting)
    program = shutil.which(path / "postgres" if path.is_dir() else path)
    folder = Path(program).resolve().parent if program else None
    if not (folder and (found := _server_version(folder))):
        who = " that the user `nobody` can run" if os.geteuid() == 0 else ""
        raise GameChainError(
            f"{SETTING} is {setting}, which is not a Postgres server{who}: "
            "set it to the folder that holds `postgres` and `initdb`"
        )
    if major and found != major:
        raise GameChainError(
            f"{SETTING} is Postgres {found}, but Postgres {major} made the regtest database: "
            "unset it, or choose another --dir"
        )
    return folder


def _installed() -> list[Path]:
    """The PATH's first, then the newest."""
    on_path = (shutil.which("postgres", path=folder) for folder in os.get_exec_path())
    others = (folder for pattern in _FOLDERS for folder in Path("/").glob(pattern))
    return [*(Path(one).resolve().parent for one in on_path if one), *sorted(others, reverse=True)]


def _server_version(folder: Path) -> int | None:
    """None if the folder has only the clients, or a server that its user can't run."""
    if not os.access(folder / "initdb", os.X_OK):
        return None
    try:
        command = [str(folder / "postgres"), "--version"]
        said = subprocess.run(command, capture_output=True, check=False, **_as_server_user()).stdout
    except OSError:
        return None
    found = re.search(rb"\(PostgreSQL\) (\d+)", said)
    return int(found[1]) if found else None


def _major(version_file: Path) -> int:
    try:
        return int(version_file.read_text())
    except ValueError:
        raise GameChainError(f"{version_file} is damaged: reset the regtest folder") from None


def _cache() -> Path:
    # The server does not run as root, and so can't enter root's home.
    return (site_cache_path if os.geteuid() == 0 else user_cache_path)("gamechain")


def _fetched(major: int) -> Path:
    home = _cache() / f"postgres-{major}"
    mend = f"install Postgres {major}, and set {SETTING} to its folder of programs"
    if not (home / conda.COMPLETE).exists():
        print(f"Fetching Postgres {major} from conda-forge into {home} (once)", file=sys.stderr)
        command = python_module(conda.__name__, str(home), f"postgresql {major}.*")
        done = subprocess.run(command, capture_output=True, text=True, check=False)
        if done.returncode:
            raise GameChainError(f"can't fetch Postgres ({cause_of_failure(done)}): {mend}")
    if _server_version(home / "bin") != major:
        raise GameChainError(f"the Postgres in {home} does not run: delete that folder, or {mend}")
    return home / "bin"


def _as_server_user() -> dict[str, Any]:
    # libpq's variables, such as PGDATA and PGPORT, are for the user's other databases.
    options: dict[str, Any] = {"cwd": "/", "env": {"LC_ALL": "C", "PATH": os.defpath}}
    if os.geteuid() == 0:
        nobody = pwd.getpwnam("nobody")
        options |= {"user": nobody.pw_uid, "group": nobody.pw_gid, "extra_groups": []}
    return options
