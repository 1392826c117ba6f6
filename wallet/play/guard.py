"""What keeps a player safe in a game: the checks before an answer, and the evidence of a cheat."""

from pathlib import Path
from typing import NamedTuple

from indexer.protocol.envelope import open_envelope
from indexer.protocol.messages import Message, Type
from indexer.referee.evidence import MAX_QUOTED, accused_by
from indexer.referee.play import ask_rules
from indexer.referee.turns import CLAIMS
from indexer.referee.verdict import Reason, Rejection
from wallet.play.notebook import Notebook, Noted
from wallet.play.view import View
from wallet.play.words import SHORT_ID, Names, answered, name_of, what_was_signed
from wallet.refusals import Refused

MAX_QUOTE = 55_000
"""Bytes of evidence for which the EVD's own transaction is still relayed."""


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
        own = (one for one in view.said if one.is_turn and one.verdict.seat == self.seat)
        replies = {one.position: one.verdict.envelope.raw for one in own}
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
            now = answered(self.view.said[-1].verdict, self.view.players, names)
            raise Refused(Reason.STALE, f"the game has changed, and now ends with {now}")

    def require_unreplaced(self, names: Names) -> None:
        view = self.view
        if gone := self.notebook.replaced(view, self.seat):
            self.notebook.tell_once(view)
            who = name_of(view.players[gone.seat or 0], names)
            now = answered(view.said[-1].verdict, view.players, names)
            mend = "expose" if self.take_backs() else "show"
            raise Refused(
                Reason.STALE,
                f"{who}'s {gone.words} has been replaced, and the game now ends with {now}: "
                f"see `gamechain-wallet {mend} {view.id[:SHORT_ID]}`",
            )

    @property
    def faces_unquotable(self) -> bool:
        """Whether no EVD could hold another's last move, with their asides on which it may hang."""
        said = self.view.said
        turns = [at for at, one in enumerate(said) if one.is_turn]
        if not (turns and self.view.game.penalties) or said[turns[-1]].verdict.seat == self.seat:
            return False
        step = said[turns[-2] + 1 if len(turns) > 1 else 0 : turns[-1] + 1]
        theirs = (one for one in step if one.verdict.seat == step[-1].verdict.seat)
        quoted = [one for one in theirs if one.message.type not in (Type.STT, Type.STC)]
        size = sum(len(one.verdict.envelope.transaction.stripped) for one in quoted)
        return size > MAX_QUOTE or len(quoted) > MAX_QUOTED

    def depth_needed(self, wanted: int) -> int:
        """How many confirmations to wait for before an answer."""
        return max(wanted, int(self.on_turn and self.faces_unquotable))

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
            return ask_rules(lambda: accused_by(evidence, seat, players, turns))
        except Rejection:
            return None
