"""A player's node: it publishes, serves and follows."""

import asyncio
import logging
import re
from collections.abc import AsyncIterator, Callable, Iterable, Sequence
from contextlib import asynccontextmanager, nullcontext, suppress
from dataclasses import dataclass
from pathlib import Path

import httpx
import uvicorn

from gateways.ipgs import identity
from gateways.ipgs.follower import Follower
from gateways.ipgs.publisher import Publisher
from gateways.ipgs.server import Gateway
from gateways.ipgs.source import Bounds
from gateways.ipgs.store import Store
from gateways.threads import off_loop
from indexer.errors import GameChainError
from indexer.retry import RetryLogger
from indexer.serving import ClientLimits, http_protocol
from wallet import IndexClient, Key, KeyStore
from wallet.client import IndexUnavailable
from wallet.profiles import Directory
from wallet.trust import ipns
from wallet.trust.store import TrustStore

log = logging.getLogger(__name__)

_IDENTITY = "identity"


@dataclass(frozen=True)
class Plan:
    follow: Sequence[str] = ()
    """Each as `PLAYER@URL`."""
    gpg: str | None = None
    other_keys: Sequence[str] = ()
    export: Path | None = None
    seconds: float = 10
    """Between two looks at the index, and at each followed player."""


class Node:
    def __init__(
        self, key: Key, keys: KeyStore, index: IndexClient, notebook: TrustStore, plan: Plan
    ) -> None:
        # Asks for a missing passphrase now, and not at the first record.
        self.name = ipns.name_of(key.secret.public_key.format())
        self._key = key
        self._index = index
        self._plan = plan
        self._store = store = Store(notebook.folder / "tree.sqlite")
        self._followers = [
            Follower(
                *_followed(Directory(keys.folder, lambda: index), one),
                index,
                store,
                notebook,
                Bounds(),
            )
            for one in plan.follow
        ]
        files = self._identity_files([_public_key(keys, one) for one in plan.other_keys])
        self._publisher = Publisher(key, index, store, notebook, {**files})
        self._exported = False

    def run_once(self) -> None:
        """Raises GameChainError if the tree can't be published, or a player can't be followed."""
        failed = [one for one in self._followers if not _Chore(*_visiting(one))()]
        self._publish()
        if failed:
            raise GameChainError(f"the tree is published, but {failed[0].url} was no good")

    @asynccontextmanager
    async def serving(self, host: str, port: int, connections: int) -> AsyncIterator[None]:
        publish = _Chore("can't update the tree", self._publish)
        chores = [publish, *(_Chore(*_visiting(one)) for one in self._followers)]
        config = uvicorn.Config(
            Gateway(self._store, self._key.public).app,
            host,
            port,
            http=http_protocol(ClientLimits(connections)),
            ws="none",
            lifespan="off",
            log_config=None,
            log_level="critical",
            timeout_graceful_shutdown=1,
        )
        server = uvicorn.Server(config)
        server.capture_signals = nullcontext  # type: ignore[assignment, method-assign]
        async with asyncio.TaskGroup() as group:
            tasks = [group.create_task(one.repeat(self._plan.seconds)) for one in chores]
            group.create_task(server.serve())
            while not server.started:
                await asyncio.sleep(0.01)
            try:
                yield
            finally:
                server.should_exit = True
                for task in tasks:
                    task.cancel()

    def _publish(self) -> None:
        try:
            self._exported &= not self._publisher.update()
        finally:
            self._exported &= not self._publisher.renew()
        if self._plan.export and not self._exported:
            # The blocks come first, so that the record never names a tree which is not there.
            _replace(self._plan.export / f"{self.name}.car", self._publisher.archive())
            record = self._store.note("record") or b""
            _replace(self._plan.export / f"{self.name}.ipns-record", [record])
            self._exported = True

    def _identity_files(self, other_keys: list[bytes]) -> dict[str, bytes]:
        if self._plan.gpg is None:
            if other_keys:
                raise GameChainError("--node lists the keys of an identity: give --gpg too")
            return {}
        keys = [self._key.public, *other_keys]
        files = identity.make(self._plan.gpg, keys, self._store.notes(_IDENTITY))
        own = identity.check(files)
        for name, content in reversed(files.items()):
            self._store.save(_IDENTITY, name, content)
        with suppress(IndexUnavailable):
            for key in set(keys) - set(own.members(self._index)):
                mend = f"run `gamechain-wallet profile --gpg {own.fingerprint}` with it"
                log.warning("%s does not belong to the identity yet: %s", key.hex(), mend)
        return files


def notebook_for(key: Key, keys: KeyStore, index: IndexClient) -> TrustStore:
    """A node that has run before starts without its index, and serves what it has."""
    try:
        return TrustStore(keys.folder, key.public, index.status().network)
    except IndexUnavailable:
        books = (TrustStore(keys.folder, key.public, path.name) for path in keys.folder.iterdir())
        if len(used := [one for one in books if one.folder.is_dir()]) == 1:
            return used[0]
        raise


class _Chore:
    """Work that is done again and again."""

    def __init__(self, failure: str, work: Callable[[], None]) -> None:
        self._failure = failure
        self._retries = RetryLogger(failure)
        self._work = work

    def __call__(self) -> bool:
        with self._retries:
            self._work()
        return not self._retries.problem

    async def repeat(self, seconds: float) -> None:
        while True:
            try:
                await off_loop(self)
            except Exception:
                # A stranger's tree must not be able to stop the node, even through a bug of ours.
                log.exception(self._failure)
            await asyncio.sleep(seconds)


def _visiting(follower: Follower) -> tuple[str, Callable[[], None]]:
    return f"can't follow {follower.key.hex()}", follower.visit


def _followed(keys: KeyStore, typed: str) -> tuple[bytes, str]:
    player, _, url = typed.partition("@")
    url = url if "://" in url else f"http://{url}"
    try:
        parts = httpx.URL(url)
        if re.fullmatch(r"[\w.:-]+", parts.host) and parts.scheme in ("http", "https"):
            return _public_key(keys, player), url
    except httpx.InvalidURL:
        pass
    raise GameChainError(
        f"--follow takes PLAYER@URL, such as bob@http://127.0.0.1:7451, not {typed}"
    )


def _public_key(keys: KeyStore, typed: str) -> bytes:
    return ipns.key_in(typed.removeprefix("/ipns/")) or keys.public_key(typed)


def _replace(path: Path, parts: Iterable[bytes]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.tmp")
    with draft.open("wb") as file:
        file.writelines(parts)
    draft.replace(path)
