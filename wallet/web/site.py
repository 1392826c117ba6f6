"""What the pages of one key share, and how they learn that something has changed."""

import logging
import threading
import time
from collections.abc import Callable, Hashable
from contextlib import suppress
from functools import lru_cache

import anyio

from indexer import models
from indexer.errors import GameChainError
from indexer.referee.lobby import Offer
from indexer.retry import RetryLogger
from wallet.alerts import Alerts
from wallet.client import IndexClient, NotIndexed, games_of
from wallet.evidence import SeenMessages
from wallet.funds.keys import KeyStore
from wallet.lobby import Lobby
from wallet.session import GameSession, Player
from wallet.view import View, look
from wallet.wallet import Wallet
from wallet.web.opponent import Opponent, program_for
from wallet.wording import Names

log = logging.getLogger(__name__)

_WAIT_SECONDS = 20
_POLL_SECONDS = 0.05
_RETRY_SECONDS = 2

_LISTED = 24
_KEPT = 200


class ChangeNotifier:
    """A count that goes up. The events say only when to look again, and nothing that is shown."""

    def __init__(self, index: IndexClient, key: bytes) -> None:
        self.count = 0
        self.closing: Callable[[], bool] = lambda: False
        self._index = index
        self._key = key

    def start(self) -> None:
        threading.Thread(target=self._listen, name="changes", daemon=True).start()

    def notify(self) -> None:
        self.count += 1

    async def after(self, count: int) -> int:
        with anyio.move_on_after(_WAIT_SECONDS):
            while self.count == count and not self.closing():
                await anyio.sleep(_POLL_SECONDS)
        return self.count

    def _listen(self) -> None:
        tip, told = None, ""
        while True:
            try:
                for event in self._index.events(player=self._key.hex()):
                    # A block with none of the player's messages has no event, and moves the clocks.
                    if event is None and tip != (tip := self._index.status().tip):
                        self.notify()
                    if event and not event.is_a_strangers:
                        self.notify()
            except GameChainError as fault:
                if told != (told := str(fault)):
                    log.warning("%s", fault)
                time.sleep(_RETRY_SECONDS)


class Site:
    """The API says which games and offers to look at. The wallet's referee says what they are."""

    def __init__(self, wallet: Wallet, confirmations: int = 0) -> None:
        self.wallet, self.index, self.key = wallet, wallet.index, wallet.key.public
        self.confirmations = confirmations
        self.store, self.lobby = KeyStore(wallet.folder), Lobby(wallet)
        own = {self.key: wallet.key.name}
        self.alerts = Alerts(self.index, wallet.folder, own, wallet.account.backend, brief=True)
        self.changes = ChangeNotifier(self.index, self.key)
        self.opponent = Opponent(wallet, self.changes.notify)
        self._agreed: dict[bytes, str] = {}
        """The `View.terms_id` to which the player has said yes, by game."""
        self._sessions: dict[bytes, GameSession] = {}
        self._view = lru_cache(_KEPT)(self._look)
        self._offer = lru_cache(_KEPT)(self._look_at_offer)

    def names(self, view: View) -> Names:
        names = {**self.store.names_by_key(), **self.alerts.titles(view.players)}
        if program := view.game.conditions and program_for(view.game.conditions.game):
            names[self.opponent.key.public] = program.name
        return names

    def needs_consent(self, view: View) -> bool:
        play = view.game.play
        if not play or play.over or self.key not in view.players or view.has_consented(self.key):
            return False
        changed = SeenMessages(self.wallet.folder, view).terms_changed
        return changed or self._agreed.get(view.game.id) != view.terms_id

    def agree(self, view: View) -> None:
        self.wallet.game_session(view).seat.seen.keep_terms(agreed=True)
        self._agreed[view.game.id] = view.terms_id

    def defend(self) -> None:
        """In each game: send again a move that it has lost, and bump a fee if a clock needs it.
        A fault in one game is raised only once the others have been seen to."""
        faults = []
        for view in self.games():
            try:
                if view.game.id not in self._sessions:
                    self._sessions[view.game.id] = self.wallet.game_session(view)
                session = self._sessions[view.game.id]
                session.take_in(view)
                if session.defend_by_itself(Player()):
                    self.changes.notify()
            except GameChainError as fault:
                faults.append(fault)
        if faults:
            raise faults[0]

    def start(self) -> None:
        """Listen for changes and defend the games, whether or not a page is open."""

        def defend() -> None:
            count, retries = -1, RetryLogger("waiting")
            while True:
                if retries.problem or count != self.changes.count:
                    count = self.changes.count
                    with retries:
                        self.defend()
                time.sleep(_RETRY_SECONDS)

        self.changes.start()
        threading.Thread(target=defend, name="defence", daemon=True).start()

    def games(self) -> list[View]:
        """The latest, and those that wait for the player however old, which come first."""
        tip, views = self.index.status().tip, []
        for game in games_of(self.index, self.key, _LISTED):
            with suppress(NotIndexed):
                # A block moves the clocks, and a forfeit or a reorg can leave the head as it is.
                is_settled = bool(game.result and game.confirmations)
                views.append(self._view(game.id, (game.head, game.status, is_settled or tip)))
        own = [view for view in views if self.key in view.players]
        own.sort(key=lambda view: (view.game.updated.height, view.game.tx_index), reverse=True)
        return sorted(own, key=self._urgency)

    def offers(self) -> list[tuple[Offer, models.Offer]]:
        """The open ones and the latest, each with what the API says of names and ratings."""
        listed: dict[str, models.Offer] = {}
        for query in ({"state": "open"}, {"player": self.key.hex(), "state": "open"}, {}):
            page = self.index.ask(models.Page[models.Offer], "/v1/lobby", limit=_LISTED, **query)
            listed |= {offer.id: offer for offer in page.items[:_LISTED]}
        found = []
        for told in listed.values():
            with suppress(NotIndexed):
                replies = tuple((one.txid, one.state) for one in told.replies)
                found.append((self._offer(told.id, (told.state, told.game_id, replies)), told))
        return found

    def _urgency(self, view: View) -> tuple[bool, bool]:
        return not self.wallet.game_session(view).seat.duty, not view.has_consented(self.key)

    def _look(self, id: str, version: Hashable) -> View:
        return look(self.index, bytes.fromhex(id))

    def _look_at_offer(self, id: str, version: Hashable) -> Offer:
        return self.lobby.offer(id)
