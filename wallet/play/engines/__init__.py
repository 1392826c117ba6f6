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
from indexer.referee.verdict import Reason
from wallet import refusals
from wallet.play.engines.engine import Engine
from wallet.play.engines.gtp import GtpEngine
from wallet.play.engines.process import EngineFailed as EngineFailed
from wallet.play.engines.uci import UciEngine
from wallet.play.view import View
from wallet.play.wallet import Wallet

log = logging.getLogger(__name__)

T = TypeVar("T")

TIMEOUT = 60.0
"""The seconds that an engine gets to load, and for each answer beyond its time to think."""

# After these the game has moved on while the engine thought, and will be shown again.
_OVERTAKEN = (Reason.OUT_OF_TURN, Reason.STALE, Reason.GAME_OVER, "already-replied")

Player = Callable[[Wallet, View], bool]
"""Acts when the game waits for its seat. Returns False to leave the table."""


@contextmanager
def engine_player(
    command: str, view: View, think: float | None = None, timeout: float = TIMEOUT
) -> Iterator[Player]:
    """Raises EngineFailed at once if the engine can't play the game. So does the player, having
    sent nothing, if the engine fails twice in a row."""
    if not (view.game.conditions and view.game.play):
        raise GameChainError("that game's conditions are not complete yet")
    with closing(_engine(command, view.game.conditions.game, think, timeout)) as engine:
        # A result that the rules have proved is signed without it.
        if not view.game.play.over:
            _prepare(engine, view.transcript.options, view.id)
        yield partial(_act, engine)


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


def _act(engine: Engine, wallet: Wallet, view: View) -> bool:
    """It declines every draw offer, and accepts every ending that it can't fault."""
    play, id, head = view.game.play, view.id, view.head
    assert play
    try:
        if play.claim:
            proposal = None if play.result else play.position.proposal
            agreed = not proposal or _ask(engine, partial(engine.agrees, view, proposal))
            (wallet.accept if agreed else wallet.dispute)(id, head=head)
        elif play.turn != wallet.seat(view.game):
            wallet.decline_draw(id, head=head)
        elif (move := _ask(engine, partial(engine.choose, view))) is None:
            wallet.resign(id, head=head)
        else:
            wallet.move(id, move, head=head)
    except refusals.Refused as refusal:
        if refusal.reason not in _OVERTAKEN:
            raise
    return True
