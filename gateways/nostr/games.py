"""The Nostr chess draft, kinds 5000 to 5003: matchmaking, moves, draws and resigning.

`ChessServer` takes the guests' events and plays them at tables. An `EventWriter` turns what happens
at a table into events, and the `Router` decides which connection gets which."""

import asyncio
import math
import time
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Annotated, NamedTuple, Protocol

from coincurve import PrivateKey
from pydantic import ConfigDict, Field

from gateways.connections import BadFrame, Receipt
from gateways.host.host import Host
from gateways.host.matchmaker import Seek
from gateways.host.store import GuestStore
from gateways.host.table import Table, TimedGame
from gateways.nostr.events import Event, Filter, public_key
from indexer.games.rules import IllegalMove
from indexer.protocol.messages import Type
from indexer.referee.play import Ending
from indexer.referee.verdict import Reason
from wallet import Refused

SEARCH, MOVE, DRAW, RESIGN = KINDS = range(5000, 5004)
FOUND = "gameisfound"

GAME_TAGS = "#e", "#i", "#game"
"""The fields by which a filter names a game."""

COLOURS = "white", "black"

_LONGEST_MOVE = 16


class Delivery(NamedTuple):
    """One piece of news for one guest."""

    to: str
    forms: list[Event]
    """A subscription gets the first of these that it matches."""


class Client(Protocol):
    """A connection to the relay, as the games see it."""

    keys: set[str]
    """The authors of the events that came in on this connection."""
    searched: set[str]
    """Those of them who sent a `connect` on it."""

    def lacks(self, delivery: Delivery) -> bool:
        """Whether it has not had the delivery, would take it, and does not subscribe by key."""

    def confirm(self, receipt: Receipt) -> None: ...

    def listens_for(self, key: str) -> bool: ...

    def accept(self, event: Event, text: str) -> None: ...

    def ok(self, id: str, accepted: bool, text: str) -> None: ...

    def deliver(self, deliveries: Sequence[Delivery]) -> None: ...


class Router:
    """Signs the relay's own events, and decides which connection gets which event."""

    def __init__(self, secret: PrivateKey) -> None:
        self.secret = secret
        self.key = public_key(secret)
        self.clients: set[Client] = set()

    def sign(self, to: str, kind: int, content: str, tags: list[list[str]]) -> Event:
        # Clients drop an id that they have seen, and two games can end alike within a second.
        own = [["p", to], *tags, ["sequence", str(time.time_ns())]]
        return Event.signed(self.secret, int(time.time()), kind, own, content)

    def send(self, deliveries: Sequence[Delivery]) -> None:
        for client in self.clients:
            client.deliver(deliveries)

    def connections(self, key: str) -> list[Client]:
        return [client for client in self.clients if key in client.keys]

    def without_listener(self, keys: Iterable[str]) -> set[str]:
        return {key for key in keys if not any(one.listens_for(key) for one in self.clients)}

    def is_for_anyone(self, filter: Filter) -> bool:
        """Whether the filter asks for games, and names neither a player nor a game."""
        return (
            filter.keys().isdisjoint(["#p", "ids", *GAME_TAGS])
            and self.key in filter.get("authors", [self.key])
            and any(kind in filter.get("kinds", KINDS) for kind in KINDS)
        )

    def form_for(
        self, delivery: Delivery, filters: Sequence[Filter], keys: set[str], away: set[str]
    ) -> Event | None:
        """A filter that names no player stands for the connection's own keys. The draft's clients
        take every event for their own game's, so they must get no other.

        A connection with no keys may be any of the guests who were `away` when it came. It is
        told of no pairing of theirs, since it may also be a newcomer who waits for one."""
        guessed = not keys and delivery.to in away and delivery.forms[0].content != FOUND
        for event in delivery.forms:
            for filter in filters:
                named = (
                    delivery.to in filter.get("#p", ())
                    or ("authors" in filter and event.pubkey != self.key)
                    or "ids" in filter
                    or not (keys or filter.keys().isdisjoint(GAME_TAGS))
                )
                if (named or guessed or delivery.to in keys) and event.matches(filter):
                    return event
        return None


@dataclass
class GameLog:
    """All that the guests have been sent of a game. It is stored, for guests who reconnect."""

    __pydantic_config__ = ConfigDict(serialize_by_alias=True)

    deliveries: Annotated[list[Delivery], Field(alias="letters")] = field(default_factory=list)
    moves: list[str] = field(default_factory=list)
    offered_at: int | None = None
    """The number of moves before the last draw offer."""
    over: bool = False
    owed: list[str] = field(default_factory=list)
    """The guests who are not known to have received the ending."""
    searches: dict[str, str] = field(default_factory=dict)
    """The id of each guest's `connect`."""

    @property
    def guests(self) -> set[str]:
        """The log begins with a `gameisfound` for each."""
        return {delivery.to for delivery in self.deliveries[: len(COLOURS)]}

    @property
    def began(self) -> float:
        tags = self.deliveries[0].forms[0].tags if self.deliveries else []
        return next((int(tag[1]) for tag in tags if tag[0] == "sequence"), math.inf)

    def deliveries_to(self, key: str) -> list[Delivery]:
        return [delivery for delivery in self.deliveries if delivery.to == key]

    def start_again(self) -> None:
        self.deliveries, self.moves, self.owed = [], [], []
        self.offered_at, self.over = None, False


class EventWriter:
    """Turns a table's pairing, moves, draw offers and ending into the draft's events."""

    def __init__(self, router: Router, table: Table, log: GameLog) -> None:
        self.log = log
        self._router = router
        self._table = table
        self._seats = {seat: key for seat, key in enumerate(table.guests) if key}

    def update(self, event: Event | None = None) -> list[Delivery]:
        """What has happened since the last call. `event` is the guest's that caused it."""
        table, log = self._table, self.log
        shared = min(len(log.moves), len(table.moves))
        if log.over:
            return []
        replaced = log.moves[:shared] != table.moves[:shared]
        if replaced and not table.play.over:
            # A wallet has replaced a move. The draft can't take one back, so it is all sent again.
            log.start_again()
        deliveries = [] if log.deliveries else [*map(self._pairing, self._seats)]
        for ply in range(len(log.moves), 0 if replaced and log.deliveries else table.plies):
            made = event if event and event.kind == MOVE and ply == table.plies - 1 else None
            deliveries += self._move(ply, made)
        if event and event.kind != MOVE:
            deliveries += [
                Delivery(key, [event]) for key in self._seats.values() if key != event.pubkey
            ]
        offer = table.play.offer
        if offer and log.offered_at != table.plies:
            log.offered_at = table.plies
            if key := self._seats.get(1 - offer.seat):
                deliveries.append(self._delivery(key, DRAW, "offersent", []))
        if table.play.over:
            log.over, log.owed = True, [*self._seats.values()]
            deliveries += map(self._ending, self._seats)
        log.deliveries += deliveries
        return deliveries

    def state(self, key: str) -> Delivery:
        table = self._table
        tags = [
            ["moves", " ".join(table.moves)],
            ["fen", table.position.describe() or ""],
            ["turn", COLOURS[table.position.turn]],
        ]
        tags += self._seating(table.guests.index(key))
        return self._delivery(key, SEARCH, "gamestate", tags)

    def _delivery(self, key: str, kind: int, content: str, tags: list[list[str]]) -> Delivery:
        if id := self._table.id:
            tags = [*tags, ["game", id], ["i", f"bitcoin:tx:{id}"]]
        if search := self.log.searches.get(key):
            tags = [*tags, ["e", search]]
        return Delivery(key, [self._router.sign(key, kind, content, tags)])

    def _pairing(self, seat: int) -> Delivery:
        return self._delivery(self._seats[seat], SEARCH, FOUND, self._seating(seat))

    def _seating(self, seat: int) -> list[list[str]]:
        opponent = self._seats.get(1 - seat) or self._table.key(1 - seat)[1:].hex()
        return [["colour", COLOURS[seat]], ["opponent", opponent]]

    def _move(self, ply: int, event: Event | None) -> list[Delivery]:
        """The mover's own event has no `p` tag, and a wallet has no event, so we sign one too."""
        self.log.moves.append(move := self._table.moves[ply])
        if (key := self._seats.get(1 - ply % 2)) is None:
            return []
        delivery = self._delivery(key, MOVE, move, [["ply", str(ply + 1)]])
        if event:
            # A move that is repeated within a second has its old id, which a client would drop.
            known = any(event.id == form.id for one in self.log.deliveries for form in one.forms)
            delivery.forms.insert(known, event)
        return [delivery]

    def _ending(self, seat: int) -> Delivery:
        key, winner, result = self._seats[seat], self._table.winner, self._table.play.result
        if result is None or winner is None:
            return self._delivery(key, SEARCH, "gamedraw", [])
        given_up = "opponentresigned" if seat == winner else "resigned"
        words = {Ending.RULES: "gamecheckmate", Ending.FORFEIT: "gameforfeit"}
        word = words.get(result.reason, given_up)
        return self._delivery(key, SEARCH, word, [["winner", COLOURS[winner]]])


class Game:
    """Turns the guests' events into messages at their table."""

    def __init__(self, timed: TimedGame, writer: EventWriter) -> None:
        self.timed = timed
        self.table = timed.table
        self.writer = writer
        self.announcing: asyncio.Task[None] | None = None
        self._counted: set[str] = set()
        """The signatures of the illegal moves that have counted toward a forfeit."""

    def act(self, event: Event, again: bool) -> str:
        """The text of the `OK`. Raises Refused or BadFrame."""
        table, seat = self.table, self.table.guests.index(event.pubkey)
        if event.kind == MOVE:
            self._move(seat, event, again)
            return ""
        word, answer = ("offer", "offer") if event.kind == DRAW else ("resign", "resigned")
        if event.content != word:
            raise BadFrame(f"invalid: kind {event.kind} takes {word}")
        if event.kind != DRAW:
            table.send(seat, Type.CCD)
        elif table.play.offer and table.play.offer.seat != seat:
            table.send(seat, Type.ATD)
        elif table.plies and table.position.turn != seat:
            table.send(seat, Type.PTD)
        else:
            raise BadFrame("invalid: a draw is offered after your own move")
        return answer

    def _move(self, seat: int, event: Event, again: bool) -> None:
        move = event.content.encode()[:_LONGEST_MOVE]
        try:
            if again or event.sig in self._counted:
                self.table.position.play(move)
            self.timed.move(seat, move)
        except IllegalMove as fault:
            raise BadFrame(f"invalid: illegal move: {fault}") from None
        except Refused as refusal:
            if refusal.reason == Reason.ILLEGAL_MOVE:
                self._counted.add(event.sig)
            raise


class ChessServer:
    """All searches and games."""

    def __init__(self, host: Host, move_seconds: float) -> None:
        self.router = Router(host.key_for("the relay").secret)
        self._host = host
        self._move_seconds = move_seconds
        self._seekers: dict[str, tuple[Event, Seek]] = {}
        self._games: dict[str, Game] = {}
        """By each guest's key, until the game is over."""
        self._store = GuestStore(host.folder / "guests", GameLog, move_seconds)
        self._logs = dict(sorted(self._store.load_all().items(), key=lambda one: one[1].began))
        unreported = [label for label, log in self._logs.items() if not log.over]
        tables = {table.label: table for table in host.resume(unreported)}
        for label in self._logs.keys() - tables.keys():
            self._expire(label)
        for table in tables.values():
            self._start_game(table, [])

    def is_engaged(self, key: str) -> bool:
        return key in self._games or key in self._seekers

    def away(self) -> set[str]:
        """The guests who have a game to come back to, or its end to learn."""
        owed = (key for log in self._logs.values() for key in log.owed)
        return self.router.without_listener([*self._games, *owed])

    def stored(self, wanted: set[str], all_games: bool) -> Iterator[Delivery]:
        """The deliveries of the wanted guests' latest games, and then how those stand."""
        logs = self._logs.values()
        latest = {key: log for log in logs for key in log.guests}
        for log in logs:
            if all_games or log.guests & wanted:
                yield from (delivery for delivery in log.deliveries if latest[delivery.to] is log)
        for key, game in self._games.items():
            if all_games or key in wanted:
                yield game.writer.state(key)

    def take(self, client: Client, event: Event, again: bool) -> None:
        """Act on an event and accept it, or raise BadFrame. `again` says that its id has been seen
        before: it then does not count as an illegal move."""
        game = self._games.get(event.pubkey)
        if event.kind == SEARCH:
            self._search(client, event, game)
            return
        if game is None:
            # Sent after the refusal.
            asyncio.get_running_loop().call_soon(self.send_missed_ending, client, event.pubkey)
            raise BadFrame("invalid: you are in no game")
        client.keys.add(event.pubkey)
        try:
            client.accept(event, game.act(event, again))
        except Refused as refusal:
            # An illegal move may have ended the game, which is sent after the refusal.
            asyncio.get_running_loop().call_soon(game.timed.update)
            raise BadFrame(f"invalid: {refusal}") from None
        self._send_updates(game, event)
        game.timed.update()

    def send_missed_ending(self, client: Client, key: str) -> None:
        """The ending stays owed, since anyone could have replayed the event that prompts this."""
        if label := self._missed(client, key):
            client.keys.add(key)
            client.deliver(self._logs[label].deliveries_to(key)[1:])

    def leave(self, client: Client) -> None:
        """A game goes on: its player may come back on another connection."""
        self.router.clients.discard(client)
        for key in client.keys & self._seekers.keys():
            if not self.router.connections(key):
                self._stop_search(key)

    def _search(self, client: Client, event: Event, game: Game | None) -> None:
        key = event.pubkey
        free = (asked for asked, search in self._seekers.values() if not search.is_closing)
        if event.content == "cancelsearch":
            if key not in self._seekers:
                raise BadFrame("invalid: you are not searching")
            self._stop_search(key)
        elif event.content != "connect":
            raise BadFrame("invalid: kind 5000 takes connect or cancelsearch")
        elif game:
            if key in client.searched:
                raise BadFrame("invalid: you are in a game already")
            sent = [*game.writer.log.deliveries_to(key), game.writer.state(key)]
            self._rejoin(client, event, sent)
            return
        elif label := self._missed(client, key):
            self._rejoin(client, event, self._logs[label].deliveries_to(key))
            client.confirm(partial(self._end_received, label, key))
            return
        elif key in self._seekers:
            self._seekers[key] = event, self._seekers[key][1]
        elif seeker := next(free, None):
            self._pair(seeker, event)
        else:
            self._seekers[key] = event, self._host.seek("chess", key, partial(self._found, key))
        for label in list(self._logs):
            self._end_received(label, key)
        self._accept_search(client, event)

    def _accept_search(self, client: Client, search: Event) -> None:
        client.keys.add(search.pubkey)
        client.searched.add(search.pubkey)
        client.accept(search, "")

    def _rejoin(self, client: Client, search: Event, sent: list[Delivery]) -> None:
        self._accept_search(client, search)
        client.deliver(sent[:1])
        colour = next(tag[1] for tag in sent[0].forms[0].tags if tag[0] == "colour")
        client.ok(search.id, True, colour)
        client.deliver(sent[1:])

    def _missed(self, client: Client, key: str) -> str | None:
        """The label of the guest's last game, if its end may be news to them."""
        for label, log in self._logs.items():
            if key in log.owed and client.lacks(log.deliveries_to(key)[-1]):
                return None if self.is_engaged(key) else label
        return None

    def _end_received(self, label: str, key: str) -> None:
        if (log := self._logs.get(label)) and key in log.owed:
            log.owed.remove(key)
            self._store.save(label, log)

    def _pair(self, *searches: Event) -> None:
        keys = [search.pubkey for search in searches]
        try:
            table = self._host.open_table("chess", keys, keys, {"max-illegal-moves": 2})
        except Refused as refusal:
            raise BadFrame(f"error: {refusal}") from None
        self._stop_search(keys[0])
        self._start_game(table, searches)

    def _found(self, key: str, table: Table) -> None:
        self._start_game(table, [self._seekers.pop(key)[0]])

    def _stop_search(self, key: str) -> None:
        self._seekers.pop(key)[1].withdraw()

    def _start_game(self, table: Table, searches: Sequence[Event]) -> None:
        log = self._logs.setdefault(table.label, GameLog())
        log.searches |= {search.pubkey: search.id for search in searches}
        self._store.save(table.label, log)
        timed = TimedGame(table, self._move_seconds, lambda: self._send_updates(game))
        game = Game(timed, EventWriter(self.router, table, log))
        self._games |= {key: game for key in table.guests if key}

        async def announce() -> None:
            await table.game_id()
            timed.update()
            for search in searches:
                for client in self.router.connections(search.pubkey):
                    client.ok(search.id, True, COLOURS[table.guests.index(search.pubkey)])

        game.announcing = asyncio.create_task(announce())

    def _send_updates(self, game: Game, event: Event | None = None) -> None:
        table, log = game.table, game.writer.log
        sent = log.deliveries
        if log.over and not table.play.over:
            self._reopen(game)
        before = len(log.moves), log.over
        deliveries = game.writer.update(event)
        if log.deliveries is not sent:
            # The game is sent again from its start, and only its state has the guest's own moves.
            deliveries = [*deliveries, *map(game.writer.state, log.guests)]
        if deliveries or before != (len(log.moves), log.over):
            self._store.save(table.label, log)
            self.router.send(deliveries)
            if log.over:
                self._games = {key: one for key, one in self._games.items() if one is not game}
                self._expire(table.label)
                # A connection may be dead long before that is known, so the end needs a receipt.
                for key in log.owed:
                    for client in self.router.connections(key):
                        client.confirm(partial(self._end_received, table.label, key))

    def _reopen(self, game: Game) -> None:
        """A wallet has taken the ending back. A guest who has begun another game stays in that."""
        log, label = game.writer.log, game.table.label
        [key] = log.guests
        if key not in self._games:
            if key in self._seekers:
                self._stop_search(key)
            self._store.cancel_expiry(label)
            self._logs.pop(label, None)
            self._games[key], self._logs[label] = game, log
            log.start_again()

    def _expire(self, label: str) -> None:
        self._store.expire(label, partial(self._logs.pop, label))
