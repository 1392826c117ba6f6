"""The chess draft's kinds 5000 to 5003: matchmaking, moves, draws and resigning."""

import asyncio
from collections.abc import Iterator, Sequence
from functools import partial

from gateways.host.host import Host
from gateways.host.matchmaker import Seek
from gateways.host.store import GuestStore
from gateways.host.table import Table, TimedGame
from gateways.link import BadFrame
from gateways.nostr.events import Event
from gateways.nostr.game import Game
from gateways.nostr.post import SEARCH, Guest, Letter, Post
from gateways.nostr.report import COLOURS, Report, Reporter
from wallet import Refused


class Club:
    def __init__(self, host: Host, move_seconds: float) -> None:
        self.post = Post(host.key_for("the relay").secret)
        self._host = host
        self._move_seconds = move_seconds
        self._seekers: dict[str, tuple[Event, Seek]] = {}
        self._games: dict[str, Game] = {}
        """By each guest's key, until the game is over."""
        self._memory = GuestStore(host.folder / "guests", Report, move_seconds)
        self._reports = dict(sorted(self._memory.recall().items(), key=lambda one: one[1].began))
        untold = [label for label, report in self._reports.items() if not report.over]
        tables = {table.label: table for table in host.resume(untold)}
        for label in self._reports.keys() - tables.keys():
            self._expire(label)
        for table in tables.values():
            self._seat(table, [])

    def is_engaged(self, key: str) -> bool:
        return key in self._games or key in self._seekers

    def away(self) -> set[str]:
        """The guests who have a game to come back to, or its end to learn."""
        owed = (key for report in self._reports.values() for key in report.owed)
        return self.post.unheard([*self._games, *owed])

    def stored(self, wanted: set[str], all_games: bool) -> Iterator[Letter]:
        """The letters of the wanted guests' latest games, and then how those stand."""
        reports = self._reports.values()
        latest = {key: report for report in reports for key in report.guests}
        for report in reports:
            if all_games or report.guests & wanted:
                yield from (letter for letter in report.letters if latest[letter.to] is report)
        for key, game in self._games.items():
            if all_games or key in wanted:
                yield game.reporter.state(key)

    def take(self, guest: Guest, event: Event, again: bool) -> None:
        """Act on an event and accept it, or raise BadFrame. `again` is for an id that has been
        taken before: if it can't be taken once more, it leaves no mark."""
        game = self._games.get(event.pubkey)
        if event.kind == SEARCH:
            self._search(guest, event, game)
            return
        if game is None:
            # Told after the refusal.
            asyncio.get_running_loop().call_soon(self.tell_missed_end, guest, event.pubkey)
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

    def tell_missed_end(self, guest: Guest, key: str) -> None:
        """For an event that anyone could have replayed, so the end stays owed."""
        if label := self._missed(guest, key):
            guest.keys.add(key)
            guest.deliver(self._reports[label].letters_to(key)[1:])

    def leave(self, guest: Guest) -> None:
        """A game goes on: its player may come back on another connection."""
        self.post.guests.discard(guest)
        for key in guest.keys & self._seekers.keys():
            if not self.post.connections(key):
                self._stop_search(key)

    def _search(self, guest: Guest, event: Event, game: Game | None) -> None:
        key = event.pubkey
        free = (asked for asked, search in self._seekers.values() if not search.is_closing)
        if event.content == "cancelsearch":
            if key not in self._seekers:
                raise BadFrame("invalid: you are not searching")
            self._stop_search(key)
        elif event.content != "connect":
            raise BadFrame("invalid: kind 5000 takes connect or cancelsearch")
        elif game:
            if key in guest.searched:
                raise BadFrame("invalid: you are in a game already")
            told = [*game.reporter.report.letters_to(key), game.reporter.state(key)]
            self._welcome_back(guest, event, told)
            return
        elif label := self._missed(guest, key):
            self._welcome_back(guest, event, self._reports[label].letters_to(key))
            guest.confirm(partial(self._has_learnt, label, key))
            return
        elif key in self._seekers:
            self._seekers[key] = event, self._seekers[key][1]
        elif seeker := next(free, None):
            self._pair(seeker, event)
        else:
            self._seekers[key] = event, self._host.seek("chess", key, partial(self._found, key))
        for label in list(self._reports):
            self._has_learnt(label, key)
        self._admit(guest, event)

    def _admit(self, guest: Guest, search: Event) -> None:
        guest.keys.add(search.pubkey)
        guest.searched.add(search.pubkey)
        guest.accept(search, "")

    def _welcome_back(self, guest: Guest, search: Event, told: list[Letter]) -> None:
        self._admit(guest, search)
        guest.deliver(told[:1])
        guest.ok(
            search.id, True, next(tag[1] for tag in told[0].forms[0].tags if tag[0] == "colour")
        )
        guest.deliver(told[1:])

    def _missed(self, guest: Guest, key: str) -> str | None:
        """The label of the guest's last game, if its end may be news to them."""
        for label, report in self._reports.items():
            if key in report.owed and guest.lacks(report.letters_to(key)[-1]):
                return None if self.is_engaged(key) else label
        return None

    def _has_learnt(self, label: str, key: str) -> None:
        if (report := self._reports.get(label)) and key in report.owed:
            report.owed.remove(key)
            self._memory.keep(label, report)

    def _pair(self, *searches: Event) -> None:
        keys = [search.pubkey for search in searches]
        try:
            table = self._host.open_table("chess", keys, keys, {"max-illegal-moves": 2})
        except Refused as refusal:
            raise BadFrame(f"error: {refusal}") from None
        self._stop_search(keys[0])
        self._seat(table, searches)

    def _found(self, key: str, table: Table) -> None:
        self._seat(table, [self._seekers.pop(key)[0]])

    def _stop_search(self, key: str) -> None:
        self._seekers.pop(key)[1].withdraw()

    def _seat(self, table: Table, searches: Sequence[Event]) -> None:
        report = self._reports.setdefault(table.label, Report())
        report.searches |= {search.pubkey: search.id for search in searches}
        self._memory.keep(table.label, report)
        match = TimedGame(table, self._move_seconds, lambda: self._tell(game))
        game = Game(match, Reporter(self.post, table, report))
        self._games |= {key: game for key in table.guests if key}

        async def announce() -> None:
            await table.game_id()
            match.settle()
            for search in searches:
                for guest in self.post.connections(search.pubkey):
                    guest.ok(search.id, True, COLOURS[table.guests.index(search.pubkey)])

        game.announcing = asyncio.create_task(announce())

    def _tell(self, game: Game, event: Event | None = None) -> None:
        table, report = game.table, game.reporter.report
        told = report.letters
        if report.over and not table.play.over:
            self._reopen(game)
        before = len(report.moves), report.over
        letters = game.reporter.update(event)
        if report.letters is not told:
            # The game is told from its start, and no letter has the guest's own moves.
            letters = [*letters, *map(game.reporter.state, report.guests)]
        if letters or before != (len(report.moves), report.over):
            self._memory.keep(table.label, report)
            self.post.send(letters)
            if report.over:
                self._games = {key: one for key, one in self._games.items() if one is not game}
                self._expire(table.label)
                # A connection may be dead long before that is known, so the end needs a receipt.
                for key in report.owed:
                    for guest in self.post.connections(key):
                        guest.confirm(partial(self._has_learnt, table.label, key))

    def _reopen(self, game: Game) -> None:
        """A guest who has begun another game can't be called back."""
        report, label = game.reporter.report, game.table.label
        [key] = report.guests
        if key not in self._games:
            if key in self._seekers:
                self._stop_search(key)
            self._memory.spare(label)
            self._reports.pop(label, None)
            self._games[key], self._reports[label] = game, report
            report.start_again()

    def _expire(self, label: str) -> None:
        self._memory.expire(label, partial(self._reports.pop, label))
