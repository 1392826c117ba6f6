"""HTTP to an API, within bounds of size and time whatever the server does."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import httpx
from pydantic import ValidationError
from socksio import SOCKSError

from indexer import settings
from indexer.errors import GameChainError
from indexer.node.refusals import NodeRefusal
from wallet.remote.answers import Answer, Problem

A = TypeVar("A", bound=Answer)

MAX_BYTES = 64_000_000
SILENCE_SECONDS = 30

_MAX_SECONDS = 300
_MAX_LINE = 1_000_000
_MAX_DETAIL = 400
_PAUSES = (1, 1, 2, 4)
"""Before each new try of a request that met a limit."""


class IndexUnavailable(GameChainError):
    pass


class BadAnswer(IndexUnavailable):
    """The server has said what can't be read, or can't be true."""


class NoSuchRoute(BadAnswer):
    pass


class NotIndexed(GameChainError):
    pass


class Link:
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
        try:
            self._http = httpx.Client(
                base_url=base, timeout=SILENCE_SECONDS, trust_env=not local, headers=plain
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
            return shape.model_validate_json(body)
        except ValidationError as fault:
            place = ".".join(map(str, fault.errors()[0]["loc"]))[:100]
            raise (
                self.lie(f"sent an ill-formed `{place}`") if place else self.stranger()
            ) from None

    def lie(self, what: str) -> BadAnswer:
        return BadAnswer(f"{self.name} {what}: don't trust it, and check {settings.API_URL}")

    def stranger(self) -> NoSuchRoute:
        return NoSuchRoute(f"{self.name} is not gamechain-api: check {settings.API_URL}")

    @contextmanager
    def _open(
        self, path: str, params: dict[str, Any], body: object, seconds: float
    ) -> Iterator[httpx.Response]:
        given = {name: value for name, value in params.items() if value is not None}
        method = "GET" if body is None else "POST"
        try:
            with self._http.stream(method, path, params=given, json=body, timeout=seconds) as found:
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
        problem = self.read(Problem, self._read(response, _MAX_LINE))
        detail = problem.detail[:_MAX_DETAIL]
        if detail == "Not Found":
            raise self.stranger()
        if status == 404:
            raise NotIndexed(detail)
        if problem.reason:
            raise NodeRefusal(problem.reason, detail)
        kind = IndexUnavailable if _passes(status) else GameChainError
        raise kind(f"{self.name} says: {detail}")

    def _from_a_proxy(self, status: int) -> GameChainError:
        if status == 404:
            return self.stranger()
        told = f"a server before {self.name} answers with HTTP {status}"
        if _passes(status):
            return IndexUnavailable(f"{told}: try again soon")
        if status == 413:
            return GameChainError(f"{told}: the request is larger than its operator allows")
        return BadAnswer(f"{told}: check {settings.API_URL}, with its scheme and any login")


def _passes(status: int) -> bool:
    return status >= 500 or status == 429
