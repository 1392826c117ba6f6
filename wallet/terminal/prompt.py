"""A person at the keyboard."""

import sys
from collections.abc import Callable

from indexer.games.rules import Claim
from indexer.text import printable
from wallet.play import terms
from wallet.play.guard import Guard
from wallet.play.view import View, look
from wallet.play.wallet import Wallet
from wallet.refusals import Refused

_HELP = """Type a move: Nf3 (chess), Q16 or pass (Go), h2e2 (xiangqi), B2 (tic-tac-toe) or roll.
`claim win|draw|loss MOVE` claims an ending that the rules do not decide by themselves.
`quit`, or Ctrl-C while you wait, leaves the table. The game goes on, and you can come back."""
_YES, _NO = ("y", "yes"), ("n", "no", "quit", "exit")


class Keyboard:
    def __init__(self, agreed: bool) -> None:
        self._always = agreed
        self._agreed: bytes | None = None
        self._ahead: str | None = None

    def consents(self, view: View, seat: int | None, ask: bool = True) -> bool:
        """Before a first move, which commits the player to a table that someone else has set."""
        if self._always or self._agreed == view.table or seat in view.game.consented:
            return True
        if not view.game.play or view.game.play.turn != seat:
            return True
        print(printable(f"Someone else set this table: {', '.join(terms.of_game(view))}."))
        print(*terms.warnings(view), "A first move makes the game count for you.", sep="\n")
        while ask:
            typed = _input("Play on these terms? (yes, no): ")
            if typed is None or typed.lower() in _NO:
                return False
            # A script that pipes its moves in has agreed by sending one.
            if typed.lower() in _YES or (typed and not sys.stdin.isatty()):
                self._ahead = None if typed.lower() in _YES else typed
                break
        self._agreed = view.table
        return True

    def __call__(self, wallet: Wallet, view: View) -> bool:
        play, guard = view.game.play, Guard(wallet.folder, wallet.key.public, view)
        assert play
        if not self.consents(view, guard.seat):
            return False
        words: dict[str, Callable[..., object]]
        if play.claim:
            words = {"accept": wallet.accept, "dispute": wallet.dispute}
        elif play.offer and guard.seat in play.offer.awaiting:
            words = {"accept": wallet.accept_draw, "decline": wallet.decline_draw}
        else:
            words = {"draw": wallet.offer_draw, "resign": wallet.resign}
        if guard.take_backs():
            words = {"expose": wallet.expose} | words
        choices, only = ", ".join([*words, "help", "quit"]), play.position.choices()
        kind = f"Type {only[0].text}" if len(only) == 1 and not only[0].spots else "Your move"
        question = f"{kind} (or {choices}): " if guard.on_turn else f"Your answer ({choices}): "
        while True:
            typed, self._ahead = self._ahead or _input(question), None
            if typed is None or typed.lower() in ("quit", "exit"):
                return False
            word, _, rest = typed.partition(" ")
            try:
                if typed.lower() in ("help", "?"):
                    print(_HELP)
                    continue
                if typed.lower() in words:
                    words[typed.lower()](view.id, head=view.head)
                elif guard.on_turn and word == "claim" and rest.split(" ")[0] in tuple(Claim):
                    claim, _, move = rest.partition(" ")
                    wallet.move(view.id, move or b"", Claim(claim), head=view.head)
                elif guard.on_turn and typed:
                    wallet.move(view.id, typed, head=view.head)
                else:
                    continue
            except Refused as refusal:
                print(printable(str(refusal)))
                now = look(wallet.index, view.game.id)
                if (now.head, now.game.status) == (view.head, view.game.status):
                    continue
            return True


def _input(question: str) -> str | None:
    try:
        return input(question).strip()
    except EOFError:
        print()
        return None
