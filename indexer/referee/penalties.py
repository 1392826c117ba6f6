"""What a bound game holds against a player: two replies to one position, and illegal moves."""

from dataclasses import dataclass

from indexer.protocol.messages import Message
from indexer.referee.conditions import Conditions
from indexer.referee.evidence import accused_by
from indexer.referee.play import Play, ask_rules
from indexer.referee.turns import CLAIMS, Turns
from indexer.referee.verdict import Reason, Rejection, Verdict

MAX_EVIDENCE = 8
"""How many EVDs of one player are examined."""


@dataclass(slots=True)
class Penalties:
    """Every field holds an immutable value. A method that changes one marks the verdict as
    effective, so that a replay comes to the same."""

    conditions: Conditions
    replied_twice: frozenset[int] = frozenset()
    _repeated: frozenset[int] = frozenset()
    _illegal_moves: tuple[int, ...] = ()
    """The seat behind each illegal move that counts toward a forfeit."""
    _evidence: tuple[int, ...] = ()
    """The seat behind each EVD that was examined."""

    def examine(self, seat: int, data: bytes, turns: Turns, play: Play, verdict: Verdict) -> None:
        """Apply the seat's EVD to `play`, or raise Rejection."""
        if self._evidence.count(seat) >= MAX_EVIDENCE:
            raise Rejection(Reason.TOO_LARGE, f"a player sends at most {MAX_EVIDENCE} EVDs a game")
        self._evidence += (seat,)
        verdict.effective = True
        accused = accused_by(data, seat, self.conditions.players, turns)
        play.interject(verdict.envelope.txid)
        self._convict(accused, play)

    def punish(
        self, seat: int, why: Reason, message: Message, turns: Turns, play: Play, verdict: Verdict
    ) -> bool:
        """Take note of a rejected message. True if `play` is to stand as it leaves it."""
        limit = self.conditions.max_illegal_moves
        if message.type not in CLAIMS:
            return False
        if why is Reason.ILLEGAL_MOVE and limit:
            if self._illegal_moves.count(seat) + 1 >= limit:
                ask_rules(lambda: play.forfeit(seat))
            self._illegal_moves += (seat,)
            return True
        if why is not Reason.STALE or not turns.answered(seat, message.previous):
            return False
        is_new = seat not in self.replied_twice
        if self.conditions.edition.two_replies_forfeit:
            if not ask_rules(lambda: turns.contradicts(seat, message)):
                return False
        elif not turns.differs(message):
            # A repeat raises no flag, but the proofs of the first release hold one as effective.
            verdict.effective = verdict.marks_only = is_new and seat not in self._repeated
            self._repeated |= {seat} if verdict.effective else set()
            return False
        forfeits = self._convict(seat, play)
        verdict.effective, verdict.marks_only = is_new or forfeits, not forfeits
        return forfeits

    def _convict(self, seat: int, play: Play) -> bool:
        """Flag the author of two replies, and say whether that has cost them the game."""
        at_stake = not play.over and seat in play.active
        if forfeits := at_stake and self.conditions.edition.two_replies_forfeit:
            ask_rules(lambda: play.forfeit(seat))
        self.replied_twice |= {seat}
        return forfeits
