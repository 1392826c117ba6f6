"""Serving under a path, such as /chess, behind a proxy."""

import re

from starlette.types import ASGIApp, Receive, Scope, Send

from indexer.errors import GameChainError

SETTING = "GAMECHAIN_ROOT_PATH"

_PREFIX = re.compile(r"(/[\w~-][\w.~-]*)*", re.ASCII)
_OWN = re.compile("/(v1|games|messages|players|leaderboard|lobby|openings|search|static|docs)(/|$)")


def read_prefix(text: str) -> str:
    prefix = f"/{text.strip().strip('/')}".rstrip("/")
    if not _PREFIX.fullmatch(prefix):
        raise GameChainError("--root-path must be a plain path, such as /chess")
    return prefix


class Prefixed:
    """Gives a request the `root_path` that links begin with: the one set, or else the one that the
    proxy names in X-Forwarded-Prefix."""

    def __init__(self, app: ASGIApp, prefix: str) -> None:
        self._app = app
        self._prefix = prefix

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "http" and (prefix := self._prefix or _forwarded(scope)):
            path = scope["path"]
            # A proxy may strip the prefix or keep it. If ours begin alike, it has to strip it.
            if _OWN.match(prefix) or not f"{path}/".startswith(f"{prefix}/"):
                path = prefix + path
            scope = {**scope, "root_path": prefix, "path": path + "/" * (path == prefix)}
        await self._app(scope, receive, send)


def _forwarded(scope: Scope) -> str:
    for name, value in scope["headers"]:
        if name == b"x-forwarded-prefix":
            prefix: str = value.decode("latin-1").rstrip("/")
            return prefix if _PREFIX.fullmatch(prefix) else ""
    return ""
