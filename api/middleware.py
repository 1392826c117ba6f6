"""What every request passes through: limits, HEAD, If-None-Match, safe headers and timing."""

import asyncio
import logging
import re
import time

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from api.metrics import Metrics
from api.params import MAX_IDS
from api.problems import problem
from indexer.text import printable

log = logging.getLogger(__name__)

MAX_URL_BYTES = 2048
HEAD = "gamechain.head"
"""In the scope of a HEAD, which a route sees as a GET. A stream then has no need to flow."""

Headers = list[tuple[bytes, bytes]]

_IDS = re.compile(rb"(?<![^&])ids=[^&]*")
_ID_BYTES = 64 + len("&ids=")
_OF_THE_BODY = (b"content-length", b"content-type", b"content-disposition")


class BrokenOff(Exception):
    """A response that has begun can't go on, through no fault of the program's."""


class Gate:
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

        async def send_marked(message: Message) -> None:
            nonlocal started, unchanged
            if message["type"] == "http.response.start":
                started, status, headers = True, message["status"], list(message["headers"])
                if unchanged := status == 200 and _is_known(scope["headers"], headers):
                    status, headers = 304, [one for one in headers if one[0] not in _OF_THE_BODY]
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
            await (_refusal(scope) or self._app)(scope, receive, send_marked)
        except* asyncio.CancelledError:
            # Only a server that is stopping cancels a request, and it would log a traceback.
            if not started:
                await problem(503, "the server is stopping")(scope, receive, send_marked)
        except* BrokenOff:
            if not started:
                raise
            # Left unfinished, the response is seen by its client to be cut short.
            log.warning("broke off %s: the database stalled", printable(scope["path"]))


def _is_known(asked: Headers, answered: Headers) -> bool:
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
