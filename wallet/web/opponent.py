"""An engine in the other seat, with a key of its own that the player's coins pay for."""

import hmac
import logging
import math
import os
import shlex
import shutil
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import NamedTuple

from indexer.errors import GameChainError
from indexer.games.registry import rules_for
from indexer.games.rules import Options
from wallet.engines.player import EngineFailed, engine_player, require_playable
from wallet.funds.account import Sponsor
from wallet.funds.keys import Key
from wallet.funds.transactions import DUST, Output
from wallet.session import GameSession
from wallet.view import View, look
from wallet.wallet import Wallet

log = logging.getLogger(__name__)

_PROGRAMS = {
    "uci": ("Stockfish", "stockfish", 0.3),
    "gtp": ("GNU Go", "gnugo --mode gtp", None),
}
_TOP_UP_BYTES = 8000
"""About twenty moves."""
_RETRY_SECONDS = 2
_REST_SECONDS = 30
"""Before an engine that has failed is started again."""


class Program(NamedTuple):
    name: str
    command: str
    think: float | None


def program_for(game: str) -> Program | None:
    """The engine that is installed for the game. Debian keeps them off some users' PATH."""
    name, command, think = _PROGRAMS.get(rules_for(game).engine or "", ("", "", None))
    program, *words = command.split(" ")
    path = program and shutil.which(program, path=os.environ.get("PATH", "") + ":/usr/games")
    return Program(name, shlex.join([path, *words]), think) if path else None


def require_engine(game: str, options: Options) -> None:
    """Before a table for the engine is paid for."""
    if not (program := program_for(game)):
        raise GameChainError(f"no engine for {game} is installed")
    require_playable(program.command, game, options)


class Opponent:
    def __init__(self, player: Wallet, changed: Callable[[], None]) -> None:
        # Derived, so that the player's backup covers its coins too.
        self.key = Key.from_secret(hmac.digest(player.key.secret.secret, b"engine", "sha256"))
        self.problems: dict[bytes, str] = {}
        """What it waits for, by game."""
        self._player = player
        self._changed = changed
        self._seated: set[bytes] = set()
        self._paid_for: set[str] = set()
        self._lock = threading.Lock()

    def take_seat(self, view: View) -> None:
        """Only at a table that the player has set, since anyone can name its key."""
        game = view.game
        own = game.initiator == self._player.key.public and game.penalties
        if not (own and game.conditions and game.play and self.key.public in view.players):
            return
        awaited = game.play.awaits(view.seat(self.key.public))
        program = program_for(game.conditions.game)
        with self._lock:
            if program and (awaited or not game.play.over) and game.id not in self._seated:
                self._seated.add(game.id)
                threading.Thread(target=self._play, args=[program, view], daemon=True).start()

    def _play(self, program: Program, view: View) -> None:
        id = view.game.id
        while True:
            try:
                self._until_the_end(program, view)
                break
            except GameChainError as fault:
                self.problems[id] = f"{program.name} is waiting: {fault}"
                self._changed()
                time.sleep(_REST_SECONDS if isinstance(fault, EngineFailed) else _RETRY_SECONDS)
                del self.problems[id]
                self._changed()
                # A game that has ended meanwhile needs no engine that works.
                with suppress(GameChainError):
                    view = look(self._player.index, id)
        with self._lock:
            self._seated.remove(id)
            idle = not self._seated
        if idle:
            account = self._wallet().account
            with suppress(GameChainError), account.locked():
                account.empty_into(self._player.key.script)

    def _until_the_end(self, program: Program, view: View) -> None:
        session: GameSession = self._wallet(lambda: self._top_up(session.view)).game_session(view)
        with engine_player(program.command, view, program.think) as player:
            session.run(player)

    def _wallet(self, sponsor: Sponsor = tuple) -> Wallet:
        player = self._player
        fees = player.account.fees
        return Wallet(self.key, player.node, player.index, player.folder, fees, sponsor=sponsor)

    def _top_up(self, view: View) -> Iterator[list[bytes]]:
        """Once for a position, whatever a server says of the coins."""
        if view.head not in self._paid_for:
            with (account := self._player.account).locked():
                amount = math.ceil(_TOP_UP_BYTES * max(account.rate(), 1)) + DUST
                top_up = account.pay([Output(amount, self.key.script)])
            self._paid_for.add(view.head)
            yield [top_up]
