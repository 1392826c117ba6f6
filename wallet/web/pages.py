"""The pages."""

from collections.abc import Callable
from typing import NamedTuple

import segno
from markupsafe import Markup

from indexer.errors import GameChainError
from indexer.games.registry import rule_sets
from indexer.referee.challenge import Challenge, read_challenge
from indexer.referee.lobby import Offer, OfferState
from wallet.funds.coins import bitcoins
from wallet.play import terms
from wallet.play.view import game_id, look
from wallet.play.words import name_of
from wallet.remote import answers
from wallet.remote.client import unix_time
from wallet.web.game_page import GamePage
from wallet.web.opponent import program_for
from wallet.web.room import Room

Values = dict[str, object]


class Person(NamedTuple):
    key: str
    name: str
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


def games(room: Room) -> Values:
    pages = [page for view in room.games() if (page := GamePage.of(room, view))]
    for page in pages:
        room.opponent.take_seat(page.view)
    return {"pages": pages}


def game(room: Room, id: str) -> Values:
    view = look(room.index, game_id(room.index, id))
    if (page := GamePage.of(room, view)) is None:
        raise GameChainError("that game's conditions are not complete yet")
    room.opponent.take_seat(view)
    # Before the view is noted as shown, since one notice compares it with the last.
    notices = page.notices
    room.lookout.mark_shown(view)
    return {"page": page, "notices": notices}


def lobby(room: Room) -> Values:
    now, open_rows, accepted = unix_time(room.index.status().time), [], []
    for offer, told in room.offers():
        row = _offer_row(room, offer, told)
        expires = row.challenge.expires if row.challenge else None
        if offer.state is OfferState.OPEN and (expires is None or expires >= now):
            open_rows.append(row)
        elif offer.game_id and room.key in (offer.key, offer.opponent):
            accepted.append(row)
    open_rows.sort(key=lambda row: not row.is_mine)
    return {"offers": open_rows, "accepted": accepted[:3]}


def new(room: Room) -> Values:
    others = [name for name in room.store.names() if name != room.wallet.key.name]
    engines = {name: found.name for name in rule_sets() if (found := program_for(name))}
    return {"rule_sets": rule_sets(), "others": others, "engines": engines}


def profile(room: Room) -> Values:
    balance, player = room.wallet.balance(), room.index.player(room.key)
    address = room.wallet.key.address(room.wallet.purse.network)
    code = segno.make_qr(f"bitcoin:{address}").svg_inline(
        omitsize=True, light="#fff", title=address
    )
    return {
        "player": player,
        "address": address,
        "code": Markup(code),
        "network": room.wallet.purse.network,
        "balance": balance,
        "bitcoins": bitcoins,
    }


def _offer_row(room: Room, offer: Offer, told: answers.Offer) -> OfferRow:
    hearsay = {bytes.fromhex(one.key): one for one in (told, *told.replies)}

    def person(key: bytes) -> Person:
        said = hearsay.get(key)
        name = (
            room.lookout.with_address(said.name, key)
            if said and said.name
            else name_of(key, room.store.names_by_key())
        )
        return Person(
            key.hex(), name, f"{said.rating.rating:.0f}" if said and said.rating else "unrated"
        )

    challenge, is_mine = read_challenge(offer.text), offer.key == room.key
    pending = {txid: key for txid, key in offer.replies.items() if txid not in offer.declined}
    return OfferRow(
        offer,
        challenge,
        terms.of_challenge(challenge) if challenge else [],
        terms.clock_warning(challenge.time_control) if challenge else None,
        person(offer.key),
        is_mine,
        {txid.hex(): person(key) for txid, key in pending.items() if is_mine},
        room.key in pending.values(),
    )


PAGES: dict[str, Callable[..., Values]] = {
    "/": games,
    "/games/{id}": game,
    "/lobby": lobby,
    "/new": new,
    "/profile": profile,
}
