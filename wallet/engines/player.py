"""A chess or Go engine in a player's seat."""

import logging
import math
import shlex
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from functools import partial
from typing import TypeVar

from indexer.errors import GameChainError
from indexer.games import editions
from indexer.games.go import Go
from indexer.games.registry import rules_for
from indexer.games.rules import BadOptions, Options
from indexer.protocol.messages import Type
from indexer.referee.play import Duty
from indexer.referee.verdict import Reason
from wallet import refusals
from wallet.engines.engine import Engine
from wallet.engines.engine import EngineFailed as EngineFailed
from wallet.engines.gtp import GtpEngine
from wallet.engines.uci import UciEngine
from wallet.session import GameSession, Player
from wallet.view import View

log = logging.getLogger(__name__)

T = TypeVar("T")

TIMEOUT = 60.0
"""The seconds that an engine gets to load, and for each answer beyond its time to think."""

# After these the game has moved on while the engine thought, and will be shown again.
_OVERTAKEN = (Reason.OUT_OF_TURN, Reason.STALE, Reason.GAME_OVER, "already-replied", "unconfirmed")


class EnginePlayer(Player):
    """It accepts every ending that it can't fault. It pays for no answer to a draw offer, which the
    next move declines."""

    automatic = True

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._is_prepared = False

    def prepare(self, view: View) -> None:
        """A result that the rules have proved is signed without the engine. But one that is not
        mined may not stand, so this is called before each decision."""
        if not (self._is_prepared or (view.game.play and view.game.play.over)):
            _prepare(self._engine, view.transcript.options, view.id)
            self._is_prepared = True

    def act(self, session: GameSession) -> bool:
        if not (session.seat.on_turn or session.seat.duty is Duty.ANSWER_CLAIM):
            return True
        pin = session.seat.to_move.position_pin if session.seat.on_turn else session.view.head
        # It thinks before it takes the lock, so that the key's other games go on meanwhile.
        answer = self._decide(session)
        try:
            with session.visit(pin):
                if isinstance(answer, Type):
                    session.send(answer)
                else:
                    session.move(answer)
        except refusals.Refused as refusal:
            if refusal.reason not in _OVERTAKEN:
                raise
        return True

    def _decide(self, session: GameSession) -> Type | str | bytes:
        """A move, or the type of a message that holds none."""
        engine, view, play = self._engine, session.seat.current, session.seat.current.game.play
        assert play
        self.prepare(view)
        if session.seat.duty is Duty.ANSWER_CLAIM:
            proposal = None if play.result else play.position.proposal
            agreed = not proposal or _ask(engine, partial(engine.agrees, view, proposal))
            return Type.ACC if agreed else Type.DIS
        move = _ask(engine, partial(engine.choose, view))
        return Type.CCD if move is None else move


@contextmanager
def engine_player(
    command: str, view: View, think: float | None = None, timeout: float = TIMEOUT
) -> Iterator[Player]:
    """Raises EngineFailed at once if the engine can't play the game. So does the player, having
    sent nothing, if the engine fails twice in a row."""
    if not (view.game.conditions and view.game.play):
        raise GameChainError("that game's conditions are not complete yet")
    with closing(_engine(command, view.game.conditions.game, think, timeout)) as engine:
        player = EnginePlayer(engine)
        player.prepare(view)
        yield player


def require_playable(command: str, game: str, options: Options) -> None:
    """For a table that has yet to be set and paid for."""
    with closing(_engine(command, game, None, TIMEOUT)) as engine:
        _prepare(engine, {editions.KEY: editions.LATEST.number, **options}, "")


def _engine(command: str, game: str, think: float | None, timeout: float) -> Engine:
    try:
        words = shlex.split(command)
    except ValueError:
        words = []
    if not words:
        raise GameChainError('--engine takes a command, such as "gnugo --mode gtp"')
    if math.isnan(timeout + (think or 0)):
        raise GameChainError("--think and --engine-timeout take a number of seconds")
    rules = rules_for(game)
    if rules.engine == "uci":
        return UciEngine(words, think, timeout)
    if rules.engine == "gtp" and issubclass(rules, Go):
        return GtpEngine(words, think, timeout)
    raise GameChainError("an engine can play only chess (UCI) or Go (GTP)")


def _prepare(engine: Engine, options: Options, game_id: str) -> None:
    try:
        engine.prepare(options, game_id)
    except BadOptions as fault:
        raise refusals.by_referee(Reason.BAD_CONDITIONS, str(fault)) from None
    except EngineFailed as fault:
        raise EngineFailed(
            f"can't run {engine.command[0]} for this game, since it {fault}"
        ) from None


def _ask(engine: Engine, question: Callable[[], T]) -> T:
    try:
        return question()
    except EngineFailed as fault:
        first = fault
    engine.close()
    try:
        answer = question()
    except EngineFailed as fault:
        engine.close()
        raise EngineFailed(
            f"{engine.command[0]} {fault}, even after a restart: nothing was sent, and the game "
            "still waits for its answer"
        ) from None
    log.warning("%s %s, and was restarted", engine.command[0], first)
    return answer
