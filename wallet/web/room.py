"""All that the pages of one key draw on."""

from collections.abc import Hashable
from contextlib import suppress
from functools import lru_cache

from indexer.errors import GameChainError
from indexer.referee.lobby import Offer
from wallet.funds.keys import KeyStore
from wallet.play.listing import games_of
from wallet.play.lobby import Lobby
from wallet.play.notices import Lookout
from wallet.play.table import awaits
from wallet.play.view import View, look
from wallet.play.wallet import Wallet
from wallet.play.words import Names
from wallet.remote import answers
from wallet.remote.client import NotIndexed
from wallet.web.opponent import Opponent, program_for
from wallet.web.pulse import Pulse

_LISTED = 24
_KEPT = 200


class Room:
    """The API says which games and offers to look at. The wallet's referee says what they are."""

    def __init__(self, wallet: Wallet, confirmations: int = 0) -> None:
        self.wallet, self.index, self.key = wallet, wallet.index, wallet.key.public
        self.confirmations = confirmations
        self.store, self.lobby = KeyStore(wallet.folder), Lobby(wallet)
        own = {self.key: wallet.key.name}
        self.lookout = Lookout(self.index, wallet.folder, own, wallet.purse.bank, brief=True)
        self.pulse = Pulse(self.index, self.key)
        self.opponent = Opponent(wallet, self.pulse.beat)
        self.agreed: set[bytes] = set()
        """The `View.table` of others' games to whose terms the player has said yes."""
        self._view = lru_cache(_KEPT)(self._look)
        self._offer = lru_cache(_KEPT)(self._look_at_offer)

    def names(self, view: View) -> Names:
        names = {**self.store.names_by_key(), **self.lookout.titles(view.players)}
        if program := view.game.conditions and program_for(view.game.conditions.game):
            names[self.opponent.key.public] = program.name
        return names

    def needs_consent(self, view: View) -> bool:
        seat, play = view.seat(self.key), view.game.play
        bound = seat is None or seat in view.game.consented or view.table in self.agreed
        return bool(play and not play.over and not bound)

    def games(self) -> list[View]:
        """The latest, and those that wait for the player however old, which come first."""
        tip, views = self.index.status().tip, []
        for game in games_of(self.index, self.key, _LISTED):
            with suppress(NotIndexed):
                view = self._view(game.id, game.head)
                if not all(one.is_mined for one in view.said):
                    view = self._view(game.id, (game.head, tip))
                views.append(view)
        own = [view for view in views if self.key in view.players]
        own.sort(key=lambda view: (view.game.updated.height, view.game.tx_index), reverse=True)
        return sorted(own, key=self._urgency)

    def offers(self) -> list[tuple[Offer, answers.Offer]]:
        """The open ones and the latest, each with what the API says of names and ratings."""
        listed: dict[str, answers.Offer] = {}
        for query in ({"state": "open"}, {"player": self.key.hex(), "state": "open"}, {}):
            page = self.index.ask(answers.Page[answers.Offer], "/v1/lobby", limit=_LISTED, **query)
            listed |= {offer.id: offer for offer in page.items[:_LISTED]}
        found = []
        for told in listed.values():
            with suppress(NotIndexed):
                replies = tuple((one.txid, one.state) for one in told.replies)
                found.append((self._offer(told.id, (told.state, told.game_id, replies)), told))
        return found

    def departures(self, view: View) -> list[str]:
        """How a table differs from the offer that the player took up."""
        with suppress(GameChainError):
            page = self.index.ask(
                answers.Page[answers.Offer], "/v1/lobby", game_id=view.id, limit=5
            )
            for offer in (self.lobby.offer(told.id) for told in page.items[:5]):
                if (offer.opponent, offer.game_id) == (self.key, view.game.id):
                    return self.lobby.departures(offer, view)
        return []

    def _urgency(self, view: View) -> tuple[bool, bool]:
        seat = view.seat(self.key)
        return not awaits(view, seat), seat not in view.game.consented

    def _look(self, id: str, version: Hashable) -> View:
        return look(self.index, bytes.fromhex(id))

    def _look_at_offer(self, id: str, version: Hashable) -> Offer:
        return self.lobby.offer(id)
