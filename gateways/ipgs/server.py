"""The tree and its record over IPFS's trustless gateway and delegated routing."""

import ipaddress
from hashlib import sha256
from itertools import chain

from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.middleware import Middleware
from starlette.middleware.cors import CORSMiddleware
from starlette.requests import Request
from starlette.responses import JSONResponse, PlainTextResponse, Response, StreamingResponse
from starlette.routing import Route

from gateways.ipgs import names, unixfs
from gateways.ipgs.history import MAX_EVIDENCE
from gateways.ipgs.source import RAW_TYPE
from gateways.ipgs.store import Store
from indexer.errors import GameChainError
from indexer.records import car
from indexer.records.replay import BadRecord
from indexer.text import as_text
from wallet.trust import ipns

_FORMATS = {"raw": RAW_TYPE, "car": car.MEDIA_TYPE, "ipns-record": names.MEDIA_TYPE}
_PROBE = bytes([1, 0x55, 0, 0])
"""The empty block, by which a client asks whether this is a gateway."""
_FOR_EVER, _FOR_NOW = "public, max-age=29030400, immutable", f"public, max-age={names.TTL_SECONDS}"


class Gateway:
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
        self.app.add_exception_handler(GameChainError, _refuse)

    def _ipfs(self, request: Request) -> Response:
        root, *path = request.path_params["path"].split("/")
        return self._content(request, _cid(root), path, _FOR_EVER)

    def _ipns(self, request: Request) -> Response:
        name, *path = request.path_params["path"].split("/")
        raw = self._record(name)
        if _format(request) == "ipns-record":
            return _answer(request, raw, names.MEDIA_TYPE, _FOR_NOW)
        return self._content(request, names.read(self._key, raw).root, path, _FOR_NOW)

    def _routed_record(self, request: Request) -> Response:
        raw = self._record(request.path_params["name"])
        return _answer(request, raw, names.MEDIA_TYPE, _FOR_NOW)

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
        trail = [root]
        for name in filter(None, path):
            if (cid := unixfs.read_folder(self._block, trail[-1]).get(name)) is None:
                raise HTTPException(404, "there is no such file")
            trail.append(cid)
        wanted, cid = _format(request), trail[-1]
        block, folder = self._block(cid), unixfs.is_folder(self._block, cid)
        if wanted == "raw":
            return _answer(request, block, RAW_TYPE, cache)
        if wanted == "car":
            return self._archive(request, trail, folder, cache)
        if wanted:
            raise HTTPException(400, "the format of content is raw or car")
        if folder:
            content = "".join(f"{name}\n" for name in unixfs.read_folder(self._block, cid)).encode()
        else:
            content = unixfs.read_file(self._block, cid, 8 * MAX_EVIDENCE)
        # Never a type that a browser would run: a move's data is anyone's text.
        binary = as_text(content) is None
        return _answer(
            request, content, "application/octet-stream" if binary else "text/plain", cache
        )

    def _archive(self, request: Request, trail: list[bytes], folder: bool, cache: str) -> Response:
        scope = request.query_params.get("dag-scope", "all")
        if scope not in ("block", "entity", "all"):
            raise HTTPException(400, "dag-scope is block, entity or all")
        deep = scope == "all" or (scope == "entity" and not folder)
        shallow = ((cid, self._block(cid)) for cid in (trail[:-1] if deep else trail))
        blocks = chain(shallow, unixfs.walk(self._block, trail[-1:] if deep else []))
        media_type = f"{car.MEDIA_TYPE}; version=1; order=dfs; dups=n"
        headers = _headers(b"".join(trail) + scope.encode(), media_type, cache)
        if request.method == "HEAD" or _is_cached(request, headers):
            return StreamingResponse((), 304 if _is_cached(request, headers) else 200, headers)
        return StreamingResponse(car.write(trail[0], blocks), headers=headers)


def _cid(text: str) -> bytes:
    cid = ipns.from_multibase(text)
    if not (unixfs.is_cid(cid) or cid == _PROBE):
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


def _refuse(_: Request, fault: Exception) -> Response:
    if isinstance(fault, BadRecord):
        return PlainTextResponse(str(fault), 404)
    return PlainTextResponse("the node can't read its files", 503)
