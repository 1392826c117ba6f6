"""A game as its page shows it, from the wallet's own refereeing."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from markupsafe import Markup

from indexer.games import boards
from indexer.games.parts import Choice
from indexer.games.registry import rules_for
from indexer.referee.play import GameStatus, Play
from indexer.text import duration
from wallet.play import terms
from wallet.play.follow import is_deep
from wallet.play.guard import Guard
from wallet.play.notices import Notice
from wallet.play.table import awaits
from wallet.play.view import View
from wallet.play.words import move_text, name_of, standing
from wallet.web.room import Room


class Seat(NamedTuple):
    key: str
    side: str
    name: str
    is_mine: bool
    on_turn: bool
    clock: str | None
    is_running: bool


class Move(NamedTuple):
    number: str
    text: str
    confirmations: int


@dataclass
class GamePage:
    room: Room
    view: View
    play: Play
    game: str

    @classmethod
    def of(cls, room: Room, view: View) -> "GamePage | None":
        play, conditions = view.game.play, view.game.conditions
        return cls(room, view, play, conditions.game) if play and conditions else None

    def __post_init__(self) -> None:
        self.rules, self.names = rules_for(self.game), self.room.names(self.view)
        self.guard = Guard(self.room.wallet.folder, self.room.key, self.view)
        self.seat, self.terms = self.guard.seat, terms.of_game(self.view)
        self.unconfirmed = terms.unconfirmed(self.view)
        self.needs_consent = self.room.needs_consent(self.view)
        self.awaits_me = awaits(self.view, self.seat)

    def board(self, spots: bool = False) -> Markup:
        last = self.view.game.last_move.decode(errors="replace")
        return Markup(
            boards.draw(self.game, self.play.position.describe(), last, self.seat == 1, spots)
        )

    @property
    def standing(self) -> str:
        sides = [self.rules.side(seat) for seat in range(len(self.view.players))]
        names = [name_of(key, self.names) for key in self.view.players]
        return standing(self.play, sides if self.rules.sides else names)

    @property
    def seats(self) -> list[Seat]:
        """The player's own comes last, as at a table."""
        clock, now, found = None if self.play.over else self.play.clock, self.view.now.time, []
        for seat, key in enumerate(self.view.players):
            due = clock.deadlines[seat] if clock else None
            left = duration(clock.banks[seat] if due is None else due - now) if clock else None
            who = key.hex(), self.rules.side(seat), name_of(key, self.names), seat == self.seat
            found.append(Seat(*who, seat == self.play.turn, left, due is not None))
        return sorted(found, key=lambda one: one.is_mine)

    @property
    def moves(self) -> list[Move]:
        numbering = self.rules.numbering(self.view.transcript.options)
        return [
            Move(
                numbering.label(ply),
                move_text(one.message.data, one.judged.verdict.notation),
                self.view.confirmations(one),
            )
            for one in self.view.said
            if (ply := one.judged.verdict.ply)
        ]

    @cached_property
    def notices(self) -> list[Notice]:
        found = self.room.lookout.notices(self.view, self.names)
        if problem := self.room.opponent.problems.get(self.view.game.id):
            found.append(Notice(problem))
        if self.waits_for_blocks:
            found.append(Notice("Your answer waits until the last message is confirmed."))
        return found

    @property
    def warnings(self) -> list[str]:
        changed = ", ".join(self.room.departures(self.view))
        departs = [f"The table departs from the offer in {changed}."] if changed else []
        return departs + terms.warnings(self.view)

    @cached_property
    def waits_for_blocks(self) -> bool:
        depth = self.guard.depth_needed(self.room.confirmations, self.room.wallet.purse)
        return self.awaits_me and not is_deep(
            self.room.wallet.purse.bank, self.view, self.seat, depth
        )

    @cached_property
    def can_move(self) -> bool:
        held_back = self.needs_consent or self.guard.owed or self.waits_for_blocks
        return self.guard.on_turn and not held_back

    @cached_property
    def choices(self) -> list[Choice]:
        return self.play.position.choices() if self.can_move and not self.view.game.full else []

    @property
    def answers(self) -> list[str]:
        """The actions that answer a claim or a draw offer."""
        claim = self.play.claim if self.play.status is GameStatus.CLAIMED else None
        if self.waits_for_blocks:
            return []
        if claim and self.seat in claim.awaiting:
            return ["accept", "dispute"]
        offer = self.play.offer
        return ["accept-draw", "decline-draw"] if offer and self.seat in offer.awaiting else []

    @property
    def actions(self) -> list[str]:
        play, seat, found = self.play, self.seat, []
        if seat in play.active and not play.over:
            if play.clock and play.clock.late(self.view.now.time) and seat not in play.actors:
                found.append("claim-time")
            if self.view.game.full:
                found.append("claim-draw")
            if not (play.claim or self.needs_consent):
                found += ["offer-draw"] * (not play.offer and seat not in play.offered) + ["resign"]
        own = (one for one in self.view.said if one.judged.signer == self.room.key)
        return found + ["bump"] * any(not one.is_mined for one in own)
