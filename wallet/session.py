"""The game loop: one seat in one game, for the terminal, the page, an engine or a gateway.

A `Player` decides what to do, the `SigningLog` signs it, and a `Transport` carries it. A `Seat`
says what the game needs, by the mined messages as well as by the unmined ones.
"""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from indexer.errors import GameChainError
from indexer.games.rules import Claim, IllegalMove
from indexer.node.backend import USUAL_BLOCKS
from indexer.protocol.messages import Message, Type
from indexer.protocol.transaction import parse
from indexer.referee.play import CLAIM_TYPES, CLAIMS, Duty
from indexer.referee.verdict import Reason
from indexer.retry import RetryLogger
from indexer.text import counted
from wallet import wording
from wallet.budget import GameBudget, Payment
from wallet.funds.outbox import Purpose
from wallet.refusals import Refused, by_referee
from wallet.seat import CLAIM_ANSWERS, OFFER_ANSWERS, Seat
from wallet.signing_log import SigningLog, already_replied, lost_turn
from wallet.transport import Transport, is_outage
from wallet.view import View
from wallet.wording import SHORT_ID, Names, name_of

log = logging.getLogger(__name__)

_EAGER_TRIES, _MOST_TRIES = 3, 5
_LAST_BLOCKS = 2
"""With no more blocks left than these, an answer waits for nothing, and its fee is bumped."""
_BUMP_SHARE = 4
"""A bump takes at most this part of what is left of the budget."""


@dataclass(frozen=True)
class Sent:
    txid: str
    type: Type
    game_id: str | None = None
    offer_id: str | None = None
    answered: str | None = field(default=None, compare=False)
    """In words, the message that it replies to."""
    warning: str | None = field(default=None, compare=False)
    """Set if the player's clock runs on, since it answers a message that is not mined."""


class Wait(NamedTuple):
    """Why an answer has to wait for blocks."""

    hazard: str
    """Empty if it is only the player's wish."""
    confirmations: int = 1

    def __str__(self) -> str:
        until = f"the last message has {counted(self.confirmations, 'confirmation')}"
        return f"Waiting until {until}" + (f", since {self.hazard}." if self.hazard else ".")

    def refusal(self, mend: str = "wait for a block") -> Refused:
        why = self.hazard or f"the last message lacks {counted(self.confirmations, 'confirmation')}"
        return Refused("unconfirmed", f"{why}: {mend}")


class Player:
    """Whoever decides for a seat. This one decides nothing, and leaves the session to defend."""

    automatic = False
    """Whether it acts with nobody watching. It then keeps to the game's budget, and exposes a
    take-back without asking."""
    bumps_untimed_after: int | None = None
    """After so many blocks a message's fee is bumped, even if no clock needs that."""
    may_bump = True
    faults: AbstractContextManager[None] = nullcontext()
    """Around all that may send. A `RetryLogger` here keeps the session going through a fault."""

    def see(self, view: View) -> None:
        """Called with each state of the game, before anything is done about it."""

    def act(self, session: "GameSession") -> bool:
        """Do the seat's `duty`. Returns False to leave the game."""
        return True

    def idle(self, session: "GameSession") -> None:
        """Called in place of `act` when the game needs nothing that can be sent now."""

    def defended(self, sent: Sent) -> None:
        self.tell(f"Sent {sent.type} {sent.txid}, in your defence.")

    def bumped(self, txid: str, fee: int) -> None:
        self.tell(f"Sent {txid}, which pays {fee:,} satoshis more for your unmined messages.")

    def tell(self, text: str) -> None:
        log.info("%s", text)


class GameSession:
    """Whatever sends must be called inside a `visit`, and raises `Refused` if it does not send."""

    seat: Seat
    """In the game as it was last read."""

    def __init__(
        self,
        game: str | View,
        transport: Transport,
        log: SigningLog,
        names: Callable[[Sequence[bytes]], Names] = lambda keys: {},
        confirmations: int = 0,
    ) -> None:
        """`game` is an id or a unique prefix, or else the game as the caller has just read it.
        Nothing is answered that has fewer than `confirmations`, as long as the clock allows."""
        self._id = game.id if isinstance(game, View) else game
        self._transport = transport
        self._log = log
        self._names = names
        self._confirmations = confirmations
        self._pinned = self._automatic = False
        self._told = ""
        self._defence_faults = RetryLogger(
            "waiting", lambda fault: isinstance(fault, Refused) or is_outage(fault)
        )
        if isinstance(game, View):
            self.take_in(game)

    @property
    def view(self) -> View:
        return self.seat.view

    def take_in(self, view: View) -> None:
        unlisted = self._transport.unlisted(view)
        self.seat = Seat(view, self._log.public, self._log.folder, unlisted)

    @property
    def reason_to_wait(self) -> Wait | None:
        """Why the seat's duty can't be done before another block, if it can't."""
        seat = self.seat
        type = Type.ACC if seat.duty is Duty.ANSWER_CLAIM else Type.TMT
        return self._reason_to_wait(seat.due or seat.view, type) if seat.duty else None

    @property
    def is_over(self) -> bool:
        """Whether the game's end, or the seat's leaving it, is mined and needs no answer."""
        mined = self.view.mined
        if not (mined and (play := mined.game.play)) or self.seat.duty:
            return False
        ended = play.over or self.seat.number not in play.active
        # A forfeit can come from a rejected message, which `is_confirmed` does not look at.
        depth, age = max(self._confirmations, 1), mined.now.tip - mined.game.updated.height + 1
        return ended and age >= depth and self._transport.is_confirmed(mined, None, depth)

    # The loop

    def run(self, player: Player) -> None:
        """Until the game's end is mined, or the player leaves."""
        for view in self._transport.follow(self._id):
            self.take_in(view)
            player.see(view)
            if not self.step(player):
                return

    def step(self, player: Player) -> bool:
        """Do what the two games call for now. False once there is nothing left to stay for."""
        if self.view.game.play is None:
            return True
        if player.automatic and self.seat.terms_changed:
            # Until the new table is mined the first can come back, with any move made at it.
            if self.view.mined:
                raise self._other_terms()
            self._tell(player, "The table has been replaced by one with other terms.")
            return True
        if self.seat.number is None:
            raise GameChainError("this key has no seat in that game: pick another with --as")
        with player.faults, self.acting(player.automatic):
            self.seat.seen.keep_terms()
            if self.defend_by_itself(player):
                player.idle(self)
            elif self.is_over:
                return False
            elif self.seat.duty and not self.seat.lost_turn and not self.reason_to_wait:
                # The defence may have read the game again.
                player.see(self.view)
                return player.act(self)
            else:
                self._tell(player, self._what_is_awaited())
                player.idle(self)
        return True

    def await_answer(self, type: Type, tell: Callable[[str], None]) -> View:
        """Wait until the confirmations allow a message of that type. Returns the game that it is
        to answer: as it is now, or as it was if the position has changed meanwhile."""
        first, pin, told = None, "", ""
        for view in self._transport.follow(self._id):
            self.take_in(view)
            answered, first = self.seat.game_for(type), first or self.view
            position = answered.position_pin if type in CLAIMS else self.view.head
            if position != (pin := pin or position):
                return first
            if not (reason := self._reason_to_wait(answered, type)):
                break
            if self.seat.due and answered is not self.seat.due and self._is_urgent:
                raise reason.refusal("your clock runs meanwhile, so move")
            if told != (told := str(reason)):
                tell(told)
        return self.view

    @contextmanager
    def visit(self, pin: str | None = None) -> Iterator[None]:
        """Take the player's lock, and referee the game once.

        A `pin` is a head or a `View.position_pin`, and the visit is refused unless it still holds.
        Without one, an answer is refused if a message that was shown has since been replaced.
        """
        with self._transport.visit(self._id) as view:
            self.take_in(view)
            self.seat.require_only_match(self._id)
            self._id, self._pinned = view.id, pin is not None
            if self.seat.number is not None:
                self.seat.seen.keep()
                self._log.catch_up(self.view, self._transport.in_flight())
                if self.seat.to_move is not self.view:
                    self._log.catch_up(self.seat.to_move, self._transport.in_flight())
            if pin is not None:
                self.require_pin(pin)
            yield

    def refresh(self) -> None:
        with self.visit():
            pass

    # Sending

    def move(self, move: str | bytes, claim: Claim | None = None) -> Sent:
        """A move as typed, or as its bytes. Without a claim, the rules choose TMT, WIN or DRW."""
        view = self.seat.to_move
        data = move if isinstance(move, bytes) else move.encode(errors="surrogateescape")
        if view.game.play and view.is_turn_of(self._log.public):
            position = view.game.play.position
            # Before the rules take a secret out of the vault.
            hazard = self._transport.hazard(view, self.seat.number)
            if hazard and not self.seat.lost_turn:
                raise Wait(hazard).refusal()
            try:
                if isinstance(move, str):
                    data = position.read_with(move, self._log.vault(view.game.id))
                claim = claim or position.claim_for(data)
            except (IllegalMove, UnicodeError) as fault:
                if not self._pinned:
                    self.require_unreplaced(for_a_move=True)
                raise by_referee(Reason.ILLEGAL_MOVE, str(fault)) from None
        return self.send(CLAIM_TYPES[claim], data)

    def claim_time(self) -> Sent:
        """In the mined game, whatever the late player has sent since."""
        view = self.seat.mined or self.view
        if view.game.play and not view.game.play.clock:
            raise by_referee(Reason.FALSE_CLAIM, "the game has no time control")
        if view.needs(self.seat.number):
            raise by_referee(Reason.FALSE_CLAIM, "it is your own clock that runs")
        self._require_accepted(view, message := self.seat.compose(view, Type.WIN))
        return self.submit(message, view)

    def expose(self) -> Sent:
        if not (found := self.seat.take_backs()):
            detail = "this wallet has seen no take-back there that can still be proved"
            raise by_referee(Reason.FALSE_CLAIM, detail)
        return self.send(Type.EVD, found[0].evidence)

    def defend(self, expose: bool = True) -> Sent | None:
        """Expose a take-back, or else send again a turn that the game has lost, if any."""
        return self.expose() if expose and self.seat.take_backs() else self.send_again()

    def send(self, type: Type, data: bytes = b"") -> Sent:
        """Any play message but an STT, if the referee accepts it and it is safe to send."""
        view = self.seat.game_for(type, data)
        message = self.seat.compose(view, type, data)
        is_turn = self._log.is_turn(view, message)
        if is_turn and self.seat.lost_turn:
            return self._send_earlier_turn(message)
        # A claim of time and evidence stand on their own, whatever came last.
        if not self._pinned and type is not Type.EVD and (type, data) != (Type.WIN, b""):
            self.require_unreplaced(for_a_move=is_turn)
        self._require_accepted(view, message)
        if is_turn and self.seat.terms_changed:
            raise self._other_terms()
        if type is Type.ACC and not self._automatic:
            self._require_shown_ending(view)
        is_answer = is_turn or type in (*CLAIM_ANSWERS, *OFFER_ANSWERS)
        if (is_answer or self._automatic) and (reason := self._reason_to_wait(view, type)):
            raise reason.refusal()
        self.seat.seen.mark_shown(displayed=False)
        sent, due = self.submit(message, view), self.seat.due
        if due and view is not due and self.seat.clock_runs:
            return replace(sent, warning=wording.clock_still_runs(due, self.seat.number))
        return sent

    def send_again(self, insist: bool = False) -> Sent | None:
        """Put back the `lost_turn`, if there is one.

        Each new transaction costs a fee, and an opponent or a server can ask for any number. So by
        itself the wallet pays again only once the parent is mined. A command that the player types
        gets a few tries before that, and a few after, unless they `insist`.
        """
        if not (tries := self.seat.lost_turn):
            return None
        view = self.seat.to_move
        parent = self.seat.compose(view, tries[-1].message.type).previous
        live = [one for one in tries if one.message.previous == parent]
        envelope, message = (live or tries)[-1]
        if live and not insist and self._transport.restore(view, live):
            return Sent(envelope.txid.hex(), message.type, view.id)
        count = 0 if insist else len({one.envelope.txid for one in tries})
        if count >= _MOST_TRIES and not self._automatic:
            mend = f"`gamechain-wallet bump {view.id[:SHORT_ID]}` sends it once more"
            raise Refused("already-replied", f"your reply was paid for {count} times: {mend}")
        waits = count >= _EAGER_TRIES or (self._automatic and not live)
        if waits and not self._transport.is_confirmed(view, self.seat.number, 1):
            return None
        return self.submit(message._replace(previous=parent), view)

    def submit(self, message: Message, view: View) -> Sent:
        """Every message leaves here, with no check but the log's and the budget's."""
        # A move that the referee rejects is no turn, and binds nobody.
        is_turn = self._log.is_turn(view, message) and not self.seat.validate(view, message).reason

        def binds() -> str:
            if not (is_turn and lost_turn(self._log.folder, view, self._log.public)):
                return ""
            return (
                "It is not sent yet, but it binds you, and no other can take its place: "
                f"play it again, or run `gamechain-wallet bump {view.id[:SHORT_ID]}`"
            )

        purpose = Purpose(wording.what_was_signed(message, view.game), binds=binds)
        signed, budget = self._log.sign(view, message), self._budget
        most = budget.left if self._automatic else None
        if not (outgoing := self._transport.prepare(signed, purpose, self.seat.blocks_left, most)):
            raise budget.exhausted()
        txid = parse(outgoing.raw).txid.hex()
        answer = _answer_id(view, message.type)
        budget.record(txid, Payment(outgoing.fee, view.now.tip, self._automatic, answer))
        if is_turn:
            self._log.record(view, outgoing.raw)
        self._transport.send(outgoing)
        words = self._what_it_answers(view, message, is_turn)
        return Sent(txid, message.type, view.id, answered=words)

    # What a running session does by itself

    def defend_by_itself(self, player: Player) -> bool:
        """Expose a take-back, bump a fee, or send a lost turn again, as far as each is due. True if
        it has sent a message. A refusal or an outage is only logged, since the player may still
        have to move."""
        seat, sent = self.seat, None
        with self.acting(automatic=True):
            exposes = player.automatic and seat.take_backs()
            if exposes and not self._would_pay_again(seat.due or seat.view, Type.EVD):
                with self._defence_faults, self.visit():
                    sent = self.expose() if self.seat.take_backs() else None
            if not sent and self._game_to_bump(player):
                with self._defence_faults, self.visit():
                    if stuck := self._game_to_bump(player):
                        player.bumped(*self._bump(stuck))
            if not sent and self.seat.lost_turn:
                with self._defence_faults, self.visit():
                    sent = self.send_again()
        if sent:
            player.defended(sent)
        return bool(sent)

    def _game_to_bump(self, player: Player) -> View | None:
        """The game in which the seat's messages have missed too many blocks, if they have. For a
        clock it is the mined one, so that answers to unmined messages add nothing to the cost."""
        seat, view, mined = self.seat, self.view, self.view.mined
        patience, since = player.bumps_untimed_after, self._budget.last_height
        clock = mined.game.play.clock if mined and mined.game.play else None
        has_answered = not seat.due or seat.lost_turn
        if mined and clock and mined.needs(seat.number) and has_answered:
            patience = 1 if self._is_urgent else patience or USUAL_BLOCKS
            view, since = mined, max(since or 0, clock.started)
        if not player.may_bump or patience is None or since is None:
            return None
        return view if view.now.tip - since >= patience and self._transport.unmined(view) else None

    def _bump(self, view: View) -> tuple[str, int]:
        budget, before = self._budget, set(self._transport.in_flight())
        name, most = f"bump-{view.now.tip}", budget.left // _BUMP_SHARE
        # The fee is known only once it is paid, so the most that it may be is written down first.
        budget.record(name, payment := Payment(most, view.now.tip, True, "bump"))
        try:
            bumped = self._transport.bump(view, self.seat.blocks_left, most)
        except Refused:
            # One that is saved has left the machine, and can be mined whatever a relay says.
            if before.issuperset(self._transport.in_flight()):
                budget.record(name, payment._replace(fee=0))
            raise
        budget.record(name, payment._replace(fee=bumped[1]))
        return bumped

    @contextmanager
    def acting(self, automatic: bool) -> Iterator[None]:
        """Around what is sent by itself, or at a person's word."""
        before, self._automatic = self._automatic, automatic
        try:
            yield
        finally:
            self._automatic = before

    def _what_is_awaited(self) -> str:
        if self.seat.duty:
            return str(self.reason_to_wait or "")
        over = self.view.game.play and self.view.game.play.over
        return "Waiting until the result is mined." if over else ""

    def _tell(self, player: Player, text: str) -> None:
        if self._told != text and text:
            player.tell(text)
        self._told = text

    # Checks before an answer

    def require_pin(self, pin: str) -> None:
        if not SHORT_ID <= len(pin := pin.strip().lower()) <= 64:
            raise Refused(Reason.STALE, f"a head is a txid, or its first {SHORT_ID} digits or more")
        if not self.view.head.startswith(pin) and pin != self.seat.to_move.position_pin:
            last = self._in_words(self.view)
            raise Refused(Reason.STALE, f"the game has changed, and now ends with {last}")

    def require_unreplaced(self, for_a_move: bool = False) -> None:
        view = self.view
        if gone := self.seat.seen.replaced(self.seat.number, for_a_move):
            self.seat.seen.mark_told()
            who = name_of(view.players[gone.seat or 0], self._names(view.players))
            mend = "expose" if self.seat.take_backs() else "show"
            raise Refused(
                Reason.STALE,
                f"{who}'s {gone.words} has been replaced, and the game now ends with "
                f"{self._in_words(view)}: see `gamechain-wallet {mend} {view.id[:SHORT_ID]}`",
            )

    def _require_accepted(self, view: View, message: Message) -> None:
        verdict = self.seat.validate(view, message)
        if verdict.reason:
            if self.seat.number is not None:
                self.seat.seen.mark_told()
            names = self._names(view.players)
            raise wording.refusal_in_game(message.type, verdict, view.game, names)

    def _require_shown_ending(self, answered: View) -> None:
        """A person accepts what the view shows. Unmined messages can hide another claim there."""
        claim, shown = (one.game.play and one.game.play.claim for one in (answered, self.view))
        if claim and shown and claim.thread[0] != shown.thread[0]:
            words = self._in_words(answered, claim.thread[0])
            text = f"the mined game has another ending, which is {words}"
            raise Refused(Reason.STALE, f"{text}: dispute that, or wait for a block")

    def _other_terms(self) -> Refused:
        terms, id = ", ".join(wording.of_game(self.view)), self.view.id[:SHORT_ID]
        mend = f"leave it, or agree to them in `gamechain-wallet play {id}`"
        return Refused(Reason.STALE, f"the table has been replaced, and is now {terms}: {mend}")

    def _reason_to_wait(self, view: View, type: Type) -> Wait | None:
        if type in CLAIMS and (hazard := self._transport.hazard(view, self.seat.number)):
            return Wait(hazard)
        if self._would_pay_again(view, type):
            return Wait("a message that was answered has been replaced, and this one could be too")
        depth = self._confirmations
        if view is self.seat.due and self._is_urgent:
            depth = min(depth, 1)
        if depth and not self._transport.is_confirmed(view, self.seat.number, depth):
            return Wait("", depth)
        return None

    def _would_pay_again(self, view: View, type: Type) -> bool:
        """By itself, for an answer to an unmined message that has replaced one it has answered."""
        if not (self._automatic and self._budget.has_paid_for(_answer_id(view, type))):
            return False
        return not self._transport.is_confirmed(view, self.seat.number, 1)

    @property
    def _is_urgent(self) -> bool:
        return (self.seat.blocks_left or _LAST_BLOCKS + 1) <= _LAST_BLOCKS

    @property
    def _budget(self) -> GameBudget:
        folder, key = self._log.folder, self._log.public
        return GameBudget(folder, self.view.game.id, key, self._transport.budget)

    def _send_earlier_turn(self, wanted: Message) -> Sent:
        view, earlier = self.seat.to_move, self.seat.lost_turn[-1].message
        sent = self.send_again()
        if sent and (wanted.type, wanted.data) == (earlier.type, earlier.data):
            return sent
        when = f"instead, as {sent.txid}" if sent else "by `play` or `move` once theirs is mined"
        raise already_replied(view, earlier, f"that one is sent again {when}")

    def _what_it_answers(self, view: View, message: Message, is_turn: bool) -> str:
        play = view.game.play
        if play and play.claim and message.type in CLAIM_ANSWERS:
            return self._in_words(view, play.claim.thread[0])
        return self._in_words(view, view.since_last_turn[0].txid if is_turn else None)

    def _in_words(self, view: View, txid: bytes | None = None) -> str:
        """The message with that txid, or else the game's last."""
        found = next((one for one in view.accepted if one.txid == txid), view.accepted[-1])
        return wording.answered(found.judged, view.players, self._names(view.players))


def _answer_id(view: View, type: Type) -> str:
    """The same for each answer of one kind at one point of a game, whatever it answers. A game
    has one result, so all answers to a result are alike."""
    kind = Type.TMT if type in CLAIMS else Type.ACC if type in CLAIM_ANSWERS else type
    is_to_a_result = kind is Type.ACC and view.game.play and view.game.play.result
    return f"{kind}-{'result' if is_to_a_result else view.game.turns.present}"
