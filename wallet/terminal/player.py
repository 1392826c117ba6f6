"""The player at a terminal: a person who types, or an engine that they watch."""

import copy
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial

from indexer.console import pastable
from indexer.errors import GameChainError
from indexer.games.rules import Claim
from indexer.protocol.messages import Type
from indexer.referee.play import Duty
from indexer.referee.verdict import Reason
from indexer.retry import RetryLogger
from indexer.text import printable
from wallet import wording
from wallet.alerts import Alerts
from wallet.refusals import Refused
from wallet.session import GameSession, Player, Sent
from wallet.terminal.display import GamePrinter
from wallet.transport import is_outage
from wallet.view import View

_HELP = """Type a move: Nf3 (chess), Q16 or pass (Go), h2e2 (xiangqi), B2 (tic-tac-toe) or roll.
`claim win|draw|loss MOVE` claims an ending that the rules do not decide by themselves.
`quit`, or Ctrl-C while you wait, leaves the table. The game goes on, and you can come back."""

_DEFENCE_SECONDS = 5
_YES, _NO = ("y", "yes"), ("n", "no", "quit", "exit")
_WORDS = {
    Duty.ANSWER_CLAIM: {"accept": Type.ACC, "dispute": Type.DIS},
    Duty.ANSWER_DRAW_OFFER: {"accept": Type.ATD, "decline": Type.DTD},
    Duty.MOVE: {"draw": Type.PTD, "resign": Type.CCD},
}


class TerminalPlayer(Player):
    def __init__(
        self,
        alerts: Alerts,
        agreed: bool,
        engine: Player | None = None,
        departures: Sequence[str] = (),
    ) -> None:
        """With `agreed`, it does not ask before a first move. `departures` are the terms in which
        the table is not what the player took up in the lobby."""
        self._printer = GamePrinter(alerts)
        self._always_agrees = agreed and not departures
        self._engine = engine
        self._departures = departures
        self._agreed_terms: str | None = None
        self._typed_ahead: str | None = None
        self._told_late: str | None = None
        if engine:
            self.automatic, self.faults = True, RetryLogger("waiting", _can_pass)

    def see(self, view: View) -> None:
        self._printer.show(view)

    def tell(self, text: str) -> None:
        print(printable(text))

    def idle(self, session: GameSession) -> None:
        view = session.view
        if session.seat.can_claim_time and self._told_late != view.head:
            self._told_late = view.head
            command = pastable(f"`gamechain-wallet claim-time {view.id}`")
            self.tell(f"The clock has run out: {command} claims it.")

    def act(self, session: GameSession) -> bool:
        if self._engine and session.seat.terms_changed:
            return True
        if not self._consents(session, ask=sys.stdin.isatty() or not self._engine):
            return False
        return self._engine.act(session) if self._engine else self._ask(session)

    def _consents(self, session: GameSession, ask: bool) -> bool:
        """Before a first move, which commits the player to a table that someone else has set."""
        view, changed = session.view, session.seat.terms_changed
        agreed = not changed and (self._always_agrees or self._agreed_terms == view.terms_id)
        if agreed or session.seat.has_consented or not session.seat.on_turn:
            return True
        told = "The table has been replaced" if changed else "Someone else set this table"
        self.tell(f"{told}: {', '.join(wording.of_game(view))}.")
        warnings = wording.warnings(view, self._departures)
        print(*warnings, "A first move makes the game count for you.", sep="\n")
        if self._departures and not ask:
            raise GameChainError("no engine plays at that table until you have made the first move")
        # A script that pipes its moves in has agreed by sending one, to the terms it expected.
        takes_a_move = not (sys.stdin.isatty() or changed or self._departures)
        while ask:
            typed = _input("Play on these terms? (yes, no): ")
            if typed is None or typed.lower() in _NO:
                return False
            if typed.lower() in _YES or (typed and takes_a_move):
                self._typed_ahead = None if typed.lower() in _YES else typed
                break
        session.seat.seen.keep_terms(agreed=True)
        self._agreed_terms = view.terms_id
        return True

    def _ask(self, session: GameSession) -> bool:
        view, play, on_turn = session.view, session.seat.current.game.play, session.seat.on_turn
        assert play and session.seat.duty
        position = session.seat.to_move.position_pin
        words: dict[str, Callable[[], object]] = {}
        if session.seat.take_backs():
            words["expose"] = session.expose
        words |= {
            word: partial(session.send, type) for word, type in _WORDS[session.seat.duty].items()
        }
        choices, only = ", ".join([*words, "help", "quit"]), play.position.choices()
        kind = f"Type {only[0].text}" if len(only) == 1 and not only[0].spots else "Your move"
        question = f"{kind} (or {choices}): " if on_turn else f"Your answer ({choices}): "
        while True:
            with self._defending(session) as overtaken:
                typed, self._typed_ahead = self._typed_ahead or _input(question), None
            if typed is None or typed.lower() in ("quit", "exit"):
                return False
            if overtaken.is_set() and not typed:
                return True
            if typed.lower() in ("help", "?"):
                print(_HELP)
            elif typed.lower() in words or (on_turn and typed):
                send = words.get(typed.lower(), partial(_move, session, typed))
                try:
                    with session.visit(view.head if typed.lower() in words else position):
                        send()
                except Refused as refusal:
                    self.tell(str(refusal))
                    now = session.view
                    if (now.head, now.game.status) == (view.head, view.game.status):
                        continue
                return True

    @contextmanager
    def _defending(self, session: GameSession) -> Iterator[threading.Event]:
        """While the prompt waits, an earlier move may have to be sent again or be paid more for.
        Gives an event that is set once the game asks something else than the prompt does."""
        twin, retries = copy.copy(session), RetryLogger("waiting")
        answered, overtaken = threading.Event(), threading.Event()
        asked = session.seat.current.position_pin

        def defend() -> None:
            while not answered.wait(_DEFENCE_SECONDS):
                with retries:
                    twin.refresh()
                    if twin.seat.current.position_pin != asked and not overtaken.is_set():
                        overtaken.set()
                        self.tell("The game has changed: press Enter to see it.")
                    twin.defend_by_itself(self)

        threading.Thread(target=defend, daemon=True).start()
        try:
            yield overtaken
        finally:
            answered.set()


def _can_pass(fault: BaseException) -> bool:
    """An engine waits out an outage, and a refusal that is not the referee's, such as no funds."""
    return is_outage(fault) or (isinstance(fault, Refused) and fault.reason not in tuple(Reason))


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
