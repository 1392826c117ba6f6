"""Which event reaches which connection."""

import asyncio
import math
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple, Protocol

from coincurve import PrivateKey

from gateways.connections import BadFrame, Receipt
from gateways.host.host import Host
from gateways.host.matchmaker import Seek
from gateways.host.store import GuestStore
from gateways.host.table import Table, TimedGame
from gateways.nostr.events import Event, public_key
from indexer.games.rules import IllegalMove
from indexer.protocol.messages import Type
from indexer.referee.play import Ending
from indexer.referee.verdict import Reason
from wallet import Refused

SEARCH, MOVE, DRAW, RESIGN = KINDS = range(5000, 5004)
FOUND = "gameisfound"

Filter = Mapping[str, Any]

GAME_TAGS = "#e", "#i", "#game"
"""The fields by which a filter names a game."""


class Delivery(NamedTuple):
    """One thing that a guest is told."""

    to: str
    forms: list[Event]
    """A subscription gets the first of these that it matches."""


class Client(Protocol):
    keys: set[str]
    """Those whose events the connection has brought."""
    searched: set[str]
    """Those whose `connect` it has brought."""

    def lacks(self, letter: Delivery) -> bool:
        """Whether it has not had the letter, would take it, and did not subscribe by its key."""

    def confirm(self, receipt: Receipt) -> None: ...

    def listens_for(self, key: str) -> bool: ...

    def accept(self, event: Event, text: str) -> None: ...

    def ok(self, id: str, accepted: bool, text: str) -> None: ...

    def deliver(self, letters: Sequence[Delivery]) -> None: ...


class Router:
    def __init__(self, secret: PrivateKey) -> None:
        self.secret = secret
        self.key = public_key(secret)
        self.guests: set[Client] = set()

    def sign(self, to: str, kind: int, content: str, tags: list[list[str]]) -> Event:
        # Clients drop an id that they have seen, and two games can end alike within a second.
        own = [["p", to], *tags, ["sequence", str(time.time_ns())]]
        return Event.signed(self.secret, int(time.time()), kind, own, content)

    def send(self, letters: Sequence[Delivery]) -> None:
        for guest in self.guests:
            guest.deliver(letters)

    def connections(self, key: str) -> list[Client]:
        return [guest for guest in self.guests if key in guest.keys]

    def unheard(self, keys: Iterable[str]) -> set[str]:
        return {key for key in keys if not any(one.listens_for(key) for one in self.guests)}

    def is_for_anyone(self, filter: Filter) -> bool:
        """Whether it asks for games, and says neither whose nor which."""
        return (
            filter.keys().isdisjoint(["#p", "ids", *GAME_TAGS])
            and self.key in filter.get("authors", [self.key])
            and any(kind in filter.get("kinds", KINDS) for kind in KINDS)
        )

    def form_for(
        self, letter: Delivery, filters: Sequence[Filter], keys: set[str], away: set[str]
    ) -> Event | None:
        """A filter that names no player stands for the connection's own keys. The draft's clients
        take every event for their own game's, so they must get no other.

        A connection with no keys may be any of the guests who were `away` when it came. It is
        told of no pairing of theirs, since it may also be a newcomer who waits for one."""
        guessed = not keys and letter.to in away and letter.forms[0].content != FOUND
        for event in letter.forms:
            for filter in filters:
                named = (
                    letter.to in filter.get("#p", ())
                    or ("authors" in filter and event.pubkey != self.key)
                    or "ids" in filter
                    or not (keys or filter.keys().isdisjoint(GAME_TAGS))
                )
                if (named or guessed or letter.to in keys) and event.matches(filter):
                    return event
        return None


COLOURS = "white", "black"


@dataclass
class GameLog:
    """All that the guests have been told, which is kept for those who were away."""

    letters: list[Delivery] = field(default_factory=list)
    moves: list[str] = field(default_factory=list)
    offered_at: int | None = None
    """The number of moves before the last draw offer."""
    over: bool = False
    owed: list[str] = field(default_factory=list)
    """The guests who are not known to have got the end."""
    searches: dict[str, str] = field(default_factory=dict)
    """The id of each guest's `connect`."""

    @property
    def guests(self) -> set[str]:
        """Each has one of the first letters, which say that the game is found."""
        return {letter.to for letter in self.letters[: len(COLOURS)]}

    @property
    def began(self) -> float:
        tags = self.letters[0].forms[0].tags if self.letters else []
        return next((int(tag[1]) for tag in tags if tag[0] == "sequence"), math.inf)

    def letters_to(self, key: str) -> list[Delivery]:
        return [letter for letter in self.letters if letter.to == key]

    def start_again(self) -> None:
        self.letters, self.moves, self.owed = [], [], []
        self.offered_at, self.over = None, False


class EventWriter:
    def __init__(self, post: Router, table: Table, report: GameLog) -> None:
        self.report = report
        self._post = post
        self._table = table
        self._seats = {seat: key for seat, key in enumerate(table.guests) if key}

    def update(self, event: Event | None = None) -> list[Delivery]:
        """The letters that the table calls for. `event` is the guest's that changed it."""
        table, report = self._table, self.report
        shared = min(len(report.moves), len(table.moves))
        if report.over:
            return []
        replaced = report.moves[:shared] != table.moves[:shared]
        if replaced and not table.play.over:
            # A wallet has replaced a move. The draft can't take one back, so it is all told again.
            report.start_again()
        letters = [] if report.letters else [*map(self._pairing, self._seats)]
        for ply in range(len(report.moves), 0 if replaced and report.letters else table.plies):
            made = event if event and event.kind == MOVE and ply == table.plies - 1 else None
            letters += self._move(ply, made)
        if event and event.kind != MOVE:
            letters += [
                Delivery(key, [event]) for key in self._seats.values() if key != event.pubkey
            ]
        offer = table.play.offer
        if offer and report.offered_at != table.plies:
            report.offered_at = table.plies
            if key := self._seats.get(1 - offer.seat):
                letters.append(self._letter(key, DRAW, "offersent", []))
        if table.play.over:
            report.over, report.owed = True, [*self._seats.values()]
            letters += map(self._ending, self._seats)
        report.letters += letters
        return letters

    def state(self, key: str) -> Delivery:
        table = self._table
        tags = [
            ["moves", " ".join(table.moves)],
            ["fen", table.position.describe() or ""],
            ["turn", COLOURS[table.position.turn]],
        ]
        tags += self._seating(table.guests.index(key))
        return self._letter(key, SEARCH, "gamestate", tags)

    def _letter(self, key: str, kind: int, content: str, tags: list[list[str]]) -> Delivery:
        if id := self._table.id:
            tags = [*tags, ["game", id], ["i", f"bitcoin:tx:{id}"]]
        if search := self.report.searches.get(key):
            tags = [*tags, ["e", search]]
        return Delivery(key, [self._post.sign(key, kind, content, tags)])

    def _pairing(self, seat: int) -> Delivery:
        return self._letter(self._seats[seat], SEARCH, FOUND, self._seating(seat))

    def _seating(self, seat: int) -> list[list[str]]:
        opponent = self._seats.get(1 - seat) or self._table.key(1 - seat)[1:].hex()
        return [["colour", COLOURS[seat]], ["opponent", opponent]]

    def _move(self, ply: int, event: Event | None) -> list[Delivery]:
        """The mover's own event has no `p` tag, and a wallet has no event, so we sign one too."""
        self.report.moves.append(move := self._table.moves[ply])
        if (key := self._seats.get(1 - ply % 2)) is None:
            return []
        letter = self._letter(key, MOVE, move, [["ply", str(ply + 1)]])
        if event:
            # A move that is repeated within a second has its old id, which a client would drop.
            known = any(event.id == form.id for one in self.report.letters for form in one.forms)
            letter.forms.insert(known, event)
        return [letter]

    def _ending(self, seat: int) -> Delivery:
        key, winner, result = self._seats[seat], self._table.winner, self._table.play.result
        if result is None or winner is None:
            return self._letter(key, SEARCH, "gamedraw", [])
        given_up = "opponentresigned" if seat == winner else "resigned"
        words = {Ending.RULES: "gamecheckmate", Ending.FORFEIT: "gameforfeit"}
        word = words.get(result.reason, given_up)
        return self._letter(key, SEARCH, word, [["winner", COLOURS[winner]]])


_LONGEST_MOVE = 16


class Game:
    def __init__(self, match: TimedGame, reporter: EventWriter) -> None:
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


class ChessServer:
    def __init__(self, host: Host, move_seconds: float) -> None:
        self.post = Router(host.key_for("the relay").secret)
        self._host = host
        self._move_seconds = move_seconds
        self._seekers: dict[str, tuple[Event, Seek]] = {}
        self._games: dict[str, Game] = {}
        """By each guest's key, until the game is over."""
        self._memory = GuestStore(host.folder / "guests", GameLog, move_seconds)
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

    def stored(self, wanted: set[str], all_games: bool) -> Iterator[Delivery]:
        """The letters of the wanted guests' latest games, and then how those stand."""
        reports = self._reports.values()
        latest = {key: report for report in reports for key in report.guests}
        for report in reports:
            if all_games or report.guests & wanted:
                yield from (letter for letter in report.letters if latest[letter.to] is report)
        for key, game in self._games.items():
            if all_games or key in wanted:
                yield game.reporter.state(key)

    def take(self, guest: Client, event: Event, again: bool) -> None:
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

    def tell_missed_end(self, guest: Client, key: str) -> None:
        """For an event that anyone could have replayed, so the end stays owed."""
        if label := self._missed(guest, key):
            guest.keys.add(key)
            guest.deliver(self._reports[label].letters_to(key)[1:])

    def leave(self, guest: Client) -> None:
        """A game goes on: its player may come back on another connection."""
        self.post.guests.discard(guest)
        for key in guest.keys & self._seekers.keys():
            if not self.post.connections(key):
                self._stop_search(key)

    def _search(self, guest: Client, event: Event, game: Game | None) -> None:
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

    def _admit(self, guest: Client, search: Event) -> None:
        guest.keys.add(search.pubkey)
        guest.searched.add(search.pubkey)
        guest.accept(search, "")

    def _welcome_back(self, guest: Client, search: Event, told: list[Delivery]) -> None:
        self._admit(guest, search)
        guest.deliver(told[:1])
        guest.ok(
            search.id, True, next(tag[1] for tag in told[0].forms[0].tags if tag[0] == "colour")
        )
        guest.deliver(told[1:])

    def _missed(self, guest: Client, key: str) -> str | None:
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
        report = self._reports.setdefault(table.label, GameLog())
        report.searches |= {search.pubkey: search.id for search in searches}
        self._memory.keep(table.label, report)
        match = TimedGame(table, self._move_seconds, lambda: self._tell(game))
        game = Game(match, EventWriter(self.post, table, report))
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
