"""A chess or Go engine in a player's seat."""

import shlex
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from functools import partial
from typing import Protocol

from indexer.errors import GameChainError
from indexer.games.registry import rules_for
from indexer.games.rules import Outcome
from indexer.referee.verdict import Reason
from wallet.play.view import View
from wallet.play.wallet import Wallet
from wallet.refusals import Refused

# After these the game has moved on while the engine thought, and will be shown again.
_OVERTAKEN = (Reason.OUT_OF_TURN, Reason.STALE, Reason.GAME_OVER, "already-replied")

Player = Callable[[Wallet, View], bool]
"""Acts when the game waits for its seat. Returns False to leave the table."""


class Engine(Protocol):
    def choose(self, view: View) -> str | None:
        """A move as a player would type it, or None to resign."""

    def agrees(self, view: View, proposal: Outcome) -> bool: ...

    def close(self) -> None: ...


@contextmanager
def engine_player(command: str, view: View, seconds: float) -> Iterator[Player]:
    with closing(_start(command, view, seconds)) as engine:
        yield partial(_act, engine)


def _start(command: str, view: View, seconds: float) -> Engine:
    # Imported here, since chess.engine adds a tenth of a second to every wallet command.
    from wallet.play.engines.gtp import GtpEngine
    from wallet.play.engines.uci import UciEngine

    try:
        words = shlex.split(command)
    except ValueError:
        words = []
    if not words:
        raise GameChainError('--engine takes a command, such as "gnugo --mode gtp"')
    protocol = rules_for(view.game.conditions.game).engine if view.game.conditions else None
    if protocol not in ("uci", "gtp"):
        raise GameChainError("an engine can play only chess (UCI) or Go (GTP)")
    try:
        return UciEngine(words, seconds) if protocol == "uci" else GtpEngine(words)
    except OSError as fault:
        raise GameChainError(f"can't run {words[0]} ({fault.strerror}): check --engine") from None


def _act(engine: Engine, wallet: Wallet, view: View) -> bool:
    """It declines every draw offer, and accepts every ending that it can't fault."""
    play, id, head = view.game.play, view.id, view.head
    assert play
    try:
        if play.claim:
            proposal = None if play.result else play.position.proposal
            answer = (
                wallet.dispute if proposal and not engine.agrees(view, proposal) else wallet.accept
            )
            answer(id, head=head)
        elif play.turn != wallet.seat(view.game):
            wallet.decline_draw(id, head=head)
        elif (move := engine.choose(view)) is None:
            wallet.resign(id, head=head)
        else:
            wallet.move(id, move, head=head)
    except Refused as refusal:
        if refusal.reason not in _OVERTAKEN:
            raise
    return True
