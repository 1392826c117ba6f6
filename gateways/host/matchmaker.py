"""Finding a player with a wallet, in the lobby, for a guest who waits."""

import asyncio
import logging
import secrets
import time
from collections.abc import Callable, Coroutine
from dataclasses import dataclass, field
from functools import partial
from hashlib import sha256
from pathlib import Path
from typing import Any

from gateways.host.funds import SEAT_BYTES, Budget, GuestKeys
from gateways.host.guest import SeatState, WalletTable, seen_in
from gateways.host.store import JsonFile
from gateways.host.table import Table
from gateways.threads import off_loop
from indexer import models
from indexer.errors import GameChainError
from indexer.games import editions
from indexer.protocol.envelope import open_envelope
from indexer.referee.challenge import Challenge, read_challenge, reply_has_lapsed
from indexer.referee.clock import TimeControl
from indexer.referee.conditions import FIRST_MOVE
from indexer.referee.ratings import Rating
from indexer.retry import RetryLogger
from wallet import Lobby
from wallet.client import NotIndexed, unix_time
from wallet.evidence import SeenMessages
from wallet.view import View, look

log = logging.getLogger(__name__)

REPLY_SECONDS = 1800

_OFFER_SECONDS = 86400
_LEAST_PER_MOVE = 3600
_MOVES_IN_A_GAME = 100
_HOST_HOLDS_KEYS = "host-holds-keys"


MAX_REPLIES = 3
ANSWER_SECONDS = 30
"""How long a challenger has to answer before the next offer is tried too."""

_POLL_SECONDS, _SLOW_SECONDS = 0.5, 5
_LINGER_SECONDS = 86400
_OFFER_BYTES, _TABLE_BYTES, _ANSWER_BYTES = 160, 500, 80


@dataclass(frozen=True)
class GuestTerms:
    """The lobby offers that the host makes and takes for its guests."""

    protocol: str
    move_seconds: float
    """A guest's time for a move. The chain's clock must leave as long again to mine it."""

    @property
    def comment(self) -> str:
        return f"a {self.protocol} guest"

    def labelled_comment(self, label: str) -> str:
        return f"{self.comment} {label[:8]}"

    def challenge(self, game: str, now: int, label: str) -> Challenge:
        """It has a clock, so that a wallet can't hold the guest for ever."""
        clock = TimeControl("fixed", max(_LEAST_PER_MOVE, min(int(2 * self.move_seconds), 10**9)))
        expires, comment = now + _OFFER_SECONDS, self.labelled_comment(label)
        return Challenge(
            game, False, clock, expires=expires, options={_HOST_HOLDS_KEYS: True}, comment=comment
        )

    def accepts(self, game: str, text: bytes) -> bool:
        """Whether the offer is of the plain game, unranked, for a newcomer, with time enough."""
        offer = read_challenge(text)
        if offer is None or offer.game != game or offer.ranked:
            return False
        rating, spread = offer.target_rating or (Rating().rating, 0)
        needed = 2 * self.move_seconds
        first, clock = offer.options.get(FIRST_MOVE, needed), offer.time_control
        moves = _MOVES_IN_A_GAME if clock and clock.type == "absolute" else 1
        return (
            offer.options.keys() <= {editions.KEY, _HOST_HOLDS_KEYS, FIRST_MOVE}
            and abs(rating - Rating().rating) <= spread
            and isinstance(first, int | float)
            and first >= needed
            and (clock is None or clock.seconds >= needed * moves)
        )


@dataclass
class SeekState(JsonFile):
    """A `Seek` on disk. Each step is saved before it is taken, so that a restart can clean up."""

    guest: str
    game: str
    offering: bool = False
    offer: str | None = None
    accepting: str | None = None
    """The reply to our offer for which a table is being set."""
    replied: dict[str, float] = field(default_factory=dict)
    """When we replied to each offer that is yet to answer."""


class Seek:
    """One guest's search: it posts an offer, replies to others', and seats the guest at the first
    table that comes of it."""

    def __init__(
        self, matchmaker: "Matchmaker", state: SeekState, found: Callable[[Table], None] | None
    ) -> None:
        """Without `found`, it only cleans up."""
        self._matchmaker = matchmaker
        self._budget = matchmaker.budget
        self._index = matchmaker.index
        self._state = state
        self._game = state.game
        self._found = found
        self._wallet = matchmaker.keys.wallet(state.guest)
        self._lobby = Lobby(self._wallet)
        self._own = self._wallet.key.public.hex()
        self._tried: set[str] = set()
        self._replied_to: dict[str, float] = {}
        """When we replied to each challenger."""
        self._least_confirmations = 0
        """Of an offer or a reply that is answered. It is 1 once one that we have paid to answer has
        been withdrawn, since anyone can do that any number of times."""

    @property
    def is_closing(self) -> bool:
        """Whether a table is being set for the guest."""
        return self._state.accepting is not None

    def withdraw(self) -> None:
        """A table that is set for the guest from now on is declined."""
        self._found = None

    async def run(self, delay: float) -> None:
        state, matchmaker = self._state, self._matchmaker
        retries = RetryLogger("a search in the lobby is waiting")
        await asyncio.sleep(delay)
        if not (self._found or state.path(matchmaker.folder).exists()):
            return
        matchmaker.keys.hold(state.label, [state.guest])
        while True:
            busy = self._found or state.offering
            with retries:
                await self._follow_replies()
                if state.offering:
                    await self._follow_offer()
                if self._found:
                    await self._advertise()
                elif not (state.offering or state.replied) and await off_loop(self._clean_up):
                    return
            await asyncio.sleep(_POLL_SECONDS if busy and not retries.problem else _SLOW_SECONDS)

    async def _advertise(self) -> None:
        state, terms = self._state, self._matchmaker.terms
        if not state.offering:
            self._budget.require(_OFFER_BYTES, SEAT_BYTES, _TABLE_BYTES, _ANSWER_BYTES)
            self._budget.charge(_OFFER_BYTES, SEAT_BYTES)
            state.offering = True
            self._save()
        if state.offer is None:
            challenge = terms.challenge(self._game, await self._now(), state.label)
            state.offer = (await off_loop(partial(self._lobby.seek, challenge))).txid
            self._save()
        waited = time.time() - max(state.replied.values(), default=0)
        if len(self._tried) >= MAX_REPLIES or waited < ANSWER_SECONDS:
            return
        query = partial(self._index.ask, models.Page[models.Offer], "/v1/lobby")
        for offer in (await off_loop(partial(query, state="open", game=self._game))).items:
            fresh = (
                self._may_answer(offer) and offer.key != self._own and offer.id not in self._tried
            )
            if self._found and fresh and terms.accepts(self._game, (offer.text or "").encode()):
                self._budget.require(_OFFER_BYTES, _ANSWER_BYTES)
                self._budget.charge(_OFFER_BYTES)
                self._tried.add(offer.id)
                state.replied[offer.id] = self._replied_to[offer.key] = time.time()
                self._save()
                await off_loop(partial(self._lobby.join, offer.id, terms.comment, REPLY_SECONDS))
                return

    async def _follow_offer(self) -> None:
        state = self._state
        state.offer = state.offer or await off_loop(self._lost_offer)
        offer = await self._offer(state.offer) if state.offer else None
        if offer is None:
            state.offering = bool(self._found)
        elif offer.state == "accepted" and offer.game_id:
            self._seat(await off_loop(partial(self._look, offer.game_id)), suitable=True)
            state.offering, state.accepting = False, None
        elif offer.state == "cancelled":
            state.offering, state.offer = False, None
        elif reply := self._reply_to_accept(offer):
            if state.accepting != reply:
                self._budget.require(_TABLE_BYTES, _ANSWER_BYTES)
                self._budget.charge(_TABLE_BYTES, _ANSWER_BYTES)
                state.accepting = reply
                self._save()
            await off_loop(partial(self._lobby.accept, reply))
            return
        elif state.accepting:
            # The contender has taken the reply back, maybe after its table was set.
            for view in await off_loop(partial(self._tables_for, state.accepting)):
                self._seat(view, suitable=False)
            state.accepting, self._least_confirmations = None, 1
        elif not self._found or offer.state == "expired":
            await off_loop(partial(self._lobby.cancel, offer.id))
            self._budget.charge(0)
            state.offering, state.offer = False, None
        else:
            return
        self._save()

    def _reply_to_accept(self, offer: models.Offer) -> str | None:
        for reply in offer.replies:
            # Two hosts that reply to each other at once must not each set a table.
            theirs = (
                reply.key < self._own
                and time.time() < self._replied_to.get(reply.key, 0) + ANSWER_SECONDS
            )
            free = (
                self._found and not self._state.accepting and self._may_answer(reply) and not theirs
            )
            if reply.state == "pending" and (free or reply.txid == self._state.accepting):
                return reply.txid
        return None

    def _may_answer(self, message: models.Author) -> bool:
        return message.bound and message.confirmations >= self._least_confirmations

    async def _follow_replies(self) -> None:
        for id, since in list(self._state.replied.items()):
            if (offer := await self._offer(id)) is None:
                self._least_confirmations = 1
            states = [one.state for one in offer.replies if one.key == self._own] if offer else []
            waiting = time.time() - since < (_LINGER_SECONDS if states else ANSWER_SECONDS)
            if waiting and ("pending" in states or not states):
                continue
            if "accepted" in states:
                try:
                    self._seat(*await off_loop(partial(self._table_of, id)))
                except GameChainError:
                    # The challenger names a table that is not there, or not yet.
                    if waiting:
                        continue
            del self._state.replied[id]
            self._save()

    def _seat(self, view: View, suitable: bool) -> None:
        conditions = view.game.conditions
        # Only a game with penalties can be ended by a concession. Any other is ignored.
        if not (conditions and conditions.game == self._game and view.game.penalties):
            return
        wanted = suitable and self._found is not None
        table = self._matchmaker.seat(self._state.guest, view, wanted)
        if table and wanted and (found := self._found):
            self._found = None
            found(table)

    def _table_of(self, offer_id: str) -> tuple[View, bool]:
        """The table that a challenger has set, and whether it is the one that we replied for."""
        offer = self._lobby.offer(offer_id)
        view = self._look((offer.game_id or b"").hex())
        acceptable = self._matchmaker.terms.accepts(self._game, offer.text)
        return view, acceptable and not self._lobby.departures(offer, view)

    def _tables_for(self, reply: str) -> list[View]:
        query = {"player": self._own, "status": "playing"}
        games = self._index.each(models.Page[models.GameSummary], "/v1/games", **query)
        views = (self._look(game.id) for game in games if game.initiator == self._own)
        # Anyone can copy our signature onto a forgeable table that names the reply.
        bound = (view for view in views if not view.game.forgeable)
        return [view for view in bound if view.transcript.options.get("reply") == reply]

    def _look(self, game_id: str) -> View:
        view = look(self._index, bytes.fromhex(game_id))
        if view.game.play is None:
            raise NotIndexed("the table is not complete")
        return view

    def _lost_offer(self) -> str | None:
        """Our offer, if it was sent but its id was not saved. It is found by its comment."""
        with self._wallet.session():
            saved = map(open_envelope, self._wallet.account.outbox.saved.values())
            texts = {one.txid.hex(): getattr(one.message, "data", b"") for one in saved if one}
        page = self._index.ask(models.Page[models.Offer], "/v1/lobby", player=self._own)
        texts |= {one.id: (one.text or "").encode() for one in page.items if one.bound}
        comment = self._matchmaker.terms.labelled_comment(self._state.label).encode()
        return next((id for id, text in texts.items() if text.endswith(comment)), None)

    async def _offer(self, id: str) -> models.Offer | None:
        try:
            offer = await off_loop(partial(self._index.ask, models.Offer, f"/v1/lobby/{id}"))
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

    def _save(self) -> None:
        self._state.write(self._matchmaker.folder)

    def _clean_up(self) -> bool:
        if done := self._matchmaker.keys.sweep(self._state.label, [self._state.guest]):
            self._state.path(self._matchmaker.folder).unlink(missing_ok=True)
        return done


class Matchmaker:
    """Runs the seeks, and the tables that they find."""

    def __init__(self, folder: Path, keys: GuestKeys, budget: Budget, terms: GuestTerms) -> None:
        self.folder = folder / "searches"
        self.keys = keys
        self.budget = budget
        self.index = keys.treasury.index
        self.terms = terms
        self._seats = folder / "seats"
        self._tasks: set[asyncio.Task[None]] = set()

    def seek(
        self, game: str, guest: str, found: Callable[[Table], None], delay: float | None
    ) -> Seek:
        seek = Seek(self, SeekState(secrets.token_hex(32), guest, game), found)
        if delay is not None:
            self._start(seek.run(delay))
        return seek

    def resume(self) -> list[Table]:
        """A seek does not outlive its guest's connection, so those of the last run are ended."""
        tables = [self._start_table(state) for state in SeatState.read_all(self._seats)]
        for state in SeekState.read_all(self.folder):
            self._start(Seek(self, state, None).run(0))
        return [table for table in tables if table.state.wanted]

    def seat(self, guest: str, view: View, wanted: bool) -> Table | None:
        """None if the table has no seat for the guest, is over, or is being played already."""
        key = self.keys.key(guest).public
        state = SeatState(sha256(view.game.id + key).hexdigest(), guest, view.id, seen_in(view))
        is_open = view.game.play and not view.game.play.over
        if not is_open or view.seat(key) is None or state.path(self._seats).exists():
            return None
        state.wanted = wanted
        SeenMessages(self.keys.folder, view).keep_terms(agreed=True)
        state.write(self._seats)
        log.info("%s game %s", "seating a guest in" if wanted else "declining", view.id)
        return self._start_table(state)

    def _start_table(self, state: SeatState) -> WalletTable:
        table = WalletTable(state, self._seats, self.keys, self.budget)
        self._start(table.run())
        return table

    def _start(self, work: Coroutine[Any, Any, None]) -> None:
        self._tasks.add(task := asyncio.create_task(work))
        task.add_done_callback(self._tasks.discard)
