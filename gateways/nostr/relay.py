"""The Nostr relay: it takes events, and serves subscriptions to running games and to finished ones,
which are PGN notes (NIP-64)."""

import asyncio
import json
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from importlib.metadata import version
from typing import Any

from coincurve import PrivateKey

from gateways.connections import BadFrame, Frame, GuestConnection, Handler, Limits, Receipt
from gateways.host.host import Host
from gateways.nostr.events import (
    WINDOW_SECONDS,
    Event,
    Filter,
    SeenEvents,
    check_filters,
    read_frame,
)
from gateways.nostr.games import (
    DRAW,
    GAME_TAGS,
    KINDS,
    RESIGN,
    SEARCH,
    ChessServer,
    Delivery,
)
from gateways.threads import off_loop
from indexer.errors import GameChainError
from indexer.models import GameSummary, Page
from wallet import IndexClient
from wallet.client import unix_time

MAX_SUBSCRIPTIONS = 10
MAX_FILTERS = 4
NEWCOMER_SECONDS = 2
"""A connection that subscribes and then sends no event for so long may be a guest who is back."""

_LONGEST_ID = 64

_NOTE_KIND = 64
MAX_NOTES = 100

_LATEST_TIME = 10**11 - 2


class Relay:
    def __init__(self, host: Host, limits: Limits) -> None:
        self.index = host.index
        self.chess = ChessServer(host, limits.idle_seconds)
        self.seen = SeenEvents(host.folder / "seen")
        self.index_reads = asyncio.Semaphore(2)
        self.information = {
            "name": "GameChain chess",
            "description": "Plays kinds 5000 to 5003 onto a Bitcoin chain, and serves the games.",
            "self": self.chess.router.key,
            "pubkey": self.chess.router.key,
            "supported_nips": [1, 11, 64],
            "software": "gamechain-indexer",
            "version": version("gamechain-indexer"),
            "limitation": {
                "max_message_length": limits.frame_bytes,
                "max_subscriptions": MAX_SUBSCRIPTIONS,
                "max_subid_length": _LONGEST_ID,
                "max_limit": MAX_NOTES,
                "restricted_writes": True,
                "created_at_lower_limit": WINDOW_SECONDS,
                "created_at_upper_limit": WINDOW_SECONDS,
            },
        }

    def handler(self, connection: GuestConnection) -> Handler:
        return _RelayHandler(connection, self)


class _RelayHandler(Handler):
    def __init__(self, connection: GuestConnection, relay: Relay) -> None:
        super().__init__(connection)
        self._relay = relay
        self._chess = relay.chess
        self._subscriptions: dict[str, list[Filter]] = {}
        self._latest: list[Event] = []
        """The events taken from this connection that bear the same second as its last."""
        self.keys: set[str] = set()
        self.searched: set[str] = set()
        self._last: dict[str, Delivery] = {}
        """The last delivery to each guest that it has had."""
        self._away: set[str] = set()
        """The disconnected guests whom this connection may belong to, while it has no keys."""
        self._heard: set[str] = set()
        """The guests whose deliveries its subscriptions have had."""
        self._held: dict[str, asyncio.Task[None]] = {}
        """The subscriptions whose stored events wait to see whether it is a newcomer."""
        self._chess.router.clients.add(self)

    @property
    def engaged(self) -> bool:
        self._heard = set(filter(self._chess.is_engaged, self._heard))
        return any(map(self._chess.is_engaged, self._heard | self._keys_in(self._filters)))

    @property
    def _filters(self) -> list[Filter]:
        return [filter for some in self._subscriptions.values() for filter in some]

    def listens_for(self, key: str) -> bool:
        return key in self.keys or self._subscribes_to(key)

    def lacks(self, delivery: Delivery) -> bool:
        if self._last.get(delivery.to) is delivery or self._subscribes_to(delivery.to):
            return False
        form = self._chess.router.form_for(delivery, self._filters, {delivery.to}, set())
        return bool(form or not self._subscriptions)

    def confirm(self, receipt: Receipt) -> None:
        self.connection.send(receipt)

    def _subscribes_to(self, key: str) -> bool:
        return any(key in one.get("#p", ()) for one in self._filters)

    async def receive(self, frame: Frame) -> None:
        verb, (subject, *rest) = read_frame(frame)
        if verb == "EVENT":
            self._event(subject)
        elif not isinstance(subject, str) or not 0 < len(subject) <= _LONGEST_ID:
            raise BadFrame(f"invalid: a subscription id is 1 to {_LONGEST_ID} characters")
        else:
            self._subscriptions.pop(subject, None)
            if held := self._held.pop(subject, None):
                held.cancel()
            if verb == "REQ":
                await self._subscribe(subject, rest)

    def send_error(self, text: str) -> None:
        self._send("NOTICE", text)

    def leave(self) -> None:
        for held in self._held.values():
            held.cancel()
        self._chess.leave(self)

    def accept(self, event: Event, text: str) -> None:
        self._relay.seen.add(event)
        self._latest = [one for one in self._latest if one.created_at == event.created_at]
        self._latest.append(event)
        self.ok(event.id, True, text)

    def ok(self, id: str, accepted: bool, text: str) -> None:
        self._send("OK", id, accepted, text)

    def deliver(self, deliveries: Sequence[Delivery]) -> None:
        """To matching subscriptions. A client of the draft has none, and gets the draft's ids."""
        frames = []
        for delivery in deliveries:
            if not self._subscriptions and delivery.to in self.keys:
                event, self._last[delivery.to] = delivery.forms[0], delivery
                frames.append(_frame(SEARCH if event.kind in (SEARCH, RESIGN) else DRAW, event))
            for id, filters in self._subscriptions.items():
                if form := self._form(delivery, filters):
                    frames.append(_frame(id, form))
        if frames:
            self.connection.send(*frames)

    def _event(self, fields: Any) -> None:
        try:
            event = Event.read(fields)
            if event.kind not in KINDS:
                raise BadFrame("blocked: this relay takes only kinds 5000 to 5003")
            if not self._relay.seen.has_id(event):
                self._chess.take(self, event, again=False)
            elif not self._take_again(event):
                # A guest who got no answer sends it again, maybe on a new connection.
                if self._chess.is_engaged(event.pubkey):
                    self.keys.add(event.pubkey)
                self.ok(event.id, True, "duplicate: this event has been taken before")
                self._chess.send_missed_ending(self, event.pubkey)
        except BadFrame as fault:
            if not (isinstance(fields, dict) and isinstance(fields.get("id"), str)):
                raise
            self.ok(fields["id"], False, str(fault))

    def _take_again(self, event: Event) -> bool:
        """The same move within the same second has the same id. It is meant anew if its author has
        signed it anew, or has sent it, then another, and then it again on one connection."""
        repeated = event in self._latest and event != self._latest[-1]
        if repeated or self._relay.seen.is_signed_anew(event):
            with suppress(BadFrame):
                self._chess.take(self, event, again=True)
                return True
        return False

    async def _subscribe(self, id: str, filters: list[Any]) -> None:
        try:
            check_filters(filters)
            if len(self._subscriptions) >= MAX_SUBSCRIPTIONS or len(filters) > MAX_FILTERS:
                raise BadFrame("blocked: too many subscriptions or filters")
        except BadFrame as fault:
            self._send("CLOSED", id, str(fault))
            return
        self._subscriptions[id] = filters
        unknown = not (self.keys or self._away) and any(
            map(self._chess.router.is_for_anyone, filters)
        )
        if unknown and self._chess.away():
            self._held[id] = asyncio.create_task(self._send_after_wait(id, filters))
        else:
            self._send_stored(id, filters)
            await self._send_notes(id, filters)

    async def _send_after_wait(self, id: str, filters: list[Filter]) -> None:
        await asyncio.sleep(NEWCOMER_SECONDS)
        if not self.keys:
            self._away = self._chess.away()
            self._send_stored(id, filters)
        await self._send_notes(id, filters)

    async def _send_notes(self, id: str, filters: list[Filter]) -> None:
        relay, found = self._relay, dict[str, Event]()
        try:
            for one in filter(_may_match_notes, filters):
                async with relay.index_reads:
                    some = await off_loop(
                        partial(_pgn_notes, relay.index, self._chess.router.secret, one)
                    )
                found |= {note.id: note for note in some}
        except GameChainError:
            self.send_error("error: the index of finished games is not available")
        self.connection.send(*(_frame(id, note) for note in found.values()))
        self._send("EOSE", id)

    def _send_stored(self, id: str, filters: list[Filter]) -> None:
        """In the order of play, or with a limit the newest first."""
        any_game = any(name in one for one in filters for name in ("ids", *GAME_TAGS))
        deliveries = list(self._chess.stored(self._keys_in(filters) | self._away, any_game))
        found: dict[int, Event] = {}
        for filter in filters:
            forms = enumerate(self._form(one, [filter]) for one in deliveries)
            newest = [(at, form) for at, form in forms if form][::-1]
            found = dict(newest[: filter.get("limit")]) | found
        order = sorted(found, reverse=any("limit" in one for one in filters))
        self.connection.send(*(_frame(id, found[at]) for at in order))

    def _form(self, delivery: Delivery, filters: Sequence[Filter]) -> Event | None:
        if form := self._chess.router.form_for(delivery, filters, self.keys, self._away):
            self._heard.add(delivery.to)
            self._last[delivery.to] = delivery
        return form

    def _keys_in(self, filters: Sequence[Filter]) -> set[str]:
        named = (key for one in filters for name in ("#p", "authors") for key in one.get(name, ()))
        return self.keys | {key for key in named if isinstance(key, str)}

    def _send(self, *parts: object) -> None:
        self.connection.send(json.dumps(parts))


def _frame(subscription: str | int, event: Event) -> str:
    return json.dumps(["EVENT", subscription, event._asdict()])


def _may_match_notes(filter: Filter) -> bool:
    return (
        filter.get("limit") != 0
        and _NOTE_KIND in filter.get("kinds", [_NOTE_KIND])
        and "#p" not in filter
    )


def _pgn_notes(index: IndexClient, secret: PrivateKey, filter: Filter) -> list[Event]:
    """The matches among the latest games of the filter's time, newest first. Only confirmed games,
    whose time no longer changes, so that a note keeps its id."""
    limit = min(filter.get("limit", MAX_NOTES), MAX_NOTES)
    page = index.ask(
        Page[GameSummary],
        "/v1/games",
        game="chess",
        status="finished",
        min_confirmations=1,
        limit=MAX_NOTES,
        since=min(filter.get("since", 0), _LATEST_TIME),
        until=min(filter.get("until", _LATEST_TIME), _LATEST_TIME) + 1,
    )
    found: list[Event] = []
    for game in page.items:
        pgn = index.download(f"/v1/games/{game.id}/pgn", min_confirmations=1).decode()
        tags = [["i", f"bitcoin:tx:{game.id}"], ["alt", "A chess game from the GameChain index"]]
        note = Event.signed(secret, unix_time(game.created_at), _NOTE_KIND, tags, pgn)
        if note.matches(filter):
            found.append(note)
        if len(found) == limit:
            break
    return found
