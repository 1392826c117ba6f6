"""What keeps a player safe in a game: the checks before an answer, and the evidence of a cheat."""

from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

from indexer.protocol.envelope import open_envelope
from indexer.protocol.messages import Message, Type
from indexer.referee.penalties import MAX_QUOTED, accused_by
from indexer.referee.play import CLAIMS
from indexer.referee.verdict import Reason, Rejection
from wallet.funds.purse import Purse
from wallet.play.notebook import Notebook, Noted
from wallet.play.view import Said, View
from wallet.play.words import SHORT_ID, Names, answered, name_of, what_was_signed
from wallet.refusals import Refused

MAX_QUOTE = 55_000
"""Bytes of evidence for which the EVD's own transaction is still relayed."""

_SMALL = 2000
_FRAMING = 1.2
"""The bytes of an EVD's transaction for each that it quotes."""


class TakeBack(NamedTuple):
    seat: int
    words: str
    """What the player had signed first."""
    evidence: bytes


class Guard:
    def __init__(self, folder: Path, key: bytes, view: View) -> None:
        self.view, self.key, self.seat = view, key, view.seat(key)
        self.notebook = Notebook(folder, view.game.id)

    @property
    def on_turn(self) -> bool:
        play = self.view.game.play
        return play is not None and self.seat is not None and play.turn == self.seat

    @property
    def owed(self) -> list[Noted]:
        """The tries at a reply that the player has signed to this very position, and that the game
        lacks. All say the same, and no other may ever be signed."""
        return self.notebook.signed(self.key).get(self.view.position, []) if self.on_turn else []

    def is_turn(self, message: Message) -> bool:
        """Whether it would be the player's reply to the present position."""
        play = self.view.game.play
        if not (play and self.on_turn and message.type in CLAIMS):
            return False
        return message.type is not Type.TMT or play.position.is_move(message.data)

    def learn(self, saved: list[bytes]) -> None:
        """Note the player's replies in the game and in the journal, whichever program sent them."""
        view, known = self.view, self.notebook.signed(self.key)
        own = (one for one in view.said if one.is_turn and one.judged.verdict.seat == self.seat)
        replies = {one.position: one.judged.envelope.raw for one in own}
        present = {one.txid for one in view.present}
        for raw in saved:
            message = envelope.message if (envelope := open_envelope(raw)) else None
            if isinstance(message, Message) and message.previous in present:
                is_time_claim = message.type is Type.WIN and not message.data
                if self.is_turn(message) and not is_time_claim:
                    replies[view.position] = raw
        self.notebook.sign(self.key, {at: raw for at, raw in replies.items() if at not in known})

    def require_head(self, head: str, names: Names) -> None:
        pin = head.strip().lower()
        if not SHORT_ID <= len(pin) <= 64:
            raise Refused(Reason.STALE, f"a head is a txid, or its first {SHORT_ID} digits or more")
        if not self.view.head.startswith(pin):
            now = answered(self.view.said[-1].judged, self.view.players, names)
            raise Refused(Reason.STALE, f"the game has changed, and now ends with {now}")

    def require_unreplaced(self, names: Names) -> None:
        view = self.view
        if gone := self.notebook.replaced(view, self.seat):
            self.notebook.tell_once(view)
            who = name_of(view.players[gone.seat or 0], names)
            now = answered(view.said[-1].judged, view.players, names)
            mend = "expose" if self.take_backs() else "show"
            raise Refused(
                Reason.STALE,
                f"{who}'s {gone.words} has been replaced, and the game now ends with {now}: "
                f"see `gamechain-wallet {mend} {view.id[:SHORT_ID]}`",
            )

    def parent_for(self, type: Type) -> bytes:
        """What a message should refer to. Not the head: if that is another's draw offer, they can
        keep it unmined, and a move that hangs on it waits while the player's clock runs."""
        view, play = self.view, self.view.game.play
        if play and type in (Type.ACC, Type.DIS, Type.ATD, Type.DTD):
            question = play.claim if type in (Type.ACC, Type.DIS) else play.offer
            return question.thread[0] if question else view.game.head
        ground, *later = view.present
        for one in later:
            own_remark = one.message.type is Type.TMT and one.judged.verdict.seat == self.seat
            # A dispute gives the turn, and a remark that is mined after the move raises a flag.
            if own_remark or one.message.type is Type.DIS:
                ground = one
        return ground.txid

    def depth_needed(self, wanted: int, purse: Purse) -> int:
        """How many confirmations to wait for before an answer: at least one for a move that could
        be taken back with no evidence that the player can afford to send."""
        quoted = self._to_quote() if self.on_turn and self.view.game.penalties else []
        if quoted is None or len(quoted) > MAX_QUOTED:
            return max(wanted, 1)
        size = sum(len(one.judged.envelope.transaction.stripped) for one in quoted)
        costly = size > _SMALL and size * _FRAMING * purse.rate() > purse.fees.cap
        return max(wanted, int(size > MAX_QUOTE or costly))

    def _to_quote(self) -> list[Said] | None:
        """Another's last move, with their asides on which it hangs. None if it hangs, through the
        player's own answer, on something else that can be taken back."""
        last, steps = self.view.present[0], self.view.game.turns.steps
        if not last.is_turn or last.judged.verdict.seat == self.seat:
            return []
        step = [one for one in self.view.said if steps[one.txid] == steps[last.txid] - 1]
        asides, chain = {one.txid: one for one in step[1:]}, [last]
        while parent := asides.get(chain[-1].message.previous):
            chain.append(parent)
        quoted = list(
            takewhile(lambda one: one.judged.verdict.seat == last.judged.verdict.seat, chain)
        )
        loose = (one for one in chain[len(quoted) :] if one.judged.verdict.seat != self.seat)
        return None if next(loose, None) else quoted

    def take_backs(self) -> list[TakeBack]:
        """One for each other player who can be shown to have replied twice, and has not been."""
        game, lost, found = self.view.game, self.notebook.lost(self.view), {}
        if game.penalties is None or self.seat is None:
            return []
        for noted in lost.values():
            chain = [noted]
            while chain[0].message.previous in lost and len(chain) < MAX_QUOTED:
                chain.insert(0, lost[chain[0].message.previous])
            evidence = b"".join(one.envelope.raw for one in chain)
            seat = self._accused_by(evidence) if len(evidence) <= MAX_QUOTE else None
            if seat is not None and seat not in game.penalties.replied_twice:
                found[seat] = TakeBack(
                    seat,
                    what_was_signed(
                        chain[-1].message._replace(previous=chain[0].message.previous), game
                    ),
                    evidence,
                )
        return list(found.values())

    def _accused_by(self, evidence: bytes) -> int | None:
        players, turns, seat = self.view.players, self.view.game.turns, self.seat or 0
        try:
            return accused_by(evidence, seat, players, turns)
        except Rejection:
            return None
