"""Sitting at a game until it ends, for a person or an engine."""

from collections.abc import Callable, Iterable

from indexer.errors import GameChainError
from indexer.referee.play import GameStatus
from indexer.text import counted
from wallet.play.engines import Player
from wallet.play.follow import await_depth, is_deep
from wallet.play.guard import Guard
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
    exposes: bool = False,
) -> None:
    """Until the game is over, or the player leaves. `exposes` sends evidence without asking."""
    told_late = None
    for view in views:
        play, guard = view.game.play, Guard(wallet.folder, wallet.key.public, view)
        if play is None:
            continue
        if guard.seat is None:
            raise GameChainError("this key has no seat in that game: pick another with --as")
        if guard.owed or (exposes and guard.take_backs()):
            if sent := wallet.defend(view.id, exposes):
                tell(f"Sent {sent.type} {sent.txid}, in your defence.")
        elif awaits(view, guard.seat):
            depth, bank = guard.depth_needed(confirmations, wallet.purse), wallet.purse.bank
            if not is_deep(bank, view, guard.seat, depth):
                tell(f"Waiting until the last message has {counted(depth, 'confirmation')}.")
                if await_depth(wallet.index, bank, view, guard.seat, depth).head != view.head:
                    continue
            if not player(wallet, view):
                return
        elif play.over or guard.seat not in play.active:
            return
        elif play.clock and play.clock.late(view.now.time) and told_late != view.head:
            told_late = view.head
            tell(f"The clock has run out: `gamechain-wallet claim-time {view.id}` claims it.")
