"""Telling a game to its guests, in the draft's words."""

import math
from dataclasses import dataclass, field

from gateways.host.table import Table
from gateways.nostr.events import Event
from gateways.nostr.post import DRAW, FOUND, MOVE, SEARCH, Letter, Post
from indexer.referee.play import Ending

COLOURS = "white", "black"


@dataclass
class Report:
    """All that the guests have been told, which is kept for those who were away."""

    letters: list[Letter] = field(default_factory=list)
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

    def letters_to(self, key: str) -> list[Letter]:
        return [letter for letter in self.letters if letter.to == key]

    def start_again(self) -> None:
        self.letters, self.moves, self.owed = [], [], []
        self.offered_at, self.over = None, False


class Reporter:
    def __init__(self, post: Post, table: Table, report: Report) -> None:
        self.report = report
        self._post = post
        self._table = table
        self._seats = {seat: key for seat, key in enumerate(table.guests) if key}

    def update(self, event: Event | None = None) -> list[Letter]:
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
            letters += [Letter(key, [event]) for key in self._seats.values() if key != event.pubkey]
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

    def state(self, key: str) -> Letter:
        table = self._table
        tags = [
            ["moves", " ".join(table.moves)],
            ["fen", table.position.describe() or ""],
            ["turn", COLOURS[table.position.turn]],
        ]
        tags += self._seating(table.guests.index(key))
        return self._letter(key, SEARCH, "gamestate", tags)

    def _letter(self, key: str, kind: int, content: str, tags: list[list[str]]) -> Letter:
        if id := self._table.id:
            tags = [*tags, ["game", id], ["i", f"bitcoin:tx:{id}"]]
        if search := self.report.searches.get(key):
            tags = [*tags, ["e", search]]
        return Letter(key, [self._post.sign(key, kind, content, tags)])

    def _pairing(self, seat: int) -> Letter:
        return self._letter(self._seats[seat], SEARCH, FOUND, self._seating(seat))

    def _seating(self, seat: int) -> list[list[str]]:
        opponent = self._seats.get(1 - seat) or self._table.key(1 - seat)[1:].hex()
        return [["colour", COLOURS[seat]], ["opponent", opponent]]

    def _move(self, ply: int, event: Event | None) -> list[Letter]:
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

    def _ending(self, seat: int) -> Letter:
        key, winner, result = self._seats[seat], self._table.winner, self._table.play.result
        if result is None or winner is None:
            return self._letter(key, SEARCH, "gamedraw", [])
        given_up = "opponentresigned" if seat == winner else "resigned"
        words = {Ending.RULES: "gamecheckmate", Ending.FORFEIT: "gameforfeit"}
        word = words.get(result.reason, given_up)
        return self._letter(key, SEARCH, word, [["winner", COLOURS[winner]]])
