"""The player at a terminal: a person who types, or an engine that they watch."""

import sys
from collections.abc import Callable
from functools import partial

from indexer.console import pastable
from indexer.games.rules import Claim
from indexer.protocol.messages import Type
from indexer.referee.play import Duty
from indexer.text import printable
from wallet import wording
from wallet.alerts import Alerts
from wallet.refusals import Refused
from wallet.session import GameSession, Player, Sent
from wallet.terminal.display import GamePrinter
from wallet.transport import outages
from wallet.view import View

_HELP = """Type a move: Nf3 (chess), Q16 or pass (Go), h2e2 (xiangqi), B2 (tic-tac-toe) or roll.
`claim win|draw|loss MOVE` claims an ending that the rules do not decide by themselves.
`quit`, or Ctrl-C while you wait, leaves the table. The game goes on, and you can come back."""

_YES, _NO = ("y", "yes"), ("n", "no", "quit", "exit")
_WORDS = {
    Duty.ANSWER_CLAIM: {"accept": Type.ACC, "dispute": Type.DIS},
    Duty.ANSWER_DRAW_OFFER: {"accept": Type.ATD, "decline": Type.DTD},
    Duty.MOVE: {"draw": Type.PTD, "resign": Type.CCD},
}


class TerminalPlayer(Player):
    def __init__(self, alerts: Alerts, agreed: bool, engine: Player | None = None) -> None:
        """With `agreed`, it does not ask before a first move. An engine plays unattended: it sends
        evidence without asking, and waits while the API or the node is away."""
        self._printer = GamePrinter(alerts)
        self._always_agrees = agreed
        self._engine = engine
        self._agreed_table: bytes | None = None
        self._typed_ahead: str | None = None
        self._told_late: str | None = None
        if engine:
            self.exposes, self.faults = True, outages()

    def see(self, view: View) -> None:
        self._printer.show(view)

    def tell(self, text: str) -> None:
        print(printable(text))

    def idle(self, session: GameSession) -> None:
        view = session.view
        if session.can_claim_time and self._told_late != view.head:
            self._told_late = view.head
            command = pastable(f"`gamechain-wallet claim-time {view.id}`")
            self.tell(f"The clock has run out: {command} claims it.")

    def act(self, session: GameSession) -> bool:
        if not self._consents(session, ask=sys.stdin.isatty() or not self._engine):
            return False
        return self._engine.act(session) if self._engine else self._ask(session)

    def _consents(self, session: GameSession, ask: bool) -> bool:
        """Before a first move, which commits the player to a table that someone else has set."""
        view = session.view
        agreed = self._always_agrees or self._agreed_table == view.table
        if agreed or session.seat in view.game.consented or not session.on_turn:
            return True
        self.tell(f"Someone else set this table: {', '.join(wording.of_game(view))}.")
        print(*wording.warnings(view), "A first move makes the game count for you.", sep="\n")
        while ask:
            typed = _input("Play on these terms? (yes, no): ")
            if typed is None or typed.lower() in _NO:
                return False
            # A script that pipes its moves in has agreed by sending one.
            if typed.lower() in _YES or (typed and not sys.stdin.isatty()):
                self._typed_ahead = None if typed.lower() in _YES else typed
                break
        self._agreed_table = view.table
        return True

    def _ask(self, session: GameSession) -> bool:
        view, play, on_turn = session.view, session.view.game.play, session.on_turn
        assert play and session.duty
        words: dict[str, Callable[[], object]] = {}
        if session.take_backs():
            words["expose"] = session.expose
        words |= {word: partial(session.send, type) for word, type in _WORDS[session.duty].items()}
        choices, only = ", ".join([*words, "help", "quit"]), play.position.choices()
        kind = f"Type {only[0].text}" if len(only) == 1 and not only[0].spots else "Your move"
        question = f"{kind} (or {choices}): " if on_turn else f"Your answer ({choices}): "
        while True:
            typed, self._typed_ahead = self._typed_ahead or _input(question), None
            if typed is None or typed.lower() in ("quit", "exit"):
                return False
            if typed.lower() in ("help", "?"):
                print(_HELP)
            elif typed.lower() in words or (on_turn and typed):
                send = words.get(typed.lower(), partial(_move, session, typed))
                try:
                    with session.visit(view.head):
                        send()
                except Refused as refusal:
                    self.tell(str(refusal))
                    now = session.view
                    if (now.head, now.game.status) == (view.head, view.game.status):
                        continue
                return True


def _move(session: GameSession, typed: str) -> Sent:
    word, claim, move = (*typed.split(" ", 2), "", "")[:3]
    if word == "claim" and claim in tuple(Claim):
        return session.move(move or b"", Claim(claim))
    return session.move(typed)


def _input(question: str) -> str | None:
    try:
        return input(question).strip()
    except EOFError:
        print()
        return None
