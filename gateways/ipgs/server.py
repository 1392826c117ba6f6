"""The IPGS server: it publishes a player's tree, serves it over HTTP, and follows other players."""

import asyncio
import ipaddress
import logging
import re
from collections.abc import AsyncIterator, Callable, Iterable, Sequence
from contextlib import asynccontextmanager, nullcontext, suppress
from dataclasses import dataclass
from hashlib import sha256
from itertools import chain
from pathlib import Path

import httpx
import uvicorn
from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.middleware import Middleware
from starlette.middleware.cors import CORSMiddleware
from starlette.requests import Request
from starlette.responses import JSONResponse, PlainTextResponse, Response, StreamingResponse
from starlette.routing import Route

from gateways.ipgs import identity, ipfs
from gateways.ipgs.follower import FetchLimits, Follower
from gateways.ipgs.formats import MAX_EVIDENCE
from gateways.ipgs.publisher import Publisher
from gateways.ipgs.store import Store
from gateways.threads import off_loop
from indexer.errors import GameChainError
from indexer.records import car
from indexer.records.replay import BadRecord
from indexer.retry import RetryLogger
from indexer.serving import ClientLimits, http_protocol
from indexer.text import as_text
from wallet import IndexClient, Key, KeyStore
from wallet.client import IndexUnavailable
from wallet.profiles import Directory
from wallet.trust import ipns
from wallet.trust.store import TrustStore

log = logging.getLogger(__name__)

_IDENTITY = "identity"

_FORMATS = {"raw": ipfs.RAW_TYPE, "car": car.MEDIA_TYPE, "ipns-record": ipfs.RECORD_TYPE}
_PROBE = bytes([1, 0x55, 0, 0])
"""The empty block, by which a client asks whether this is a gateway."""
_FOR_EVER, _FOR_NOW = "public, max-age=29030400, immutable", f"public, max-age={ipfs.TTL_SECONDS}"


@dataclass(frozen=True)
class IpgsOptions:
    follow: Sequence[str] = ()
    """Each as `PLAYER@URL`."""
    gpg: str | None = None
    other_keys: Sequence[str] = ()
    export: Path | None = None
    seconds: float = 10
    """Between two looks at the index, and at each followed player."""


class IpgsServer:
    def __init__(
        self,
        key: Key,
        keys: KeyStore,
        index: IndexClient,
        trust_store: TrustStore,
        options: IpgsOptions,
    ) -> None:
        # Asks for a missing passphrase now, and not at the first record.
        self.name = ipns.name_of(key.secret.public_key.format())
        self._key = key
        self._index = index
        self._options = options
        self._store = store = Store(trust_store.folder / "tree.sqlite")
        players = Directory(keys.folder, lambda: index)
        self._followers = [
            Follower(*_parse_follow(players, one), index, store, trust_store, FetchLimits())
            for one in options.follow
        ]
        files = self._identity_files([_public_key(keys, one) for one in options.other_keys])
        self._publisher = Publisher(key, index, store, trust_store, {**files})
        self._exported = False

    def run_once(self) -> None:
        """Raises GameChainError if the tree can't be published, or a player can't be followed."""
        failed = [one for one in self._followers if not _follow_job(one)()]
        self._publish()
        if failed:
            raise GameChainError(f"the tree is published, but {failed[0].url} was no good")

    @asynccontextmanager
    async def serving(self, host: str, port: int, connections: int) -> AsyncIterator[None]:
        publish = _Job("can't update the tree", self._publish)
        jobs = [publish, *map(_follow_job, self._followers)]
        config = uvicorn.Config(
            HttpGateway(self._store, self._key.public).app,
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
            tasks = [group.create_task(one.repeat(self._options.seconds)) for one in jobs]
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
        if self._options.export and not self._exported:
            # The blocks come first, so that the record never names a tree which is not there.
            _write_atomically(self._options.export / f"{self.name}.car", self._publisher.archive())
            record = self._store.note("record") or b""
            _write_atomically(self._options.export / f"{self.name}.ipns-record", [record])
            self._exported = True

    def _identity_files(self, other_keys: list[bytes]) -> dict[str, bytes]:
        if self._options.gpg is None:
            if other_keys:
                raise GameChainError("--node lists the keys of an identity: give --gpg too")
            return {}
        keys = [self._key.public, *other_keys]
        files = identity.make(self._options.gpg, keys, self._store.notes(_IDENTITY))
        own = identity.check(files)
        for name, content in reversed(files.items()):
            self._store.save(_IDENTITY, name, content)
        with suppress(IndexUnavailable):
            for key in set(keys) - set(own.members(self._index)):
                mend = f"run `gamechain-wallet profile --gpg {own.fingerprint}` with it"
                log.warning("%s does not belong to the identity yet: %s", key.hex(), mend)
        return files


def open_trust_store(key: Key, keys: KeyStore, index: IndexClient) -> TrustStore:
    """A server that has run before can start without its index, and serves what it has."""
    try:
        return TrustStore(keys.folder, key.public, index.status().network)
    except IndexUnavailable:
        stores = (TrustStore(keys.folder, key.public, path.name) for path in keys.folder.iterdir())
        if len(used := [one for one in stores if one.folder.is_dir()]) == 1:
            return used[0]
        raise


class _Job:
    """Work that is repeated. A failure is logged once, and the work is tried again."""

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


def _follow_job(follower: Follower) -> _Job:
    return _Job(f"can't follow {follower.key.hex()}", follower.visit)


def _parse_follow(keys: KeyStore, typed: str) -> tuple[bytes, str]:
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


def _write_atomically(path: Path, parts: Iterable[bytes]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.tmp")
    with draft.open("wb") as file:
        file.writelines(parts)
    draft.replace(path)


# HTTP


class HttpGateway:
    """The tree and its record, by IPFS's trustless gateway and delegated routing."""

    def __init__(self, store: Store, key: bytes) -> None:
        self._store = store
        self._key = key
        routes = [
            Route("/ipfs/{path:path}", self._ipfs),
            Route("/ipns/{path:path}", self._ipns),
            Route("/routing/v1/ipns/{name}", self._routed_record),
            Route("/routing/v1/providers/{cid}", self._providers),
            Route("/routing/v1/peers/{name}", self._peers),
        ]
        cors = Middleware(CORSMiddleware, allow_origins=["*"], allow_headers=["*"])
        self.app = Starlette(routes=routes, middleware=[cors])
        self.app.add_exception_handler(GameChainError, _error_response)

    def _ipfs(self, request: Request) -> Response:
        root, *path = request.path_params["path"].split("/")
        return self._content(request, _cid(root), path, _FOR_EVER)

    def _ipns(self, request: Request) -> Response:
        name, *path = request.path_params["path"].split("/")
        raw = self._record(name)
        if _format(request) == "ipns-record":
            return _answer(request, raw, ipfs.RECORD_TYPE, _FOR_NOW)
        return self._content(request, ipfs.read_record(self._key, raw).root, path, _FOR_NOW)

    def _routed_record(self, request: Request) -> Response:
        raw = self._record(request.path_params["name"])
        return _answer(request, raw, ipfs.RECORD_TYPE, _FOR_NOW)

    def _providers(self, request: Request) -> Response:
        try:
            self._block(_cid(request.path_params["cid"]))
        except BadRecord:
            return JSONResponse({"Providers": []})
        return JSONResponse({"Providers": [self._peer(request)]})

    def _peers(self, request: Request) -> Response:
        own = ipns.key_in(request.path_params["name"]) == self._key
        return JSONResponse({"Peers": [self._peer(request)] if own else []})

    def _peer(self, request: Request) -> dict[str, object]:
        """This node, at the address by which the client has reached it."""
        try:
            url = request.url
            host, port = url.hostname, url.port or (443 if url.is_secure else 80)
        except ValueError:
            raise HTTPException(400, "the Host header is no address") from None
        try:
            family = f"ip{ipaddress.ip_address(host or '').version}"
        except ValueError:
            family = "dns"
        return {
            "Schema": "peer",
            "ID": ipns.peer_id(self._key),
            "Addrs": [f"/{family}/{host}/tcp/{port}/{url.scheme}"],
            "Protocols": ["transport-ipfs-gateway-http"],
        }

    def _record(self, name: str) -> bytes:
        raw = self._store.note("record") if ipns.key_in(name) == self._key else None
        if raw is None:
            raise HTTPException(404, f"this node publishes only {ipns.name_of(self._key)}")
        return raw

    def _block(self, cid: bytes) -> bytes:
        return b"" if cid == _PROBE else self._store.block(cid)

    def _content(self, request: Request, root: bytes, path: list[str], cache: str) -> Response:
        cids = [root]
        for name in filter(None, path):
            if (cid := ipfs.read_folder(self._block, cids[-1]).get(name)) is None:
                raise HTTPException(404, "there is no such file")
            cids.append(cid)
        wanted, cid = _format(request), cids[-1]
        block, folder = self._block(cid), ipfs.is_folder(self._block, cid)
        if wanted == "raw":
            return _answer(request, block, ipfs.RAW_TYPE, cache)
        if wanted == "car":
            return self._archive(request, cids, folder, cache)
        if wanted:
            raise HTTPException(400, "the format of content is raw or car")
        if folder:
            content = "".join(f"{name}\n" for name in ipfs.read_folder(self._block, cid)).encode()
        else:
            content = ipfs.read_file(self._block, cid, 8 * MAX_EVIDENCE)
        # Never a type that a browser would run: a move's data is anyone's text.
        binary = as_text(content) is None
        return _answer(
            request, content, "application/octet-stream" if binary else "text/plain", cache
        )

    def _archive(self, request: Request, cids: list[bytes], folder: bool, cache: str) -> Response:
        scope = request.query_params.get("dag-scope", "all")
        if scope not in ("block", "entity", "all"):
            raise HTTPException(400, "dag-scope is block, entity or all")
        deep = scope == "all" or (scope == "entity" and not folder)
        shallow = ((cid, self._block(cid)) for cid in (cids[:-1] if deep else cids))
        blocks = chain(shallow, ipfs.walk(self._block, cids[-1:] if deep else []))
        media_type = f"{car.MEDIA_TYPE}; version=1; order=dfs; dups=n"
        headers = _headers(b"".join(cids) + scope.encode(), media_type, cache)
        if request.method == "HEAD" or _is_cached(request, headers):
            return StreamingResponse((), 304 if _is_cached(request, headers) else 200, headers)
        return StreamingResponse(car.write(cids[0], blocks), headers=headers)


def _cid(text: str) -> bytes:
    cid = ipns.from_multibase(text)
    if not (ipfs.is_cid(cid) or cid == _PROBE):
        known = cid.startswith(b"\x01") or text.startswith("Qm")
        raise BadRecord("this node has no such block") if known else HTTPException(400, "no CID")
    return cid


def _format(request: Request) -> str | None:
    accepted = (
        name for name, kind in _FORMATS.items() if kind in request.headers.get("accept", "")
    )
    return request.query_params.get("format") or next(accepted, None)


def _headers(version: bytes, media_type: str, cache: str) -> dict[str, str]:
    headers = {
        "Content-Type": media_type + "; charset=utf-8" * (media_type == "text/plain"),
        "ETag": f'"{sha256(media_type.encode() + version).hexdigest()}"',
        "Cache-Control": cache,
        "Vary": "Accept",
        "X-Content-Type-Options": "nosniff",
    }
    return (
        headers if media_type == "text/plain" else headers | {"Content-Disposition": "attachment"}
    )


def _is_cached(request: Request, headers: dict[str, str]) -> bool:
    return headers["ETag"] in request.headers.get("if-none-match", "")


def _answer(request: Request, body: bytes, media_type: str, cache: str) -> Response:
    headers = _headers(body, media_type, cache)
    return (
        Response(None, 304, headers)
        if _is_cached(request, headers)
        else Response(body, 200, headers)
    )


def _error_response(_: Request, fault: Exception) -> Response:
    if isinstance(fault, BadRecord):
        return PlainTextResponse(str(fault), 404)
    return PlainTextResponse("the node can't read its files", 503)
