"""What a player must be told of a game, beyond how it stands."""

import logging
import time
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from indexer.errors import GameChainError
from indexer.protocol.addresses import address, key_hash
from indexer.protocol.messages import Message
from indexer.text import as_name
from wallet.client import IndexClient
from wallet.evidence import SeenMessages
from wallet.funds.account import journal_path
from wallet.funds.backend import ChainBackend
from wallet.seat import Seat
from wallet.transport import saved_messages, unlisted_messages
from wallet.view import View
from wallet.wording import Names, clock_still_runs, name_of, what_was_said, what_was_signed

log = logging.getLogger(__name__)

_NAME_SECONDS = 10


class Alert(NamedTuple):
    text: str
    action: str | None = None
    """The command that answers it: `expose` or `bump`."""


class Alerts:
    """It only reads, takes no lock, and does without the node if that is away."""

    def __init__(
        self,
        index: IndexClient,
        folder: Path,
        own: Names,
        backend: ChainBackend | None,
        brief: bool = False,
    ) -> None:
        """`brief` shortens addresses, as the explorer does."""
        self._brief = brief
        self._index = index
        self._folder = folder
        self._own = own
        self._backend = backend
        self._network: str | None = None
        self._profiles: dict[bytes, str | None] = {}
        self._asked_at = time.monotonic()

    @property
    def network(self) -> str:
        self._network = self._network or self._index.status().network
        return self._network

    def names(self, keys: Iterable[bytes]) -> Names:
        """For sentences: the user's own name for a key, or else its title."""
        return {**self.titles(key for key in keys if key not in self._own), **self._own}

    def titles(self, keys: Iterable[bytes]) -> Names:
        """What the API says of each key's profile, or else the user's own name for it."""
        if time.monotonic() > self._asked_at + _NAME_SECONDS:
            self._profiles, self._asked_at = {}, time.monotonic()
        found = dict(self._own)
        for key in keys:
            if key not in self._profiles:
                with suppress(GameChainError):
                    player = self._index.player(key)
                    self._profiles[key] = player.name if player else None
            if name := self._profiles.get(key):
                found[key] = self.with_address(name, key)
        return found

    def with_address(self, name: str, key: bytes) -> str:
        """Anyone can take any name."""
        return f"{as_name(name)} ({self.address(key)})"

    def address(self, key: bytes) -> str:
        text = address(key_hash(key), self.network)
        return f"{text[:8]}\u2026{text[-4:]}" if self._brief else text

    def about(self, view: View, names: Names) -> dict[Alert, str]:
        """For the user's keys that have a seat: each alert, and the key that can answer it."""
        own = (key for key in view.players if key in self._own)
        return {one: self._own[key] for key in own for one in self._for_key(view, key, names)}

    def seat(self, view: View, key: bytes) -> Seat:
        journal = journal_path(self._folder, self.network, key)
        return Seat(view, key, self._folder, unlisted_messages(journal, view, self._backend))

    def mark_shown(self, view: View) -> None:
        if any(key in self._own for key in view.players):
            try:
                SeenMessages(self._folder, view).mark_shown(displayed=True)
            except OSError as fault:
                log.warning("can't keep the game's messages as evidence: %s", fault)

    def _for_key(self, view: View, key: bytes, names: Names) -> Iterable[Alert]:
        seat = self.seat(view, key)
        take_backs, play = seat.take_backs(), (seat.due or view).game.play
        assert play and view.game.conditions
        at_stake = view.game.conditions.edition.two_replies_forfeit and not play.over
        for accused, words, _ in take_backs:
            cost = "forfeits them the game" if at_stake else "marks their record"
            who = name_of(view.players[accused], names)
            yield Alert(
                f"Take-back: {who} signed the {words}, and replaced it. The evidence {cost}.",
                "expose",
            )
        if not take_backs and (gone := seat.seen.replaced(seat.number)):
            who = name_of(view.players[gone.seat or 0], names)
            yield Alert(f"The {gone.words} by {who} has left the chain, and is taken back.")
        if seat.terms_changed:
            yield Alert("The table has been replaced: these are not the terms that you saw before.")
        if seat.clock_runs and not view.needs(seat.number):
            yield Alert(clock_still_runs(seat.current, seat.number))
        who = name_of(key, names)
        for one in seat.mined.accepted if seat.mined else ():
            if one.txid not in view.game.turns.steps:
                words = f"The {what_was_said(one.judged)} by {who} is sent"
                yield Alert(f"{words}. It counts if it is mined before the opponent's message.")
        for message in self._unsent(seat, journal_path(self._folder, self.network, key)):
            words = what_was_signed(message, view.game)
            yield Alert(f"The {words} by {who} is saved, but is not at the node.", "bump")

    def _unsent(self, seat: Seat, journal: Path) -> Iterable[Message]:
        view, unsent = seat.view, [logged.message for logged in seat.lost_turn[-1:]]
        steps, saved = view.game.turns.steps, {}
        for envelope in saved_messages(journal, view):
            answers_now = steps.get(envelope.message.previous) == view.game.turns.present
            if isinstance(envelope.message, Message) and (envelope.txid in steps or answers_now):
                saved[envelope.txid] = envelope.message
        there = saved.keys() & steps.keys()
        if self._backend and saved:
            with suppress(GameChainError):
                at_node = set(self._backend.in_mempool(saved))
                # What the node lacks may be in a block that the index has yet to read.
                there = at_node if self._backend.tip().height == view.now.tip else set(saved)
        pending = {(saved[txid].type, saved[txid].data) for txid in there & saved.keys()}
        unsent = [one for one in unsent if (one.type, one.data) not in pending]
        return unsent + [message for txid, message in saved.items() if txid not in there]
