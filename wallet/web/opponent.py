"""An engine in the other seat, with a key of its own that the player's coins pay for."""

import hmac
import logging
import math
import os
import shlex
import shutil
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

from indexer.errors import GameChainError
from indexer.games.registry import rules_for
from indexer.games.rules import Options
from wallet.funds.keys import Key
from wallet.funds.transactions import DUST, Output
from wallet.play.engines import EngineFailed, engine_player, require_playable
from wallet.play.follow import follow
from wallet.play.table import sit_through
from wallet.play.view import View, look
from wallet.play.wallet import Wallet
from wallet.refusals import Refused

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
        self._wallet = Wallet(self.key, player.node, player.index, player.folder, player.purse.fees)
        self._seated: set[bytes] = set()
        self._paid_for: set[str] = set()
        self._lock = threading.Lock()

    def take_seat(self, view: View) -> None:
        """Only at a table that the player has set, since anyone can name its key."""
        game = view.game
        own = game.initiator == self._player.key.public and game.penalties
        if not (own and game.conditions and game.play and self.key.public in view.players):
            return
        awaited = game.play.claim and view.seat(self.key.public) in game.play.claim.awaiting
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
                    view = look(self._wallet.index, id)
        with self._lock:
            self._seated.remove(id)
            idle = not self._seated
        if idle:
            with suppress(GameChainError), self._wallet.purse.locked():
                self._wallet.purse.empty_into(self._player.key.script)

    def _until_the_end(self, program: Program, view: View) -> None:
        with engine_player(program.command, view, program.think) as player:

            def funded(wallet: Wallet, view: View) -> bool:
                try:
                    return player(wallet, view)
                except Refused as refusal:
                    # One top-up a position, whatever a server says of the coins.
                    if refusal.reason != "no-funds" or view.head in self._paid_for:
                        raise
                self._top_up(view)
                return player(wallet, view)

            sit_through(self._wallet, follow(self._wallet.index, view.game.id), funded, log.info)

    def _top_up(self, view: View) -> None:
        mine, theirs = self._wallet.purse, self._player.purse
        with mine.locked(), theirs.locked():
            amount = math.ceil(_TOP_UP_BYTES * max(theirs.rate(), 1)) + DUST
            mine.expect([theirs.pay([Output(amount, self.key.script)])])
            mine.outbox.write()
        self._paid_for.add(view.head)
