"""Finding an opponent in the lobby for a guest who waits."""

import asyncio
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, TypeVar

from gateways.host.desk import SEAT_BYTES, on_disk
from gateways.host.record import Record
from gateways.host.table import Table
from gateways.host.terms import REPLY_SECONDS
from gateways.threads import Nag, off_loop
from indexer.errors import GameChainError
from indexer.protocol.envelope import open_envelope
from indexer.referee.challenge import reply_has_lapsed
from wallet import Lobby
from wallet.play.view import View, look
from wallet.remote import answers
from wallet.remote.client import NotIndexed, unix_time

if TYPE_CHECKING:
    from gateways.host.agency import Agency

T = TypeVar("T")

MAX_REPLIES = 3
TURN_SECONDS = 30
"""How long a challenger has to answer before the next offer is tried too."""

_POLL_SECONDS, _SLOW_SECONDS = 0.5, 5
_LINGER_SECONDS = 86400
_OFFER_BYTES, _TABLE_BYTES, _ANSWER_BYTES = 160, 500, 80


@dataclass
class Errand(Record):
    """Each step is written down before it is taken, so a restart can clear it up."""

    guest: str
    game: str
    offering: bool = False
    offer: str | None = None
    accepting: str | None = None
    """The reply to our offer for which a table is being set."""
    replied: dict[str, float] = field(default_factory=dict)
    """When we replied to each offer that is yet to answer."""


class Search:
    def __init__(
        self, agency: "Agency", errand: Errand, found: Callable[[Table], None] | None
    ) -> None:
        """Without `found`, it only clears up."""
        self._agency, self._desk, self._index = agency, agency.desk, agency.index
        self._errand = errand
        self._game = errand.game
        self._found = found
        self._wallet = agency.delegates.wallet(errand.guest)
        self._lobby = Lobby(self._wallet)
        self._own = self._wallet.key.public.hex()
        self._tried: set[str] = set()
        self._wooed: dict[str, float] = {}
        """When we replied to each challenger."""

    @property
    def is_closing(self) -> bool:
        """Whether a table is being set for the guest."""
        return self._errand.accepting is not None

    def withdraw(self) -> None:
        """A table that is set for the guest from now on is declined."""
        self._found = None

    async def attend(self, grace: float) -> None:
        errand, agency, nag = self._errand, self._agency, Nag("a search in the lobby is waiting")
        await asyncio.sleep(grace)
        if not (self._found or errand.path(agency.errands).exists()):
            return
        agency.delegates.hold(errand.label, [errand.guest])
        while True:
            busy = self._found or errand.offering
            with nag:
                await self._hear_answers()
                if errand.offering:
                    await self._tend_offer()
                if self._found:
                    await self._go_out()
                elif not (errand.offering or errand.replied) and await off_loop(self._clear_up):
                    return
            await asyncio.sleep(_POLL_SECONDS if busy and not nag.problem else _SLOW_SECONDS)

    async def _go_out(self) -> None:
        errand, terms = self._errand, self._agency.terms
        if not errand.offering:
            self._desk.afford(_OFFER_BYTES, SEAT_BYTES, _TABLE_BYTES, _ANSWER_BYTES)
            self._desk.charge(_OFFER_BYTES, SEAT_BYTES)
            errand.offering = True
            self._keep()
        if errand.offer is None:
            challenge = terms.challenge(self._game, await self._now(), errand.label)
            errand.offer = (await self._spend(partial(self._lobby.seek, challenge))).txid
            self._keep()
        waited = time.time() - max(errand.replied.values(), default=0)
        if len(self._tried) >= MAX_REPLIES or waited < TURN_SECONDS:
            return
        query = partial(self._index.ask, answers.Page[answers.Offer], "/v1/lobby")
        for offer in (await off_loop(partial(query, state="open", game=self._game))).items:
            fresh = offer.bound and offer.key != self._own and offer.id not in self._tried
            if self._found and fresh and terms.suit(self._game, (offer.text or "").encode()):
                self._desk.afford(_OFFER_BYTES, _ANSWER_BYTES)
                self._desk.charge(_OFFER_BYTES)
                self._tried.add(offer.id)
                errand.replied[offer.id] = self._wooed[offer.key] = time.time()
                self._keep()
                await self._spend(partial(self._lobby.join, offer.id, terms.comment, REPLY_SECONDS))
                return

    async def _tend_offer(self) -> None:
        errand = self._errand
        errand.offer = errand.offer or await off_loop(self._lost_offer)
        offer = await self._offer(errand.offer) if errand.offer else None
        if offer is None:
            errand.offering = bool(self._found)
        elif offer.state == "accepted" and offer.game_id:
            self._seat(await off_loop(partial(self._look, offer.game_id)), suitable=True)
            errand.offering, errand.accepting = False, None
        elif offer.state == "cancelled":
            errand.offering, errand.offer = False, None
        elif reply := self._reply_to_accept(offer):
            if errand.accepting != reply:
                self._desk.afford(_TABLE_BYTES, _ANSWER_BYTES)
                self._desk.charge(_TABLE_BYTES, _ANSWER_BYTES)
                errand.accepting = reply
                self._keep()
            await self._spend(partial(self._lobby.accept, reply))
            return
        elif errand.accepting:
            # The contender has taken the reply back, maybe after its table was set.
            for view in await off_loop(partial(self._tables_for, errand.accepting)):
                self._seat(view, suitable=False)
            errand.accepting = None
        elif not self._found or offer.state == "expired":
            await self._spend(partial(self._lobby.cancel, offer.id))
            self._desk.charge(0)
            errand.offering, errand.offer = False, None
        else:
            return
        self._keep()

    def _reply_to_accept(self, offer: answers.Offer) -> str | None:
        for reply in offer.replies:
            # Two hosts that reply to each other at once must not each set a table.
            theirs = (
                reply.key < self._own and time.time() < self._wooed.get(reply.key, 0) + TURN_SECONDS
            )
            free = self._found and not self._errand.accepting and reply.bound and not theirs
            if reply.state == "pending" and (free or reply.txid == self._errand.accepting):
                return reply.txid
        return None

    async def _hear_answers(self) -> None:
        for id, since in list(self._errand.replied.items()):
            offer = await self._offer(id)
            states = [one.state for one in offer.replies if one.key == self._own] if offer else []
            waiting = time.time() - since < (_LINGER_SECONDS if states else TURN_SECONDS)
            if waiting and ("pending" in states or not states):
                continue
            if "accepted" in states:
                try:
                    self._seat(*await off_loop(partial(self._table_of, id)))
                except GameChainError:
                    # The challenger names a table that is not there, or not yet.
                    if waiting:
                        continue
            del self._errand.replied[id]
            self._keep()

    def _seat(self, view: View, suitable: bool) -> None:
        conditions = view.game.conditions
        # A concession ends only such a table. At any other, the guest has simply never played.
        if not (conditions and conditions.game == self._game and view.game.penalties):
            return
        wanted = suitable and self._found is not None
        table = self._agency.seat(self._errand.guest, view, wanted)
        if table and wanted and (found := self._found):
            self._found = None
            found(table)

    def _table_of(self, offer_id: str) -> tuple[View, bool]:
        """The table that a challenger has set, and whether it is the one that we replied for."""
        offer = self._lobby.offer(offer_id)
        view = self._look((offer.game_id or b"").hex())
        suits = self._agency.terms.suit(self._game, offer.text)
        return view, suits and not self._lobby.departures(offer, view)

    def _tables_for(self, reply: str) -> list[View]:
        query = {"player": self._own, "status": "playing"}
        games = self._index.each(answers.Page[answers.Game], "/v1/games", **query)
        views = (self._look(game.id) for game in games if game.initiator == self._own)
        return [view for view in views if view.transcript.options.get("reply") == reply]

    def _look(self, game_id: str) -> View:
        view = look(self._index, bytes.fromhex(game_id))
        if view.game.play is None:
            raise NotIndexed("the table is not complete")
        return view

    def _lost_offer(self) -> str | None:
        """One that was sent just before a fault. Its comment ends with our label's first digits."""
        with self._wallet.session():
            saved = map(open_envelope, self._wallet.purse.outbox.saved.values())
            texts = {one.txid.hex(): getattr(one.message, "data", b"") for one in saved if one}
        page = self._index.ask(answers.Page[answers.Offer], "/v1/lobby", player=self._own)
        texts |= {one.id: (one.text or "").encode() for one in page.items}
        mark = self._agency.terms.mark(self._errand.label).encode()
        return next((id for id, text in texts.items() if text.endswith(mark)), None)

    async def _offer(self, id: str) -> answers.Offer | None:
        try:
            offer = await off_loop(partial(self._index.ask, answers.Offer, f"/v1/lobby/{id}"))
        except NotIndexed:
            return None
        if pending := [one for one in offer.replies if one.state == "pending"]:
            now = await self._now()
            for reply in pending:
                if reply_has_lapsed((reply.text or "").encode(), now):
                    reply.state = "lapsed"
        return offer

    async def _now(self) -> int:
        return unix_time((await off_loop(self._index.status)).time)

    async def _spend(self, action: Callable[[], T]) -> T:
        return await off_loop(partial(self._agency.delegates.funded, self._wallet, action))

    def _keep(self) -> None:
        with on_disk():
            self._errand.write(self._agency.errands)

    def _clear_up(self) -> bool:
        if done := self._agency.delegates.recall(self._errand.label, [self._errand.guest]):
            self._errand.path(self._agency.errands).unlink(missing_ok=True)
        return done
