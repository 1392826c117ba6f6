"""The game loop: one seat in one game, for the terminal, the page, an engine or a gateway.

A `Player` decides what to do, the `SigningLog` signs it, and a `Transport` carries it.
"""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, field

from indexer.errors import GameChainError
from indexer.games.rules import Claim, IllegalMove
from indexer.protocol.messages import Message, Protocol, Type
from indexer.protocol.transaction import parse
from indexer.referee.play import CLAIM_TYPES, Duty
from indexer.referee.verdict import Reason, Verdict
from wallet.evidence import SeenMessages, TakeBack
from wallet.funds.outbox import Purpose
from wallet.refusals import Refused, by_referee
from wallet.signing_log import Logged, SigningLog, already_replied, lost_turn
from wallet.transport import Transport
from wallet.view import View, local_action
from wallet.wording import SHORT_ID, Names, answered, name_of, refusal_in_game, what_was_signed

log = logging.getLogger(__name__)

_EAGER_TRIES, _MOST_TRIES = 3, 5
_CLAIM_ANSWERS, _OFFER_ANSWERS = (Type.ACC, Type.DIS), (Type.ATD, Type.DTD)


@dataclass(frozen=True)
class Sent:
    txid: str
    type: Type
    game_id: str | None = None
    offer_id: str | None = None
    answered: str | None = field(default=None, compare=False)
    """In words, the message that it replies to."""


class Player:
    """Whoever decides for a seat. Only `act` has no default."""

    exposes = False
    """Whether the evidence of a take-back is sent without asking."""
    faults: AbstractContextManager[None] = nullcontext()
    """Around all that may send. A `RetryLogger` here keeps the session going through a fault."""

    def see(self, view: View) -> None:
        """Called with each state of the game, before anything is done about it."""

    def act(self, session: "GameSession") -> bool:
        """Do the session's `duty`. Returns False to leave the game."""
        raise NotImplementedError

    def idle(self, session: "GameSession") -> None:
        """Called in place of `act` when the game needs nothing that can be sent now."""

    def defended(self, sent: Sent) -> None:
        self.tell(f"Sent {sent.type} {sent.txid}, in your defence.")

    def tell(self, text: str) -> None:
        log.info("%s", text)


class GameSession:
    """Whatever sends must be called inside a `visit`, and raises `Refused` if it does not send."""

    view: View
    """The game as it was last read."""

    def __init__(
        self,
        game: str | View,
        transport: Transport,
        log: SigningLog,
        names: Callable[[Sequence[bytes]], Names] = lambda keys: {},
        confirmations: int = 0,
    ) -> None:
        """`game` is an id or a unique prefix, or else the game as the caller has just read it.
        A player is not asked to answer a message that has fewer than `confirmations`."""
        if isinstance(game, View):
            self.view = game
        self._id = game.id if isinstance(game, View) else game
        self._transport = transport
        self._log = log
        self._names = names
        self._confirmations = confirmations
        self._pinned = False

    # How the game stands for the seat

    @property
    def seat(self) -> int | None:
        return self.view.seat(self._log.public)

    @property
    def on_turn(self) -> bool:
        return self.view.is_turn_of(self._log.public)

    @property
    def duty(self) -> Duty | None:
        """What the game needs next from the seat, if anything."""
        return self.view.game.play.awaits(self.seat) if self.view.game.play else None

    @property
    def lost_turn(self) -> list[Logged]:
        """The turn that the player has signed here, if the game lacks it. No other may be sent."""
        return lost_turn(self._log.folder, self.view, self._log.public)

    @property
    def waits_for_blocks(self) -> bool:
        """Whether the `duty` must wait until the last message is confirmed."""
        return bool(self.duty) and not self._can_answer(self._confirmations)

    @property
    def can_claim_time(self) -> bool:
        play = self.view.game.play
        if not (play and play.clock and self.seat in play.active) or play.over:
            return False
        return self.seat not in play.actors and bool(play.clock.late(self.view.now.time))

    def take_backs(self) -> list[TakeBack]:
        return self._seen.take_backs(self.seat)

    # The loop

    def run(self, player: Player) -> None:
        """Until the game is over, or the player leaves."""
        for view in self._transport.follow(self._id):
            self.view = view
            player.see(view)
            if not self.step(player, wait=True):
                return

    def step(self, player: Player, wait: bool = False) -> bool:
        """Do the one thing that `view` calls for. False once there is nothing left to stay for.
        With `wait`, it blocks until the last message is safe to answer."""
        view, play = self.view, self.view.game.play
        if play is None:
            return True
        if self.seat is None:
            raise GameChainError("this key has no seat in that game: pick another with --as")
        if self.lost_turn or (player.exposes and self.take_backs()):
            with player.faults:
                with self.visit():
                    sent = self.defend(player.exposes)
                if sent:
                    player.defended(sent)
        elif self.duty:
            with player.faults:
                waiting = view, self.seat, self._confirmations, player.tell
                if self._transport.wait_to_answer(*waiting) if wait else not self.waits_for_blocks:
                    return player.act(self)
                player.idle(self)
            return True
        elif play.over or self.seat not in play.active:
            return False
        with player.faults:
            player.idle(self)
        return True

    @contextmanager
    def visit(self, head: str | None = None) -> Iterator[None]:
        """Take the player's lock, and referee the game once.

        With `head`, it is refused unless the game still ends with that txid. Without, an answer is
        refused if a message that this wallet has shown or answered has since been replaced.
        """
        with self._transport.visit(self._id) as self.view:
            self._id, self._pinned = self.view.id, head is not None
            if self.seat is not None:
                self._seen.keep()
                self._log.catch_up(self.view, self._transport.in_flight())
            if head is not None:
                self.require_head(head)
            yield

    # Sending

    def move(self, move: str | bytes, claim: Claim | None = None) -> Sent:
        """A move as typed, or as its bytes. Without a claim, the rules choose TMT, WIN or DRW."""
        game = self.view.game
        data = move if isinstance(move, bytes) else move.encode(errors="surrogateescape")
        if game.play and self.on_turn:
            position = game.play.position
            try:
                if isinstance(move, str):
                    data = position.read_with(move, self._log.vault(game.id))
                claim = claim or position.claim_for(data)
            except (IllegalMove, UnicodeError) as fault:
                if not self._pinned:
                    self.require_unreplaced()
                raise by_referee(Reason.ILLEGAL_MOVE, str(fault)) from None
        return self.send(CLAIM_TYPES[claim], data)

    def claim_time(self) -> Sent:
        play = self.view.game.play
        if play and not play.clock:
            raise by_referee(Reason.FALSE_CLAIM, "the game has no time control")
        if play and self.seat in play.actors:
            raise by_referee(Reason.FALSE_CLAIM, "it is your own clock that runs")
        return self.send(Type.WIN)

    def expose(self) -> Sent:
        if not (found := self.take_backs()):
            detail = "this wallet has seen no take-back there that can still be proved"
            raise by_referee(Reason.FALSE_CLAIM, detail)
        return self.send(Type.EVD, found[0].evidence)

    def defend(self, expose: bool = True) -> Sent | None:
        """Expose a take-back, or else send again a turn that the game has lost, if any."""
        return self.expose() if expose and self.take_backs() else self.send_again()

    def send(self, type: Type, data: bytes = b"") -> Sent:
        """Any play message but an STT, if the referee accepts it and it is safe to send."""
        view, message = self.view, Message(Protocol.PLAY, type, self._parent_for(type), data)
        is_turn = self._log.is_turn(view, message)
        if is_turn and self.lost_turn:
            return self._send_earlier_turn(message)
        verdict = self.validate(message)
        # A claim of time and evidence stand on their own, whatever came last.
        if not self._pinned and type is not Type.EVD and (type, data) != (Type.WIN, b""):
            self.require_unreplaced()
        if verdict.reason:
            if self.seat is not None:
                self._seen.mark_told()
            raise refusal_in_game(type, verdict, view.game, self._names(view.players))
        if is_turn and not self._can_answer(0):
            text = "a take-back of the last move could not be proved: wait for a block"
            raise Refused("unconfirmed", text)
        self._seen.mark_shown(displayed=False)
        return self.submit(message)

    def send_again(self, insist: bool = False) -> Sent | None:
        """Put back the `lost_turn`, if there is one.

        Each new transaction costs a fee, and an opponent or a server can ask for any number. So
        unless the player insists, the later ones wait until the parent is mined, and then they end.
        """
        if not (tries := self.lost_turn):
            return None
        view, parents = self.view, {one.txid for one in self.view.since_last_turn}
        live = [one for one in tries if one.message.previous in parents]
        envelope, message = (live or tries)[-1]
        if not live:
            # What it answered has come back under another txid.
            message = message._replace(previous=self._parent_for(message.type))
        elif not insist and self._transport.restore(view, live):
            return Sent(envelope.txid.hex(), message.type, view.id)
        count = 0 if insist else len({one.envelope.txid for one in tries})
        if count >= _MOST_TRIES:
            mend = f"`gamechain-wallet bump {view.id[:SHORT_ID]}` sends it once more"
            raise Refused("already-replied", f"your reply was paid for {count} times: {mend}")
        if count >= _EAGER_TRIES and not self._can_answer(1):
            return None
        return self.submit(message)

    def validate(self, message: Message) -> Verdict:
        """What the referee would say of the player's message. The game stays as it is."""
        return self.view.game.copy().judge(local_action(message, self._log.public), self.view.now)

    def submit(self, message: Message) -> Sent:
        """Sign and send, with no check but the log's. Every message of a session leaves here."""
        view = self.view
        # A move that the referee rejects is no turn, and binds nobody.
        is_turn = self._log.is_turn(view, message) and not self.validate(message).reason

        def binds() -> str:
            if not (is_turn and self.lost_turn):
                return ""
            return (
                "It is not sent yet, but it binds you, and no other can take its place: "
                f"play it again, or run `gamechain-wallet bump {view.id[:SHORT_ID]}`"
            )

        purpose = Purpose(what_was_signed(message, view.game), binds=binds)
        outgoing = self._transport.prepare(self._log.sign(view, message), purpose)
        if is_turn:
            self._log.record(view, outgoing.raw)
        self._transport.send(outgoing)
        words = self._what_it_answers(message, is_turn)
        return Sent(parse(outgoing.raw).txid.hex(), message.type, view.id, answered=words)

    # Checks before an answer

    def require_head(self, head: str) -> None:
        pin = head.strip().lower()
        if not SHORT_ID <= len(pin) <= 64:
            raise Refused(Reason.STALE, f"a head is a txid, or its first {SHORT_ID} digits or more")
        if not self.view.head.startswith(pin):
            raise Refused(Reason.STALE, f"the game has changed, and now ends with {self._last()}")

    def require_unreplaced(self) -> None:
        view = self.view
        if gone := self._seen.replaced(self.seat):
            self._seen.mark_told()
            who = name_of(view.players[gone.seat or 0], self._names(view.players))
            mend = "expose" if self.take_backs() else "show"
            raise Refused(
                Reason.STALE,
                f"{who}'s {gone.words} has been replaced, and the game now ends with "
                f"{self._last()}: see `gamechain-wallet {mend} {view.id[:SHORT_ID]}`",
            )

    @property
    def _seen(self) -> SeenMessages:
        return SeenMessages(self._log.folder, self.view)

    def _can_answer(self, confirmations: int) -> bool:
        return self._transport.can_answer(self.view, self.seat, confirmations)

    def _parent_for(self, type: Type) -> bytes:
        """What a message should refer to. Not the head: if that is another's draw offer, they can
        keep it unmined, and a move that refers to it waits while the player's clock runs."""
        play = self.view.game.play
        if play and type in (*_CLAIM_ANSWERS, *_OFFER_ANSWERS):
            question = play.claim if type in _CLAIM_ANSWERS else play.offer
            return question.thread[0] if question else self.view.game.head
        parent, *later = self.view.since_last_turn
        for one in later:
            own_remark = one.message.type is Type.TMT and one.seat == self.seat
            # A dispute gives the turn, and a remark that is mined after the move raises a flag.
            if own_remark or one.message.type is Type.DIS:
                parent = one
        return parent.txid

    def _send_earlier_turn(self, wanted: Message) -> Sent:
        earlier = self.lost_turn[-1].message
        sent = self.send_again()
        if sent and (wanted.type, wanted.data) == (earlier.type, earlier.data):
            return sent
        when = f"instead, as {sent.txid}" if sent else "by `play` or `move` once theirs is mined"
        raise already_replied(self.view, earlier, f"that one is sent again {when}")

    def _what_it_answers(self, message: Message, is_turn: bool) -> str:
        view, play = self.view, self.view.game.play
        if play and play.claim and message.type in _CLAIM_ANSWERS:
            return self._last(up_to=play.claim.thread[0])
        return self._last(up_to=view.since_last_turn[0].txid if is_turn else None)

    def _last(self, up_to: bytes | None = None) -> str:
        """In words, the game's last message, or the one with that txid."""
        view = self.view
        found = next((one for one in view.accepted if one.txid == up_to), view.accepted[-1])
        return answered(found.judged, view.players, self._names(view.players))
