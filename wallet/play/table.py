"""Sitting at a game until it ends, for a person or an engine."""

from collections.abc import Callable, Iterable
from contextlib import nullcontext

from indexer.errors import GameChainError
from indexer.referee.play import GameStatus
from wallet.play.engines import Player
from wallet.play.follow import await_depth
from wallet.play.guard import Guard
from wallet.play.outage import Outage
from wallet.play.view import View
from wallet.play.wallet import Wallet


def awaits(view: View, seat: int | None) -> bool:
    """Whether the game waits for that seat to move or to answer."""
    play = view.game.play
    if play is None or seat is None:
        return False
    claim = play.claim if play.status is GameStatus.CLAIMED else None
    return seat == play.turn or any(one and seat in one.awaiting for one in (claim, play.offer))


def sit_through(
    wallet: Wallet,
    views: Iterable[View],
    player: Player,
    tell: Callable[[str], None],
    confirmations: int = 0,
    unattended: bool = False,
) -> None:
    """Until the game is over, or the player leaves. If `unattended`, it sends evidence without
    asking, and tries again when the API or the node was away."""
    told_late, outage = None, Outage() if unattended else nullcontext()
    for view in views:
        play, guard = view.game.play, Guard(wallet.folder, wallet.key.public, view)
        if play is None:
            continue
        if guard.seat is None:
            raise GameChainError("this key has no seat in that game: pick another with --as")
        if guard.owed or (unattended and guard.take_backs()):
            with outage:
                if sent := wallet.defend(view.id, unattended):
                    tell(f"Sent {sent.type} {sent.txid}, in your defence.")
        elif awaits(view, guard.seat):
            with outage:
                depth = guard.depth_needed(confirmations, wallet.purse)
                if _stands(wallet, view, depth, tell) and not player(wallet, view):
                    return
        elif play.over or guard.seat not in play.active:
            return
        elif play.clock and play.clock.late(view.now.time) and told_late != view.head:
            told_late = view.head
            tell(f"The clock has run out: `gamechain-wallet claim-time {view.id}` claims it.")


def _stands(wallet: Wallet, view: View, depth: int, tell: Callable[[str], None]) -> bool:
    """Wait for the depth. False if the game has changed meanwhile."""
    bank, seat = wallet.purse.bank, view.seat(wallet.key.public)
    return await_depth(wallet.index, bank, view, seat, depth, tell).head == view.head
