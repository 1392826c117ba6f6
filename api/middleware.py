"""What every request passes through: limits, HEAD, If-None-Match, metrics and the root path."""

import asyncio
import logging
import os
import re
import time

from prometheus_client import CollectorRegistry, Gauge, Histogram, generate_latest
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from api.params import MAX_IDS
from api.problems import problem
from indexer.errors import GameChainError
from indexer.models import Status
from indexer.text import printable

log = logging.getLogger(__name__)

ROOT_PATH_SETTING = "GAMECHAIN_ROOT_PATH"
MAX_URL_BYTES = 2048
HEAD = "gamechain.head"
"""In the scope of a HEAD, which a route sees as a GET. A stream then has no need to flow."""

Headers = list[tuple[bytes, bytes]]

_IDS = re.compile(rb"(?<![^&])ids=[^&]*")
_ID_BYTES = 64 + len("&ids=")
_BODY_HEADERS = (b"content-length", b"content-type", b"content-disposition")
_PREFIX = re.compile(r"(/[\w~-][\w.~-]*)*", re.ASCII)
_ROUTES = re.compile(
    "/(v1|games|messages|players|leaderboard|lobby|openings|search|static|docs)(/|$)"
)
_INDEX_GAUGES = {
    "height": "The height of the last block indexed",
    "node_height": "The height of the node's tip",
    "synced": "1 if the index has reached the node's tip",
    "worker_alive": "1 if a worker has shown life lately",
    "games": "Confirmed games",
    "messages": "Confirmed messages",
    "mempool_messages": "Messages in the mempool",
}


class ResponseAborted(Exception):
    """A response that has begun can't go on, through no fault of the program's."""


class Metrics:
    def __init__(self) -> None:
        self._registry = CollectorRegistry()
        # Several processes may share one port, and each scrape reaches one of them.
        self._pid = str(os.getpid())
        self._requests = Histogram(
            "gamechain_http_request_seconds",
            "The time until a response begins",
            ["pid", "route", "status"],
            registry=self._registry,
            buckets=(0.001, 0.005, 0.025, 0.1, 0.5, 2.5),
        )

    def observe(self, route: str, status: int, seconds: float) -> None:
        self._requests.labels(self._pid, route, status).observe(seconds)

    def render(self, status: Status | None, listeners: int) -> bytes:
        now = CollectorRegistry()
        Gauge("gamechain_database_up", "1 if the index can be read", registry=now).set(bool(status))
        streams = Gauge("gamechain_event_listeners", "Open event streams", ["pid"], registry=now)
        streams.labels(self._pid).set(listeners)
        for name, meaning in _INDEX_GAUGES.items():
            if (value := getattr(status, name, None)) is not None:
                Gauge(f"gamechain_{name}", meaning, registry=now).set(value)
        return generate_latest(now) + generate_latest(self._registry)


class RequestMiddleware:
    def __init__(self, app: ASGIApp, metrics: Metrics) -> None:
        self._app = app
        self._metrics = metrics

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        if scope["method"] == "HEAD":
            # The server itself leaves the body out.
            scope = {**scope, "method": "GET", HEAD: True}
        began, started, unchanged = time.perf_counter(), False, False

        async def send_adjusted(message: Message) -> None:
            nonlocal started, unchanged
            if message["type"] == "http.response.start":
                started, status, headers = True, message["status"], list(message["headers"])
                if unchanged := status == 200 and _etag_matches(scope["headers"], headers):
                    status, headers = 304, [one for one in headers if one[0] not in _BODY_HEADERS]
                elif status == 405:
                    headers = [
                        (n, b"GET, HEAD" if (n, v) == (b"allow", b"GET") else v) for n, v in headers
                    ]
                headers.append((b"x-content-type-options", b"nosniff"))
                message = {**message, "status": status, "headers": headers}
                route = getattr(scope.get("route"), "path", "other")
                self._metrics.observe(route, status, time.perf_counter() - began)
            elif unchanged:
                message = {**message, "body": b""}
            await send(message)

        try:
            await (_refusal(scope) or self._app)(scope, receive, send_adjusted)
        except* asyncio.CancelledError:
            # Only a server that is stopping cancels a request, and it would log a traceback.
            if not started:
                await problem(503, "the server is stopping")(scope, receive, send_adjusted)
        except* ResponseAborted:
            if not started:
                raise
            # Left unfinished, the response is seen by its client to be cut short.
            log.warning("broke off %s: the database stalled", printable(scope["path"]))


def _etag_matches(asked: Headers, answered: Headers) -> bool:
    """Whether If-None-Match names the response's ETag. A proxy that compresses makes it weak."""
    for name, tag in answered:
        if name == b"etag":
            lists = (value.split(b",") for name, value in asked if name == b"if-none-match")
            known = {one.strip().removeprefix(b"W/") for tags in lists for one in tags}
            return bool(known & {b"*", tag.removeprefix(b"W/")})
    return False


def _room_for_ids(query: bytes) -> int:
    return min(sum(len(one) + 1 for one in _IDS.findall(query)), MAX_IDS * _ID_BYTES)


def _refusal(scope: Scope) -> ASGIApp | None:
    room, query = MAX_URL_BYTES - len(scope["path"]), scope["query_string"]
    if len(query) > room and len(query) - _room_for_ids(query) > room:
        return problem(414, f"a URL may be {MAX_URL_BYTES} bytes long, apart from {MAX_IDS} ids")
    if scope["method"] == "GET":
        for name, value in scope["headers"]:
            if name == b"transfer-encoding" or (name == b"content-length" and value != b"0"):
                return problem(413, "this route takes no request body", {"Connection": "close"})
    return None


def read_root_path(text: str) -> str:
    prefix = f"/{text.strip().strip('/')}".rstrip("/")
    if not _PREFIX.fullmatch(prefix):
        raise GameChainError("--root-path must be a plain path, such as /chess")
    return prefix


class RootPathMiddleware:
    """Gives a request the `root_path` that links begin with: the one set, or else the one that the
    proxy names in X-Forwarded-Prefix."""

    def __init__(self, app: ASGIApp, prefix: str) -> None:
        self._app = app
        self._prefix = prefix

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "http" and (prefix := self._prefix or _forwarded(scope)):
            path = scope["path"]
            # A proxy may strip the prefix or keep it. If a route begins alike, it must strip it.
            if _ROUTES.match(prefix) or not f"{path}/".startswith(f"{prefix}/"):
                path = prefix + path
            scope = {**scope, "root_path": prefix, "path": path + "/" * (path == prefix)}
        await self._app(scope, receive, send)


def _forwarded(scope: Scope) -> str:
    for name, value in scope["headers"]:
        if name == b"x-forwarded-prefix":
            prefix: str = value.decode("latin-1").rstrip("/")
            return prefix if _PREFIX.fullmatch(prefix) else ""
    return ""
