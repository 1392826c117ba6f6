"""How a game stands for one key: what it owes, and in which of two games.

The view has every message, mined or not, and lets play go on without waiting for blocks. But an
opponent can withdraw what is unmined, and the clocks run on the mined game. So a seat also holds
the game of only the mined messages and its own, and what that one needs comes first.
"""

from collections.abc import Iterable
from pathlib import Path

from indexer.protocol.envelope import Envelope
from indexer.protocol.messages import Message, Protocol, Type
from indexer.referee.play import CLAIMS, Duty
from indexer.referee.verdict import Reason, Verdict
from wallet.evidence import SeenMessages, TakeBack
from wallet.refusals import Refused
from wallet.signing_log import Logged, lost_turn
from wallet.view import View, local_action

CLAIM_ANSWERS, OFFER_ANSWERS = (Type.ACC, Type.DIS), (Type.ATD, Type.DTD)


class Seat:
    """It reads the wallet's folder, and sends nothing."""

    def __init__(self, view: View, key: bytes, folder: Path, unlisted: Iterable[Envelope]) -> None:
        """`unlisted` are the key's messages that are on their way, although the view lacks them."""
        self.view, self._key, self._folder = view, key, folder
        self.number = view.seat(key)
        self.seen = SeenMessages(folder, view)
        self.mined = view.mined_with_own(key, unlisted)
        """None until the table is mined."""
        self.due = self.mined if self.mined and self.mined.needs(self.number) else None
        """`mined`, if it can't go on without the seat."""

    @property
    def clock_runs(self) -> bool:
        """Whether the seat would lose on time by sending nothing more."""
        return bool(self.due and self.due.game.play and self.due.game.play.clock)

    @property
    def current(self) -> View:
        """The game in which the player is asked to act. It is the view, unless that hides an
        answer for which the seat's clock runs."""
        due = self.due
        hidden = due and self.clock_runs and due.position_pin != self.view.position_pin
        return due if due and hidden else self.view

    @property
    def to_move(self) -> View:
        """The game in which a move would be made."""
        return self.due if self.due and self.due.is_turn_of(self._key) else self.view

    @property
    def on_turn(self) -> bool:
        return self.current.is_turn_of(self._key)

    @property
    def duty(self) -> Duty | None:
        """What the `current` game needs next from the seat, if anything."""
        play = self.current.game.play
        return play.awaits(self.number) if play else None

    @property
    def blocks_left(self) -> int | None:
        return None if self.number is None else self.view.blocks_left(self.number)

    @property
    def lost_turn(self) -> list[Logged]:
        """The turn that the player has signed here, if the game lacks it. No other may be sent."""
        return lost_turn(self._folder, self.to_move, self._key)

    @property
    def can_claim_time(self) -> bool:
        mined = self.mined
        if self.due or not (mined and mined.game.play and mined.game.play.clock):
            return False
        return not self.validate(mined, self.compose(mined, Type.WIN)).reason

    @property
    def has_consented(self) -> bool:
        return self.view.has_consented(self._key)

    @property
    def terms_changed(self) -> bool:
        """Whether a first move would consent to other conditions than the player has seen."""
        return not self.has_consented and self.seen.terms_changed

    def require_only_match(self, prefix: str) -> None:
        """Before a first move. An unmined table can be replaced by one whose id begins alike."""
        if not self.has_consented and self.seen.has_shown_another(prefix):
            text = f"another table that you were shown had an id that begins with {prefix} too"
            raise Refused(
                Reason.STALE, f"{text}: read the terms of {self.view.id}, and use that id"
            )

    def take_backs(self) -> list[TakeBack]:
        return SeenMessages(self._folder, self.due or self.view).take_backs(self.number)

    def game_for(self, type: Type, data: bytes = b"") -> View:
        """The game that such a message would go on: the mined one, if that awaits it."""
        if type in CLAIMS:
            return self.to_move
        due = self.due
        fits = due and not self.validate(due, self.compose(due, type, data)).reason
        return due if due and fits else self.view

    def compose(self, view: View, type: Type, data: bytes = b"") -> Message:
        return Message(Protocol.PLAY, type, self._parent_for(view, type), data)

    def validate(self, view: View, message: Message) -> Verdict:
        """What the referee would say of the player's message. The game stays as it is."""
        return view.game.copy().judge(local_action(message, self._key), view.now)

    def _parent_for(self, view: View, type: Type) -> bytes:
        """What a message should refer to. Not the head: if that is another's draw offer, they can
        keep it unmined, and a move that refers to it waits while the player's clock runs."""
        play = view.game.play
        if play and type in (*CLAIM_ANSWERS, *OFFER_ANSWERS):
            question = play.claim if type in CLAIM_ANSWERS else play.offer
            return question.thread[0] if question else view.game.head
        parent, *later = view.since_last_turn
        for one in later:
            kind = one.message.type
            # A dispute or a player's leaving can give the turn.
            gives_turn = kind not in (Type.TMT, Type.PTD, *OFFER_ANSWERS)
            # A remark that is mined after the move raises a flag.
            own_remark = kind is Type.TMT and one.seat == self.number
            if own_remark or (gives_turn and not (play and play.over)):
                parent = one
        return parent.txid
