"""A person at the keyboard."""

from collections.abc import Callable

from indexer.games.dice import Dice
from indexer.games.rules import Claim
from indexer.text import printable
from wallet.play.dice import ROLL
from wallet.play.wallet import Wallet
from wallet.refusals import Refused
from wallet.terminal.live import View

_HELP = """Type a move: Nf3 (chess), Q16 or pass (Go), h2e2 (xiangqi), B2 (tic-tac-toe) or roll.
`claim win|draw|loss MOVE` claims an ending that the rules do not decide by themselves.
`quit`, or Ctrl-C while you wait, leaves the table. The game goes on, and you can come back."""


def at_keyboard(wallet: Wallet, view: View) -> bool:
    play, seat, id = view.game.play, wallet.seat(view.game), view.game.id.hex()
    assert play
    words: dict[str, Callable[[str], object]]
    if play.claim:
        words = {"accept": wallet.accept, "dispute": wallet.dispute}
    elif play.offer and seat in play.offer.awaiting:
        words = {"accept": wallet.accept_draw, "decline": wallet.decline_draw}
    else:
        words = {"draw": wallet.offer_draw, "resign": wallet.resign}
    on_turn = seat == play.turn
    choices = ", ".join([*words, "help", "quit"])
    kind = f"Type {ROLL}" if isinstance(play.position, Dice) else "Your move"
    question = f"{kind} (or {choices}): " if on_turn else f"Your answer ({choices}): "
    while True:
        try:
            typed = input(question).strip()
        except EOFError:
            print()
            return False
        word, _, rest = typed.partition(" ")
        try:
            if typed.lower() in ("quit", "exit"):
                return False
            if typed.lower() in ("help", "?"):
                print(_HELP)
                continue
            if typed.lower() in words:
                words[typed.lower()](id)
            elif on_turn and word == "claim" and rest.split(" ")[0] in tuple(Claim):
                claim, _, move = rest.partition(" ")
                wallet.move(id, move or b"", Claim(claim), view.game.plies + 1)
            elif on_turn and typed:
                wallet.move(id, typed, ply=view.game.plies + 1)
            else:
                continue
        except Refused as refusal:
            print(printable(str(refusal)))
            if not _has_changed(wallet, view):
                continue
        return True


def _has_changed(wallet: Wallet, view: View) -> bool:
    now = wallet.index.get(f"/v1/games/{view.game.id.hex()}")
    return bool(now["head"] != view.game.head.hex() or now["status"] != view.game.status)
