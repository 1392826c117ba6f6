"""The indexer's HTTP API, within bounds of size and time whatever the server does."""

import json
import re
import ssl
import time
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from datetime import datetime
from typing import Annotated, Any, NamedTuple, TypeVar
from urllib.request import getproxies

import httpx
from pydantic import Field, ValidationError
from pydantic_core import from_json
from socksio import SOCKSError

from indexer import models, settings
from indexer.errors import GameChainError
from indexer.models import Model, Page
from indexer.node.backend import NodeRefusal
from indexer.protocol.messages import Type

A = TypeVar("A", bound=Model)
T = TypeVar("T")

MAX_BYTES = 64_000_000
MAX_PAGES = 10_000
SILENCE_SECONDS = 30

_MAX_SECONDS = 300
_MAX_LINE = 1_000_000
_MAX_DETAIL = 400
_MAX_EMPTY_PAGES = 100
_PAUSES = (1, 1, 2, 4)
"""Before each new try of a request that met a rate limit."""
_RECONNECT_SECONDS = 0.5
_NAMES = {Type.STT: "game", Type.LFG: "offer", Type.WTP: "reply"}
_LATEST = 2**33


class IndexUnavailable(GameChainError):
    pass


class BadAnswer(IndexUnavailable):
    """The server has said what can't be read, or can't be true."""


class NoSuchRoute(BadAnswer):
    pass


class NotIndexed(GameChainError):
    pass


class _Problem(Model):
    """What the wallet reads of an error. RFC 9457 lets a server leave out the rest."""

    detail: str
    reason: Annotated[str, Field(pattern="^[a-z-]{1,40}$")] | None = None


class ApiConnection:
    def __init__(self, url: str) -> None:
        try:
            base = httpx.URL(url if "://" in url else f"http://{url}")
        except httpx.InvalidURL:
            raise GameChainError(
                f"{settings.API_URL} must look like http://127.0.0.1:8000"
            ) from None
        self.name = f"the API at {base.netloc.decode()}{base.path.rstrip('/')}"
        # A proxy from the environment could not reach this machine's loopback.
        local = base.host in ("127.0.0.1", "::1", "localhost")
        # One compressed chunk could unfold to any size.
        plain = {"Accept-Encoding": "identity"}
        # Loading the certificates takes 30 ms. Without them, no TLS server would be trusted.
        needs_tls = base.scheme != "http" or (not local and bool(getproxies()))
        try:
            self._http = httpx.Client(
                base_url=base,
                timeout=SILENCE_SECONDS,
                trust_env=not local,
                headers=plain,
                verify=needs_tls or ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT),
            )
        except (ValueError, httpx.InvalidURL):
            raise GameChainError(
                "ALL_PROXY, HTTP_PROXY and HTTPS_PROXY must look like socks5h://127.0.0.1:9050"
            ) from None

    def close(self) -> None:
        self._http.close()

    def fetch(
        self,
        path: str,
        params: dict[str, Any],
        body: object = None,
        seconds: float = SILENCE_SECONDS,
        most: int | None = MAX_BYTES,
    ) -> bytes:
        """A GET, or with a body a POST. `seconds` is how long the server may think."""
        pauses = iter(_PAUSES)
        while True:
            with self._open(path, params, body, seconds) as response:
                if response.status_code != 429 or (pause := next(pauses, None)) is None:
                    self._check(response)
                    return self._read(response, most)
            time.sleep(pause)

    def lines(self, path: str, params: dict[str, Any]) -> Iterator[str]:
        with self._open(path, params, None, SILENCE_SECONDS) as response:
            self._check(response)
            rest = b""
            for chunk in response.iter_raw():
                *whole, rest = (rest + chunk).split(b"\n")
                if len(rest) > _MAX_LINE:
                    raise self.lie("sent a line with no end")
                yield from (line.rstrip(b"\r").decode(errors="replace") for line in whole)

    def read(self, shape: type[A], body: bytes | str) -> A:
        try:
            return shape.model_validate_json(body, strict=True)
        except ValidationError as fault:
            place = ".".join(map(str, fault.errors()[0]["loc"]))[:100]
            raise (
                self.lie(f"sent an ill-formed `{place}`") if place else self.not_an_api()
            ) from None

    def lie(self, what: str) -> BadAnswer:
        return BadAnswer(f"{self.name} {what}: don't trust it, and check {settings.API_URL}")

    def not_an_api(self) -> NoSuchRoute:
        return NoSuchRoute(f"{self.name} is not gamechain-api: check {settings.API_URL}")

    @contextmanager
    def _open(
        self, path: str, params: dict[str, Any], body: object, seconds: float
    ) -> Iterator[httpx.Response]:
        given = {name: value for name, value in params.items() if value is not None}
        method = "GET" if body is None else "POST"
        try:
            url = httpx.URL(path).copy_merge_params(given)
            with self._http.stream(method, url, json=body, timeout=seconds) as found:
                yield found
        except (httpx.HTTPError, SOCKSError) as fault:
            raise IndexUnavailable(
                f"can't reach {self.name} ({type(fault).__name__}): "
                f"start gamechain-api, or check {settings.API_URL}"
            ) from None

    def _read(self, response: httpx.Response, most: int | None) -> bytes:
        body, deadline = bytearray(), time.monotonic() + _MAX_SECONDS
        for chunk in response.iter_raw():
            body += chunk
            if most and (len(body) > most or time.monotonic() > deadline):
                raise self.lie("sent an answer with no end")
        return bytes(body)

    def _check(self, response: httpx.Response) -> None:
        if response.is_success:
            return
        status = response.status_code
        if response.headers.get("content-type") != "application/problem+json":
            raise self._from_a_proxy(status)
        problem = self.read(_Problem, self._read(response, _MAX_LINE))
        detail = problem.detail[:_MAX_DETAIL]
        if detail == "Not Found":
            raise self.not_an_api()
        if status == 404:
            raise NotIndexed(detail)
        if problem.reason:
            raise NodeRefusal(problem.reason, detail)
        kind = IndexUnavailable if _is_temporary(status) else GameChainError
        raise kind(f"{self.name} says: {detail}")

    def _from_a_proxy(self, status: int) -> GameChainError:
        if status == 404:
            return self.not_an_api()
        told = f"a server before {self.name} answers with HTTP {status}"
        if _is_temporary(status):
            return IndexUnavailable(f"{told}: try again soon")
        if status == 413:
            return GameChainError(f"{told}: the request is larger than its operator allows")
        return BadAnswer(f"{told}: check {settings.API_URL}, with its scheme and any login")


def _is_temporary(status: int) -> bool:
    return status >= 500 or status == 429


class Event(NamedTuple):
    id: int
    kind: str
    data: dict[str, Any]

    @property
    def is_a_strangers(self) -> bool:
        """Whether it tells of a message that is neither accepted nor a player's."""
        return (
            self.data.get("status") in ("rejected", "waiting") and self.data.get("player") is None
        )


class IndexClient:
    def __init__(self, url: str | None = None) -> None:
        self.link = ApiConnection(settings.require(settings.API_URL, url))

    def close(self) -> None:
        self.link.close()

    def download(self, path: str, **params: Any) -> bytes:
        if path.endswith(".car"):
            # A player's archive is as large as their career.
            return self.link.fetch(path, params, most=None)
        return self.link.fetch(path, params)

    def get(self, path: str, **params: Any) -> Any:
        try:
            return json.loads(self.download(path, **params))
        except (ValueError, RecursionError):
            raise self.link.not_an_api() from None

    def ask(self, shape: type[A], path: str, **params: Any) -> A:
        return self.link.read(shape, self.download(path, **params))

    def items(self, path: str, **params: Any) -> Iterator[Any]:
        """Every item of a list, page after page."""
        return self.each(Page[Any], path, **params)

    def each(self, shape: type[Page[T]], path: str, **params: Any) -> Iterator[T]:
        cursor, seen, empty = None, set[object](), 0
        for _ in range(MAX_PAGES):
            page = self.ask(shape, path, **params, cursor=cursor)
            first = hash(repr(page.items[0])) if page.items else object()
            empty = 0 if page.items else empty + 1
            if first in seen or page.next_cursor in seen or empty > _MAX_EMPTY_PAGES:
                break
            yield from page.items
            if not (cursor := page.next_cursor):
                return
            seen |= {first, cursor}
        raise self.link.lie("sent a list that goes round, or has no end")

    def status(self) -> models.Status:
        return self.ask(models.Status, "/v1/status")

    def resolve(self, prefix: str, *types: Type) -> dict[str, Any]:
        """The one accepted message of these types whose txid begins so."""
        return self.find(prefix, *types).model_dump(mode="json")

    def find(self, prefix: str, *types: Type) -> models.Message:
        """As `resolve`. Only the txid is sure: that it begins so."""
        prefix, what = prefix.strip().lower(), " or ".join(_NAMES[type] for type in types)
        if not re.fullmatch("[0-9a-f]{1,64}", prefix):
            raise GameChainError(f"{prefix!r} is not the id of a {what}: an id is hex digits")

        def search(**query: Any) -> list[models.Message]:
            return self.ask(Page[models.Message], "/v1/messages", prefix=prefix, **query).items

        found = search(type=list(types), status="accepted", limit=2)
        if not found and (other := search(limit=1)):
            kind = f"a {other[0].protocol} message ({other[0].type}, {other[0].status})"
            mend = (
                f"its game is {other[0].game_id}"
                if other[0].game_id
                else f"see /v1/messages/{other[0].txid}"
            )
            raise NotIndexed(f"{prefix} is no {what} but {kind}: {mend}")
        if not found:
            raise NotIndexed(f"the index has no {what} whose id begins with {prefix}")
        if not all(one.txid.startswith(prefix) and one.type in types for one in found):
            raise self.link.lie(f"named messages that do not make up the {what} {prefix}")
        if len(found) > 1:
            raise GameChainError(f"more than one id begins with {prefix}: give more digits")
        return found[0]

    def player(self, key: bytes) -> models.Player | None:
        try:
            return self.ask(models.Player, f"/v1/players/{key.hex()}")
        except NotIndexed:
            return None

    def events(
        self, after: int | None = None, **filters: str
    ) -> Generator[Event | None, None, None]:
        """The event stream, for ever, resumed whenever it breaks. None stands for a keep-alive."""
        while True:
            try:
                for event in self._read(self.link.lines("/v1/events", {**filters, "after": after})):
                    after = event.id if event else after
                    yield event
                if after is None:
                    raise self.link.lie("ended its events before the first")
            except IndexUnavailable as fault:
                # A proxy answers with a page of its own while the API restarts.
                away = not isinstance(fault, BadAnswer) or isinstance(fault, NoSuchRoute)
                if after is None or not away:
                    raise
            time.sleep(_RECONNECT_SECONDS)

    def _read(self, lines: Iterator[str]) -> Iterator[Event | None]:
        fields: dict[str, str] = {}
        for line in lines:
            name, _, value = line.partition(": ")
            if name in ("id", "event", "data"):
                fields[name] = value
            elif not line and "data" not in fields:
                yield None
            elif not line:
                if not (re.fullmatch("[0-9]{1,19}", fields.get("id", "")) and "event" in fields):
                    raise self.link.lie("sent an event with no id or no kind")
                yield Event(int(fields["id"]), fields["event"], self._event_data(fields["data"]))
                fields = {}

    def _event_data(self, text: str) -> dict[str, Any]:
        try:
            models.Event.model_validate_json(text, strict=True)
        except ValidationError as fault:
            # An event that tells of no message, such as `ready`, lacks the fields.
            if any(error["type"] != "missing" for error in fault.errors()):
                raise self.link.lie("sent an ill-formed event") from None
        data: dict[str, Any] = from_json(text)
        return data


def unix_time(moment: datetime | str | None) -> int:
    """Within what a chain's time can be, so that sums with it stay dates."""
    if isinstance(moment, str):
        moment = datetime.fromisoformat(moment)
    return min(max(int(moment.timestamp()), 0), _LATEST) if moment else 0


def games_of(
    index: IndexClient, key: bytes, limit: int, on_turn: bool = False
) -> list[models.GameSummary]:
    """The latest of each kind. Anyone can name a key at any number of tables, so those to which
    the player has consented are asked for apart, and come first. It is the player's turn if either
    the mempool's game or the mined one says so."""
    me, found = key.hex(), dict[str, models.GameSummary]()
    depths: list[dict[str, Any]] = [{}, {"min_confirmations": 1}]
    turns = [{"turn": me} | depth for depth in depths]
    claims = [{"player": me, "status": "claimed"} | depth for depth in depths]
    kinds = turns if on_turn else [*turns, *claims, {"player": me}]
    queries = [kind | {"consented": "true"} for kind in kinds]
    queries.append((kinds[0] if on_turn else kinds[-1]) | {"consented": "false"})
    for query in queries:
        page = index.ask(models.Page[models.GameSummary], "/v1/games", limit=limit, **query)
        found |= {game.id: game for game in page.items[:limit]}
    return list(found.values())
