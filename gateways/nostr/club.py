"""The chess draft's kinds 5000 to 5003: matchmaking, moves, draws and resigning."""

import asyncio
from collections.abc import Iterator, Sequence
from functools import partial

from gateways.host.host import Host
from gateways.host.match import Match
from gateways.host.memory import Memory
from gateways.host.table import Table
from gateways.link import BadFrame
from gateways.nostr.events import Event
from gateways.nostr.post import DRAW, MOVE, SEARCH, Guest, Letter, Post
from gateways.nostr.report import COLOURS, Report, Reporter
from indexer.games.rules import IllegalMove
from indexer.protocol.messages import Type
from indexer.referee.verdict import Reason
from wallet import Refused

_LONGEST_MOVE = 16


class _Game:
    def __init__(self, match: Match, reporter: Reporter) -> None:
        self.match = match
        self.table = match.table
        self.reporter = reporter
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
            self.match.move(seat, move)
        except IllegalMove as fault:
            raise BadFrame(f"invalid: illegal move: {fault}") from None
        except Refused as refusal:
            if refusal.reason == Reason.ILLEGAL_MOVE:
                self._counted.add(event.sig)
            raise


class Club:
    def __init__(self, host: Host, move_seconds: float) -> None:
        self.post = Post(host.key_for("the relay").secret)
        self._host = host
        self._move_seconds = move_seconds
        self._seeker: Event | None = None
        self._games: dict[str, _Game] = {}
        """By each guest's key, until the game is over."""
        self._memory = Memory(host.folder / "guests", Report, move_seconds)
        self._reports = self._memory.recall()
        untold = [label for label, report in self._reports.items() if not report.over]
        tables = {table.label: table for table in host.resume(untold)}
        for label in self._reports.keys() - tables.keys():
            self._expire(label)
        for table in tables.values():
            self._seat(table, [])

    def is_engaged(self, key: str) -> bool:
        return key in self._games or bool(self._seeker and self._seeker.pubkey == key)

    def stored(self, wanted: set[str]) -> Iterator[Letter]:
        """The letters of each guest's latest game, and then how the wanted guests' games stand."""
        reports = self._reports.values()
        latest = {letter.to: report for report in reports for letter in report.letters}
        for report in reports:
            yield from (letter for letter in report.letters if latest[letter.to] is report)
        yield from (game.reporter.state(key) for key, game in self._games.items() if key in wanted)

    def take(self, guest: Guest, event: Event, again: bool) -> None:
        """Act on an event and accept it, or raise BadFrame. `again` is for an id that has been
        taken before: if it can't be taken once more, it leaves no mark."""
        game = self._games.get(event.pubkey)
        if event.kind == SEARCH:
            self._search(guest, event, game)
            return
        if game is None:
            raise BadFrame("invalid: you are in no game")
        guest.keys.add(event.pubkey)
        try:
            guest.accept(event, game.act(event, again))
        except Refused as refusal:
            # An illegal move may have ended the game, which is told after the refusal.
            asyncio.get_running_loop().call_soon(game.match.settle)
            raise BadFrame(f"invalid: {refusal}") from None
        self._tell(game, event)
        game.match.settle()

    def leave(self, guest: Guest) -> None:
        """A game goes on: its player may come back on another connection."""
        self.post.guests.discard(guest)
        if self._seeker and not self.post.connections(self._seeker.pubkey):
            self._seeker = None

    def _search(self, guest: Guest, event: Event, game: _Game | None) -> None:
        key, seeker = event.pubkey, self._seeker
        waiting = seeker is not None and seeker.pubkey == key
        if event.content == "cancelsearch":
            if not waiting:
                raise BadFrame("invalid: you are not searching")
            self._seeker = None
        elif event.content != "connect":
            raise BadFrame("invalid: kind 5000 takes connect or cancelsearch")
        elif game:
            self._welcome_back(guest, event, game)
            return
        elif seeker is None or waiting:
            self._seeker = event
        else:
            self._pair(seeker, event)
        guest.keys.add(key)
        guest.accept(event, "")

    def _welcome_back(self, guest: Guest, search: Event, game: _Game) -> None:
        key = search.pubkey
        if key in guest.keys:
            raise BadFrame("invalid: you are in a game already")
        guest.keys.add(key)
        guest.accept(search, "")
        told = [letter for letter in game.reporter.report.letters if letter.to == key]
        guest.deliver(told[:1])
        guest.ok(search.id, True, COLOURS[game.table.guests.index(key)])
        guest.deliver([*told[1:], game.reporter.state(key)])

    def _pair(self, *searches: Event) -> None:
        keys = [search.pubkey for search in searches]
        try:
            table = self._host.open_table("chess", keys, keys, {"max-illegal-moves": 2})
        except Refused as refusal:
            raise BadFrame(f"error: {refusal}") from None
        self._seeker = None
        self._seat(table, searches)

    def _seat(self, table: Table, searches: Sequence[Event]) -> None:
        report = self._reports.setdefault(table.label, Report())
        match = Match(table, self._move_seconds, lambda: self._tell(game))
        game = _Game(match, Reporter(self.post, table, report))
        self._games |= {key: game for key in table.guests if key}

        async def announce() -> None:
            await table.game_id()
            match.settle()
            for search in searches:
                for guest in self.post.connections(search.pubkey):
                    guest.ok(search.id, True, COLOURS[table.guests.index(search.pubkey)])

        game.announcing = asyncio.create_task(announce())

    def _tell(self, game: _Game, event: Event | None = None) -> None:
        table, report = game.table, game.reporter.report
        before = len(report.moves), report.over
        letters = game.reporter.update(event)
        if letters or before != (len(report.moves), report.over):
            self._memory.keep(table.label, report)
            self.post.send(letters)
            if report.over:
                self._games = {key: one for key, one in self._games.items() if one is not game}
                self._expire(table.label)

    def _expire(self, label: str) -> None:
        self._memory.expire(label, partial(self._reports.pop, label))
