"""Node, database, worker and API, started and stopped as one."""

import os
import secrets
import shlex
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Self

from filelock import FileLock, Timeout

from indexer import settings
from indexer.errors import GameChainError
from regtest.faucet import Faucet
from regtest.node import LocalNode
from regtest.postgres import LocalPostgres
from regtest.process import HOST, Child, free_port, python_module, stop_orphans
from wallet.funds.files import write_private
from wallet.terminal.web import SECRET as WEB_SECRET

OVERRIDING = (
    *(settings.RPC_URL, settings.RPC_COOKIE, settings.CHAIN, settings.DATADIR),
    *(settings.DATABASE_URL, settings.API_URL, settings.WALLET_DIR),
)
"""The settings that override those of a regtest folder, if the environment has them."""

_MARK = ".gamechain-regtest"
_SERVICES = ("bitcoind", "postgres", "worker", "api", "page-alice", "page-bob")


class Stack:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.node = LocalNode(folder)
        self.postgres = LocalPostgres(folder)
        self.env: dict[str, str] = {}
        self.children: dict[str, Child] = {}
        self._exits = ExitStack()

    def __enter__(self) -> Self:
        self._exits.enter_context(_sole_use(self.folder))
        self._exits.callback((self.folder / "env").unlink, missing_ok=True)
        return self

    def __exit__(self, *_: object) -> None:
        self._exits.close()

    def start_bare(self) -> None:
        """The node and the database."""
        self._exits.callback(self.node.stop)
        self.node.start()
        self._exits.callback(self.postgres.stop)
        self.postgres.start()
        assert self.node.child and self.postgres.child
        self.children |= {"bitcoind": self.node.child, "postgres": self.postgres.child}
        self.env |= self.node.env | {
            settings.DATABASE_URL: self.postgres.create_database(),
            settings.WALLET_DIR: str(settings.regtest_wallet_dir(self.folder)),
            settings.REGTEST_DIR: str(self.folder),
        }

    def start(self, port: int) -> None:
        """Everything, on a chain whose faucet can pay."""
        self.start_bare()
        faucet = Faucet(self.node.rpc, self.folder)
        if self.node.rpc.call("getblockcount") == 0:
            faucet.fill()
        self.env[settings.API_URL] = url = f"http://{HOST}:{port}"
        self._spawn("worker", "indexer", "run")
        api = self._spawn("api", "api", "--relay", "--port", str(port))
        api.wait_for_http(f"{url}/readyz", 3600, self.check)

    def serve_pages(self, *names: str) -> dict[str, str]:
        """Start the page of each of these keys, and give its link."""
        links = {}
        for name in names:
            # By the environment, which other users can't read, and not by an argument or the log.
            port, secret = free_port(), secrets.token_urlsafe(24)
            words = "wallet", "web", "--as", name, "--port", str(port)
            self._spawn(f"page-{name}", *words, **{WEB_SECRET: secret})
            links[name] = f"http://{HOST}:{port}/{secret}/"
        for name, link in links.items():
            self.children[f"page-{name}"].wait_for_http(link, check=self.check)
        return links

    def publish(self) -> None:
        """Write the `env` file, from which other terminals take their settings."""
        lines = (f"{name}={shlex.quote(value)}\n" for name, value in self.env.items())
        write_private(self.folder / "env", "".join(lines), replace=True)

    def check(self) -> None:
        """Raises if a child has stopped."""
        for child in self.children.values():
            child.check()

    def _spawn(self, name: str, *arguments: str, **more: str) -> Child:
        inherited = {key: value for key, value in os.environ.items() if key not in OVERRIDING}
        child = Child(name, self.folder, python_module(*arguments), env=inherited | self.env | more)
        self.children[name] = child
        self._exits.callback(child.stop)
        return child


def reset(folder: Path) -> None:
    """Delete the chain and the index. Keys stay."""
    if not (folder / _MARK).exists():
        raise GameChainError(f"{folder} is not a regtest folder: there is nothing to reset")
    with _sole_use(folder):
        LocalPostgres(folder).delete()
        # A new chain begins with the same coins, so a journal would send old moves on it.
        journals = settings.regtest_wallet_dir(folder) / "regtest"
        for part in (folder / "node", folder / "faucet", journals):
            if part.exists():
                shutil.rmtree(part)
        for name in _SERVICES:
            (folder / f"{name}.log").unlink(missing_ok=True)


@contextmanager
def _sole_use(folder: Path) -> Iterator[None]:
    folder.mkdir(parents=True, exist_ok=True)
    if not (folder / _MARK).exists():
        for name in ("env", "node", "postgres", "faucet"):
            if (folder / name).exists():
                raise GameChainError(f"{folder} holds a {name!r} of its own: choose another --dir")
        (folder / _MARK).touch()
    try:
        lock = FileLock(folder / ".up.lock").acquire(blocking=False)
    except Timeout:
        raise GameChainError(
            f"`gamechain-regtest up` is running in {folder}: stop it, or choose another --dir"
        ) from None
    with lock:
        (folder / "env").unlink(missing_ok=True)
        stop_orphans(folder, reversed(_SERVICES))
        yield
