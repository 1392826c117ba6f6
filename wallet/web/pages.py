"""What each page shows. A game is shown as the wallet's own referee finds it."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import segno
from markupsafe import Markup

from indexer import models
from indexer.errors import GameChainError
from indexer.games.parts import Choice
from indexer.games.registry import board_svg, rule_sets, rules_for
from indexer.referee.challenge import Challenge, read_challenge
from indexer.referee.lobby import Offer, OfferState
from indexer.referee.play import Duty, Play
from indexer.text import duration
from indexer.wording import challenge_terms, game_name
from wallet import wording
from wallet.alerts import Alert
from wallet.client import unix_time
from wallet.funds.transactions import bitcoins
from wallet.session import Wait
from wallet.view import View, game_id, look
from wallet.web.opponent import program_for
from wallet.web.site import Site
from wallet.wording import move_text, name_of, standing

Values = dict[str, object]

_ANSWERS: dict[Duty | None, list[str]] = {
    Duty.ANSWER_CLAIM: ["accept", "dispute"],
    Duty.ANSWER_DRAW_OFFER: ["accept-draw", "decline-draw"],
}


class SeatRow(NamedTuple):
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
    site: Site
    view: View
    play: Play
    game: str

    @classmethod
    def of(cls, site: Site, view: View) -> "GamePage | None":
        play, conditions = view.game.play, view.game.conditions
        return cls(site, view, play, conditions.game) if play and conditions else None

    def __post_init__(self) -> None:
        self.rules, self.names = rules_for(self.game), self.site.names(self.view)
        self.session = self.site.wallet.game_session(self.view, self.site.confirmations)
        self.seat, self.terms = self.session.seat.number, wording.of_game(self.view)
        self.unconfirmed = wording.unconfirmed(self.view)
        self.needs_consent = self.site.needs_consent(self.view)
        self.game_name = game_name(self.game)
        self.awaits_me = bool(self.session.seat.duty)
        self.shown = self.session.seat.current
        """The board is the mined game's, if unmined messages hide that the player's clock runs."""
        self.position = (self.shown.game.play or self.play).position

    def board(self, spots: bool = False) -> Markup:
        last = self.shown.game.last_move.decode(errors="replace")
        return Markup(board_svg(self.game, self.position.describe(), last, self.seat == 1, spots))

    @property
    def standing(self) -> str:
        sides = [self.rules.side(seat) for seat in range(len(self.view.players))]
        names = [name_of(key, self.names) for key in self.view.players]
        return standing(self.play, sides if self.rules.sides else names)

    @property
    def seats(self) -> list[SeatRow]:
        """The player's own comes last, as at a table."""
        found, turn = [], (self.shown.game.play or self.play).turn
        for seat, key in enumerate(self.view.players):
            seconds, is_running = self.view.time_left(seat) or (None, False)
            left = None if seconds is None else duration(seconds)
            who = key.hex(), self.rules.side(seat), name_of(key, self.names), seat == self.seat
            found.append(SeatRow(*who, seat == turn, left, is_running))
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
            for one in self.view.accepted
            if (ply := one.judged.verdict.ply)
        ]

    @cached_property
    def notices(self) -> list[Alert]:
        found = list(self.site.alerts.about(self.view, self.names))
        if problem := self.site.opponent.problems.get(self.view.game.id):
            found.append(Alert(problem))
        if self.waits_for_blocks:
            found.append(Alert(str(self.waits_for_blocks)))
        return found

    @property
    def warnings(self) -> list[str]:
        return wording.warnings(self.view, self.site.lobby.check_table(self.view))

    @cached_property
    def waits_for_blocks(self) -> Wait | None:
        return self.session.reason_to_wait

    @cached_property
    def can_move(self) -> bool:
        held_back = self.needs_consent or self.session.seat.lost_turn or self.waits_for_blocks
        return self.session.seat.on_turn and not held_back

    @cached_property
    def choices(self) -> list[Choice]:
        return self.position.choices() if self.can_move and not self.view.game.full else []

    @property
    def answers(self) -> list[str]:
        """The actions that answer a claim or a draw offer."""
        return [] if self.waits_for_blocks else _ANSWERS.get(self.session.seat.duty, [])

    @property
    def actions(self) -> list[str]:
        play, seat, found = self.play, self.seat, []
        if self.session.seat.can_claim_time:
            found.append("claim-time")
        if seat in play.active and not play.over:
            if self.view.game.full:
                found.append("claim-draw")
            if not (play.claim or self.needs_consent):
                # An engine answers no draw offer.
                takes_offers = self.site.opponent.key.public not in self.view.players
                may_offer = takes_offers and not play.offer and seat not in play.offered
                found += ["offer-draw"] * may_offer + ["resign"]
        own = (one for one in self.view.accepted if one.judged.signer == self.site.key)
        return found + ["bump"] * any(not one.is_mined for one in own)


class Person(NamedTuple):
    key: str
    name: str
    address: str | None
    """Set if the name is the player's own choice."""
    rating: str


class OfferRow(NamedTuple):
    offer: Offer
    challenge: Challenge | None
    terms: list[str]
    warning: str | None
    author: Person
    is_mine: bool
    replies: dict[str, Person]
    """The pending ones, by txid."""
    has_joined: bool


def games(site: Site) -> Values:
    pages = [page for view in site.games() if (page := GamePage.of(site, view))]
    for page in pages:
        site.opponent.take_seat(page.view)
    return {"pages": pages}


def game(site: Site, id: str) -> Values:
    view = look(site.index, game_id(site.index, id))
    if (page := GamePage.of(site, view)) is None:
        raise GameChainError("that game's conditions are not complete yet")
    site.opponent.take_seat(view)
    # Before the view is noted as shown, since one notice compares it with the last.
    notices = page.notices
    site.alerts.mark_shown(view)
    return {"page": page, "notices": notices}


def lobby(site: Site) -> Values:
    now, open_rows, accepted = unix_time(site.index.status().time), [], []
    for offer, told in site.offers():
        row = _offer_row(site, offer, told)
        expires = row.challenge.expires if row.challenge else None
        if offer.state is OfferState.OPEN and (expires is None or expires >= now):
            open_rows.append(row)
        elif offer.game_id and site.key in (offer.key, offer.opponent):
            accepted.append(row)
    open_rows.sort(key=lambda row: not row.is_mine)
    return {"offers": open_rows, "accepted": accepted[:3], "costs": _costs(site)}


def new(site: Site) -> Values:
    others = [name for name in site.store.names() if name != site.wallet.key.name]
    engines = {name: found.name for name in rule_sets() if (found := program_for(name))}
    return {"rule_sets": rule_sets(), "others": others, "engines": engines, "costs": _costs(site)}


def profile(site: Site) -> Values:
    balance, player = site.wallet.balance(), site.index.player(site.key)
    address = site.wallet.key.address(site.wallet.account.network)
    code = segno.make_qr(f"bitcoin:{address}").svg_inline(
        omitsize=True, light="#fff", title=address
    )
    return {
        "player": player,
        "address": address,
        "code": Markup(code),
        "network": site.wallet.account.network,
        "balance": balance,
        "incoming": site.wallet.account.incoming(),
        "bitcoins": bitcoins,
    }


def _costs(site: Site) -> str:
    """The pages that quote fees can be read while the node is away."""
    with suppress(GameChainError):
        return wording.costs(site.wallet.account.quote())
    return "Each move is a transaction, and pays a fee."


def _offer_row(site: Site, offer: Offer, told: models.Offer) -> OfferRow:
    hearsay = {bytes.fromhex(one.key): one for one in (told, *told.replies)}

    def person(key: bytes) -> Person:
        said = hearsay.get(key)
        rating = f"{said.rating.rating:.0f}" if said and said.rating else "unrated"
        if said and said.name:
            return Person(key.hex(), said.name, site.alerts.address(key), rating)
        return Person(key.hex(), name_of(key, site.store.names_by_key()), None, rating)

    challenge, is_mine = read_challenge(offer.text), offer.key == site.key
    pending = {txid: key for txid, key in offer.replies.items() if txid not in offer.declined}
    return OfferRow(
        offer,
        challenge,
        challenge_terms(challenge) if challenge else [],
        wording.clock_warning(challenge.time_control) if challenge else None,
        person(offer.key),
        is_mine,
        {txid.hex(): person(key) for txid, key in pending.items() if is_mine},
        site.key in pending.values(),
    )


PAGES: dict[str, Callable[..., Values]] = {
    "/": games,
    "/games/{id}": game,
    "/lobby": lobby,
    "/new": new,
    "/profile": profile,
}
