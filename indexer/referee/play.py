"""A game once its table is set: who may send what, and what follows from it.

It knows seats and the ids of actions, and nothing of the transactions that carry them.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, fields
from enum import Enum, StrEnum, auto
from operator import attrgetter
from typing import TypeVar

from indexer.games.editions import Edition
from indexer.games.opaque import Opaque
from indexer.games.rules import Claim, FalseClaim, IllegalMove, Outcome, Position
from indexer.protocol.messages import Type
from indexer.referee.clock import Clock
from indexer.referee.verdict import Moment, Reason, Rejection
from indexer.text import counted

T = TypeVar("T")

MAX_REMARKS = 4
CLAIMS = {Type.TMT: None, Type.WIN: Claim.WIN, Type.DRW: Claim.DRAW, Type.LUZ: Claim.LOSS}
"""The types of action that take a turn, and what each claims."""
CLAIM_TYPES = {claim: type for type, claim in CLAIMS.items()}


class GameStatus(StrEnum):
    SETUP = "setup"
    PLAYING = "playing"
    CLAIMED = "claimed"
    FINISHED = "finished"
    DISPUTED = "disputed"
    ABORTED = "aborted"


class Duty(Enum):
    MOVE = auto()
    ANSWER_DRAW_OFFER = auto()
    """A move answers it too, if the seat is on turn."""
    ANSWER_CLAIM = auto()


class Ending(StrEnum):
    RULES = "rules"
    CONCESSION = "concession"
    AGREEMENT = "agreement"
    TIMEOUT = "timeout"
    FORFEIT = "forfeit"


@dataclass(frozen=True, slots=True)
class Result:
    outcome: Outcome
    reason: Ending


@dataclass(frozen=True, slots=True)
class Question:
    """A draw offer or a claimed ending, which the other players answer."""

    seat: int
    awaiting: frozenset[int]
    thread: tuple[bytes, ...]
    """The action that asked, and each assent or EVD since. An answer refers to one of them."""

    def assented(self, seat: int, id: bytes) -> "Question":
        return Question(self.seat, self.awaiting - {seat}, (*self.thread, id))

    def followed_by(self, id: bytes) -> "Question":
        return Question(self.seat, self.awaiting, (*self.thread, id))


def _answerable(question: Question | None, seat: int, previous: bytes, what: str) -> Question:
    if question is None or previous not in question.thread:
        raise Rejection(Reason.STALE, f"it does not refer to a pending {what}")
    if seat not in question.awaiting:
        raise Rejection(Reason.OUT_OF_TURN, f"the {what} does not await the sender's answer")
    return question


def ask_rules(call: Callable[[], T]) -> T:
    """Call a game's rules, and turn whatever it raises into a rejection."""
    try:
        return call()
    except IllegalMove as fault:
        raise Rejection(Reason.ILLEGAL_MOVE, str(fault)) from None
    except FalseClaim as fault:
        raise Rejection(Reason.FALSE_CLAIM, str(fault)) from None
    except (Rejection, MemoryError):
        raise
    except Exception as fault:
        # Anyone can feed a rule set anything, and a bug in one must not halt every other game.
        raise Rejection(Reason.RULES_ERROR, f"the rules failed with {fault!r}") from fault


@dataclass(slots=True)
class Play:
    """Every field holds an immutable value, so a shallow copy is a snapshot.

    Each method takes one action by `seat`, which has that `id`, or raises Rejection. The
    caller works on a copy and drops it if so.
    """

    position: Position
    active: frozenset[int]
    """The seats that have not left the game."""
    clock: Clock | None
    status: GameStatus = GameStatus.PLAYING
    result: Result | None = None
    offer: Question | None = None
    """The pending draw offer."""
    offered: frozenset[int] = frozenset()
    """Who has offered a draw since the last move."""
    remarks: int = 0
    claim: Question | None = None
    disputer: int | None = None
    """Who disputed a result that was certain."""
    timed_out: frozenset[int] = frozenset()

    def copy(self) -> "Play":
        return Play(*_FIELDS(self))

    @property
    def over(self) -> bool:
        return self.result is not None or self.status is GameStatus.ABORTED

    @property
    def turn(self) -> int | None:
        return None if self.claim or self.over else self.position.turn

    @property
    def actors(self) -> frozenset[int]:
        """Those whose clocks run."""
        if self.over:
            return frozenset()
        return self.claim.awaiting if self.claim else frozenset([self.position.turn])

    def awaits(self, seat: int | None) -> Duty | None:
        """What the game needs next from the seat, if anything."""
        if self.status is GameStatus.CLAIMED and self.claim and seat in self.claim.awaiting:
            return Duty.ANSWER_CLAIM
        if self.offer and seat in self.offer.awaiting:
            return Duty.ANSWER_DRAW_OFFER
        return Duty.MOVE if seat is not None and seat == self.turn else None

    def check_position(self) -> None:
        """Catch rules that name a seat which is not there, before anything looks it up."""
        ending = self.position.outcome or self.position.proposal
        seat = ending.winner if ending else self.position.turn
        if seat not in self.active and not (ending and seat is None):
            raise ValueError(f"seat {seat} is not in the game")

    def move(self, seat: int, id: bytes, move: bytes, claim: Claim | None) -> None:
        if seat != self.turn or seat not in self.active:
            self._require_turn(seat)
        after = self.position.claim(claim, move) if claim else self.position.play(move)
        self.position, self.status = after, GameStatus.PLAYING
        self.offer, self.offered, self.remarks = None, frozenset(), 0
        outcome = after.outcome
        self.check_position()
        if after.proposal:
            self._claim(seat, id, None)
        elif claim is None and outcome is None:
            return
        elif claim is Claim.LOSS and (outcome is None or outcome.winner in (seat, None)):
            self._give_up(seat, id, move)
        elif claim is Claim.WIN and not (outcome and outcome.winner == seat):
            raise Rejection(Reason.FALSE_CLAIM, "the position is not a win for the sender")
        elif claim is Claim.DRAW and not (outcome and outcome.draw):
            raise Rejection(Reason.FALSE_CLAIM, "the position is not a draw")
        elif outcome:
            self._claim(seat, id, Result(outcome, Ending.RULES))

    def remark(self, seat: int, data: bytes) -> None:
        """A TMT that is no move. It is limited, or a late player could fill the game with them."""
        self._require_turn(seat)
        self.position.play(data)
        if self.remarks >= MAX_REMARKS:
            raise Rejection(
                Reason.TOO_LARGE, f"at most {MAX_REMARKS} remarks lie between two moves"
            )
        self.remarks += 1

    def concede(self, seat: int, id: bytes, data: bytes) -> None:
        self._require_open(seat)
        self._give_up(seat, id, data)

    def forfeit(self, seat: int) -> None:
        self._leave([seat], Ending.FORFEIT, None, b"")

    def claim_time(
        self, seat: int, id: bytes, now: Moment, edition: Edition, liable: frozenset[int]
    ) -> None:
        """`liable` are the seats that can lose on time. Against any other the game is aborted."""
        self._require_active(seat)
        if self.clock is None:
            raise Rejection(Reason.OUT_OF_TURN, "it is another's turn, and the game has no clock")
        late = self.clock.late(now.time)
        if not late:
            left = min(due for due in self.clock.deadlines if due is not None) - now.time
            raise Rejection(Reason.FALSE_CLAIM, f"the clock has not run out: {left} seconds remain")
        if (blocks := self.clock.started + edition.blocks_before_timeout - now.block) > 0:
            detail = f"the time is up, but a reply has {counted(blocks, 'more block')} to be mined"
            raise Rejection(Reason.FALSE_CLAIM, detail)
        if not (liable - self.clock.yet_to_move).issuperset(late):
            self.status, self.offer, self.claim = GameStatus.ABORTED, None, None
            return
        alone = self.active.difference(late) == {seat}
        if edition.timeout_needs_material and alone and not self.position.can_win(seat):
            self.offer = None
            self._claim(seat, id, Result(Outcome(draw=True), Ending.TIMEOUT))
        else:
            self.timed_out |= set(late)
            self._leave(late, Ending.TIMEOUT, seat, id)

    def claim_full(self, seat: int, id: bytes) -> None:
        """The draw of a game that has no room for another move."""
        self._require_open(seat)
        self.offer = None
        self._claim(seat, id, Result(Outcome(draw=True), Ending.RULES))

    def interject(self, id: bytes) -> None:
        """Take a message that answers nothing. A pending question can be answered after it."""
        self.offer = self.offer and self.offer.followed_by(id)
        self.claim = self.claim and self.claim.followed_by(id)

    def offer_draw(self, seat: int, id: bytes) -> None:
        self._require_open(seat)
        if self.offer:
            raise Rejection(Reason.OUT_OF_TURN, "a draw offer is pending already")
        if seat in self.offered:
            raise Rejection(Reason.OUT_OF_TURN, "a player may offer one draw between two moves")
        self.offered |= {seat}
        self._settle_offer(Question(seat, self.active - {seat}, (id,)))

    def answer_offer(self, seat: int, id: bytes, previous: bytes, agree: bool) -> None:
        self._require_unfinished()
        offer = _answerable(self.offer, seat, previous, "draw offer")
        if agree:
            self._settle_offer(offer.assented(seat, id))
        else:
            self.offer = None

    def answer_claim(self, seat: int, id: bytes, previous: bytes, accept: bool) -> None:
        if self.status is not GameStatus.CLAIMED:
            self._require_unfinished()
        claim = _answerable(self.claim, seat, previous, "claimed ending")
        if accept:
            self._settle_claim(claim.assented(seat, id))
        elif self.result:
            self.status, self.disputer = GameStatus.DISPUTED, seat
        else:
            self.position, self.claim = self.position.resume(), None
            self.check_position()
            # Known rules say how such a dispute is played out. Otherwise it stands until a move.
            opaque = isinstance(self.position, Opaque)
            self.status = GameStatus.DISPUTED if opaque else GameStatus.PLAYING

    def _give_up(self, seat: int, id: bytes, data: bytes) -> None:
        self._leave([seat], Ending.CONCESSION, seat, id)
        conceded = self.result and self.result.reason is Ending.CONCESSION
        if self.result and conceded and (winner := self.result.outcome.winner) is not None:
            outcome = Outcome(winner, score=self.position.score_in(data, winner))
            self.result = Result(outcome, Ending.CONCESSION)

    def _leave(self, seats: Iterable[int], why: Ending, claimant: int | None, id: bytes) -> None:
        rest = self.active.difference(seats)
        self.offer = None
        if len(rest) > 1:
            if self.claim:
                self.position, self.claim = self.position.resume(), None
            for seat in sorted(seats):
                self.position = self.position.without(seat)
            self.active, self.status = rest, GameStatus.PLAYING
            self.check_position()
            if self.position.outcome is None:
                return
            result = Result(self.position.outcome, Ending.RULES)
        else:
            result = Result(Outcome(winner=min(rest, default=None)), why)
        if claimant is None:
            self.result, self.status, self.claim = result, GameStatus.FINISHED, None
        else:
            self._claim(claimant, id, result)

    def _claim(self, seat: int, id: bytes, result: Result | None) -> None:
        self.result, self.status = result, GameStatus.CLAIMED
        self._settle_claim(Question(seat, self.active - {seat}, (id,)))

    def _settle_claim(self, claim: Question) -> None:
        self.claim = claim
        if not claim.awaiting:
            self.status = GameStatus.FINISHED
            if self.result is None and (proposal := self.position.proposal):
                self.result = Result(proposal, Ending.AGREEMENT)

    def _settle_offer(self, offer: Question) -> None:
        self.offer = offer if offer.awaiting else None
        if not offer.awaiting:
            self.result = Result(Outcome(draw=True), Ending.AGREEMENT)
            self.status = GameStatus.FINISHED

    def _require_unfinished(self) -> None:
        if self.over:
            raise Rejection(Reason.GAME_OVER, "the game is over")

    def _require_active(self, seat: int) -> None:
        self._require_unfinished()
        if seat not in self.active:
            raise Rejection(Reason.OUT_OF_TURN, "the sender has left the game")

    def _require_turn(self, seat: int) -> None:
        self._require_open(seat)
        if seat != self.position.turn:
            raise Rejection(Reason.OUT_OF_TURN, f"it is the turn of seat {self.position.turn}")

    def _require_open(self, seat: int) -> None:
        self._require_active(seat)
        if self.claim:
            raise Rejection(Reason.GAME_OVER, "a claimed ending awaits acceptance or dispute")


_FIELDS = attrgetter(*(field.name for field in fields(Play)))
