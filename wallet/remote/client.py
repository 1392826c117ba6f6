"""The indexer's HTTP API, as the wallet uses it. Every answer is checked here, once."""

import json
import re
import time
from collections.abc import Generator, Iterator
from datetime import datetime
from typing import Any, NamedTuple, TypeVar

from indexer import settings
from indexer.errors import GameChainError
from indexer.protocol.messages import Type
from wallet.remote import answers
from wallet.remote.answers import Page
from wallet.remote.link import A, BadAnswer, Link, NoSuchRoute
from wallet.remote.link import IndexUnavailable as IndexUnavailable
from wallet.remote.link import NotIndexed as NotIndexed

T = TypeVar("T")

MAX_PAGES = 10_000

_NAMES = {Type.STT: "game", Type.LFG: "offer", Type.WTP: "reply"}
_RECONNECT_SECONDS = 0.5
_MAX_EMPTY_PAGES = 100
_LATEST = 2**33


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
        self.link = Link(settings.require(settings.API_URL, url))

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
            raise self.link.stranger() from None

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

    def status(self) -> answers.Status:
        return self.ask(answers.Status, "/v1/status")

    def resolve(self, prefix: str, *types: Type) -> dict[str, Any]:
        """The one accepted message of these types whose txid begins so."""
        return self.find(prefix, *types).model_dump(mode="json")

    def find(self, prefix: str, *types: Type) -> answers.Message:
        """As `resolve`. Only the txid is sure: that it begins so."""
        prefix, what = prefix.strip().lower(), " or ".join(_NAMES[type] for type in types)
        if not re.fullmatch("[0-9a-f]{1,64}", prefix):
            raise GameChainError(f"{prefix!r} is not the id of a {what}: an id is hex digits")

        def search(**query: Any) -> list[answers.Message]:
            return self.ask(Page[answers.Message], "/v1/messages", prefix=prefix, **query).items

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

    def player(self, key: bytes) -> answers.Player | None:
        try:
            return self.ask(answers.Player, f"/v1/players/{key.hex()}")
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
                try:
                    data = answers.Event.model_validate_json(fields["data"])
                except ValueError:
                    raise self.link.lie("sent an ill-formed event") from None
                yield Event(int(fields["id"]), fields["event"], data.model_dump(exclude_unset=True))
                fields = {}


def unix_time(moment: datetime | str | None) -> int:
    """Within what a chain's time can be, so that sums with it stay dates."""
    if isinstance(moment, str):
        moment = datetime.fromisoformat(moment)
    return min(max(int(moment.timestamp()), 0), _LATEST) if moment else 0
