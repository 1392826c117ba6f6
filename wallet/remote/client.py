"""The indexer's HTTP API, as the wallet uses it."""

import json
import re
import time
from collections.abc import Generator, Iterator
from typing import Any, NamedTuple

import httpx

from indexer import settings
from indexer.errors import GameChainError
from indexer.protocol.messages import Type

_NAMES = {Type.STT: "game", Type.LFG: "offer", Type.WTP: "reply"}
_RECONNECT_SECONDS = 0.5
_SILENCE_SECONDS = 30


class IndexUnavailable(GameChainError):
    pass


class NotIndexed(GameChainError):
    pass


class Event(NamedTuple):
    id: int
    kind: str
    data: dict[str, Any]


class IndexClient:
    def __init__(self, url: str | None = None) -> None:
        url = settings.require(settings.API_URL, url)
        try:
            base = httpx.URL(url if "://" in url else f"http://{url}")
        except httpx.InvalidURL:
            raise GameChainError(
                f"{settings.API_URL} must look like http://127.0.0.1:8000"
            ) from None
        self._shown = base.netloc.decode() + base.path.rstrip("/")
        # A proxy from the environment could not reach this machine's loopback.
        local = base.host in ("127.0.0.1", "::1", "localhost")
        self._http = httpx.Client(base_url=base, timeout=_SILENCE_SECONDS, trust_env=not local)

    def close(self) -> None:
        self._http.close()

    def download(self, path: str, **params: Any) -> bytes:
        try:
            response = self._http.get(path, params=_given(params))
        except httpx.HTTPError as fault:
            raise self._unreachable(fault) from None
        self._check(response)
        return response.content

    def get(self, path: str, **params: Any) -> Any:
        try:
            return json.loads(self.download(path, **params))
        except ValueError:
            raise self._stranger() from None

    def items(self, path: str, **params: Any) -> Iterator[Any]:
        """Every item of a list, page after page."""
        cursor = None
        while True:
            page = self.get(path, **params, cursor=cursor)
            yield from page["items"]
            if not (cursor := page["next_cursor"]):
                return

    def resolve(self, prefix: str, *types: Type) -> dict[str, Any]:
        """The one accepted message of these types whose txid begins so."""
        prefix, what = prefix.strip().lower(), " or ".join(_NAMES[type] for type in types)
        if not re.fullmatch("[0-9a-f]{1,64}", prefix):
            raise GameChainError(f"{prefix!r} is not the id of a {what}: an id is hex digits")
        query = {"prefix": prefix, "type": list(types), "status": "accepted", "limit": 2}
        found: list[dict[str, Any]] = self.get("/v1/messages", **query)["items"]
        if not found and (other := self.get("/v1/messages", prefix=prefix, limit=1)["items"]):
            kind = f"a {other[0]['protocol']} message ({other[0]['type']}, {other[0]['status']})"
            mend = (
                f"its game is {other[0]['game_id']}" if other[0]["game_id"] else "see `list --all`"
            )
            raise NotIndexed(f"{prefix} is no {what} but {kind}: {mend}")
        if not found:
            raise NotIndexed(f"the index has no {what} whose id begins with {prefix}")
        if len(found) > 1:
            raise GameChainError(f"more than one id begins with {prefix}: give more digits")
        return found[0]

    def events(
        self, after: int | None = None, **filters: str
    ) -> Generator[Event | None, None, None]:
        """The event stream, for ever, resumed whenever it breaks. None stands for a keep-alive."""
        while True:
            try:
                query = _given({**filters, "after": after})
                with self._http.stream("GET", "/v1/events", params=query) as response:
                    if response.is_error:
                        response.read()
                        self._check(response)
                    for event in _read_events(response.iter_lines()):
                        after = event.id if event else after
                        yield event
            except httpx.HTTPError as fault:
                if after is None:
                    raise self._unreachable(fault) from None
            except IndexUnavailable:
                if after is None:
                    raise
            time.sleep(_RECONNECT_SECONDS)

    def _check(self, response: httpx.Response) -> None:
        if response.is_success:
            return
        if response.headers.get("content-type") != "application/problem+json":
            raise self._stranger()
        detail = response.json()["detail"]
        if detail == "Not Found":
            raise self._stranger()
        if response.status_code == 404:
            raise NotIndexed(detail)
        kind = IndexUnavailable if response.status_code >= 500 else GameChainError
        raise kind(f"the API at {self._shown} says: {detail}")

    def _unreachable(self, fault: httpx.HTTPError) -> IndexUnavailable:
        return IndexUnavailable(
            f"can't reach the API at {self._shown} ({type(fault).__name__}): "
            f"start gamechain-api, or check {settings.API_URL}"
        )

    def _stranger(self) -> IndexUnavailable:
        return IndexUnavailable(
            f"the server at {self._shown} is not gamechain-api: check {settings.API_URL}"
        )


def _given(params: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in params.items() if value is not None}


def _read_events(lines: Iterator[str]) -> Iterator[Event | None]:
    fields: dict[str, str] = {}
    for line in lines:
        if line:
            name, _, value = line.partition(": ")
            fields[name] = value
            continue
        has_event = "data" in fields
        yield (
            Event(int(fields["id"]), fields["event"], json.loads(fields["data"]))
            if has_event
            else None
        )
        fields = {}
