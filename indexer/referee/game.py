"""A game as a chain of actions: who may act, and after what, before `Play` judges the action."""

import copy
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Self

from indexer.games.registry import rules_for
from indexer.games.rules import BadOptions
from indexer.protocol.addresses import key_hash
from indexer.protocol.envelope import MEMPOOL
from indexer.protocol.messages import Type
from indexer.referee.clock import Clock
from indexer.referee.conditions import Auth, Conditions, PartialJson, read_conditions
from indexer.referee.opening_line import OpeningLine
from indexer.referee.penalties import Penalties, Penalty, TurnHistory
from indexer.referee.play import CLAIMS, Duty, GameStatus, Play, ask_rules
from indexer.referee.verdict import Action, Moment, Reason, Rejection, Verdict, parent_rejected

MAX_MESSAGES = 10_000
"""Without the STCs. Beyond it, only what ends the game is accepted."""
MAX_PARTS = 10_000
"""The STT and its STCs."""
MAX_BAD_ENDINGS = 4
"""How many STCs may complete the conditions badly. Each costs a reading of the whole text."""

_ENDING_TYPES = (Type.CCD, Type.ACC, Type.DIS, Type.ATD, Type.EVD)
_LAST_MOVE_SIZE = 16


class Flag(StrEnum):
    """What a game puts on a player's record."""

    LEFT_LOST_GAME_UNSIGNED = "left_lost_game_unsigned"
    LEFT_WON_GAME_UNSIGNED = "left_won_game_unsigned"
    DISPUTED_PROVEN_RESULT = "disputed_proven_result"
    SIGNED_TWO_REPLIES = "signed_two_replies"
    LOST_ON_TIME = "lost_on_time"


@dataclass(slots=True, eq=False)
class Game:
    id: bytes
    initiator: bytes
    label: bytes
    created: Moment
    tx_index: int
    bound_table: bool
    """Whether the STT is bound."""
    head: bytes
    """The last accepted message, which any next message may refer to."""
    updated: Moment
    audience: bytes
    """The joined key hashes of those whom the game concerns."""
    draft: PartialJson = field(default_factory=PartialJson)
    """The conditions, until they are complete."""
    conditions: Conditions | None = None
    play: Play | None = None
    plies: int = 0
    last_move: bytes = b""
    """Its first bytes, by which a picture of the board marks it."""
    opening_line: OpeningLine = field(default_factory=OpeningLine)
    data_bytes: int = 0
    """Of the accepted messages."""
    decided: Moment | None = None
    """When the result came."""
    rated: bool = False
    present: frozenset[int] = frozenset()
    """The seats that have sent a message."""
    consented: frozenset[int] = frozenset()
    """The seats that have set the table or made a move, going by the signatures."""
    turns: TurnHistory = field(default_factory=TurnHistory)
    penalties: Penalties | None = None
    """Only in a bound game, since only a bound message proves its author."""
    _bad_endings: int = 0
    _parts: int = 0

    @classmethod
    def open(
        cls, stt: Action, now: Moment, label: bytes = b"", tx_index: int = 0
    ) -> tuple[Self | None, Verdict]:
        """No game if the table is rejected."""
        try:
            key = stt.require_author("the key in the message")
            game = cls(stt.id, key, label, now, tx_index, stt.bound, stt.id, now, key_hash(key))
            return game, game._set_table(stt, now)
        except Rejection as rejection:
            return None, Verdict.rejecting(rejection)

    def copy(self) -> Self:
        twin = copy.copy(self)
        twin.turns, twin.penalties = self.turns.copy(), copy.copy(self.penalties)
        twin.opening_line = self.opening_line.copy()
        return twin

    @property
    def size(self) -> int:
        """Roughly the memory held, in messages."""
        return self.turns.size + len(self.draft.text) // 128

    @property
    def full(self) -> bool:
        return len(self.turns.steps) - self._parts + 1 >= MAX_MESSAGES

    @property
    def players(self) -> tuple[bytes, ...]:
        """The keys in turn order. Empty until the conditions are complete."""
        return self.conditions.players if self.conditions else ()

    @property
    def forgeable(self) -> bool:
        """Whether anyone could have made its messages from signatures that they had seen."""
        return bool(self.conditions and self.conditions.auth is Auth.SIGNATURE)

    @property
    def replied_twice(self) -> frozenset[int]:
        return self.penalties.replied_twice if self.penalties else frozenset()

    @property
    def illegal_moves(self) -> tuple[int, ...]:
        return self.penalties.illegal_moves if self.penalties else ()

    @property
    def status(self) -> GameStatus:
        return self.play.status if self.play else GameStatus.SETUP

    @property
    def standing(self) -> str:
        """The status and the result, as the state hash and the proofs take them."""
        result = self.play.result if self.play else None
        if result is None:
            return self.status
        outcome = result.outcome
        winner = "draw" if outcome.draw else "none" if outcome.winner is None else outcome.winner
        parts = self.status, winner, result.reason, outcome.score, outcome.outcome
        return "/".join(str(part) for part in parts if part is not None)

    def seat(self, key: bytes) -> int | None:
        return self.players.index(key) if key in self.players else None

    def counts_for(self, key: bytes) -> bool:
        """Whether it is proved that the player has consented to the game."""
        return not self.forgeable and self.seat(key) in self.consented

    def flags(self, seat: int) -> list[Flag]:
        """Empty if the game can be forged, or if the player never consented to it."""
        play = self.play
        if not (play and self.penalties and seat in self.consented):
            return []
        if not (play.claim or play.timed_out or self.replied_twice or play.disputer == seat):
            return []
        winner = play.result.outcome.winner if play.result else None
        unsigned = play.awaits(seat) is Duty.ANSWER_CLAIM
        raised = {
            Flag.LEFT_LOST_GAME_UNSIGNED: unsigned and winner not in (seat, None),
            Flag.LEFT_WON_GAME_UNSIGNED: unsigned and winner == seat,
            Flag.DISPUTED_PROVEN_RESULT: play.disputer == seat,
            Flag.SIGNED_TWO_REPLIES: seat in self.replied_twice,
            Flag.LOST_ON_TIME: seat in play.timed_out,
        }
        return [flag for flag, applies in raised.items() if applies]

    def judge(self, action: Action, now: Moment) -> Verdict:
        """Apply an action that follows one of this game's. If the verdict is not `effective`, the
        game is as it was."""
        seat = None
        try:
            if action.type is Type.STC:
                return self._continue_table(action, now)
            if self.conditions is None:
                self._require_known(action.previous)
                raise Rejection(Reason.STALE, "the game's conditions are not complete")
            if action.author not in self.conditions.players:
                raise Rejection(Reason.BAD_SIGNATURE, "the signature is not that of any player")
            seat = self.conditions.players.index(action.author)
            if self.conditions.auth is Auth.TRANSACTION:
                action.require_bound()
            self._require_known(action.previous)
            return self._judge_play(action, seat, now)
        except Rejection as rejection:
            return Verdict.rejecting(rejection, seat)

    def _continue_table(self, stc: Action, now: Moment) -> Verdict:
        if stc.author != self.initiator:
            raise Rejection(Reason.BAD_SIGNATURE, "the signature is not that of the initiator")
        if self.bound_table:
            stc.require_bound()
        self._require_known(stc.previous)
        if self.conditions or stc.previous != self.head:
            raise Rejection(Reason.STALE, "the conditions have gone on or are complete")
        if self._parts >= MAX_PARTS:
            raise Rejection(Reason.TOO_LARGE, f"the conditions have at most {MAX_PARTS} parts")
        if self._bad_endings >= MAX_BAD_ENDINGS:
            raise Rejection(Reason.TOO_LARGE, "too many STCs have completed the conditions badly")
        return self._set_table(stc, now)

    def _set_table(self, part: Action, now: Moment) -> Verdict:
        draft, seat = self.draft.extend(part.data), None
        if not draft.complete:
            self.draft = draft
        else:
            try:
                conditions, play = ask_rules(lambda: self._start(draft))
            except Rejection as rejection:
                self._bad_endings += 1
                self.updated, rejection.effective = now, part.type is Type.STC
                raise
            self.draft, self.conditions = PartialJson(), conditions
            self.opening_line = OpeningLine.begin(play.position)
            if conditions.auth is Auth.TRANSACTION:
                self.penalties = Penalties(conditions)
            keys = dict.fromkeys([*conditions.players, self.initiator])
            self.audience = b"".join(map(key_hash, keys))
            if (seat := self.seat(self.initiator)) is not None:
                self.consented = frozenset([seat])
            self._advance(play, seat, now)
        self._parts += 1
        self.turns.record_part()
        self._accept(part, now)
        return Verdict(True, seat)

    def _start(self, draft: PartialJson) -> tuple[Conditions, Play]:
        options = draft.parse()
        try:
            conditions = read_conditions(options)
            if conditions.auth is Auth.TRANSACTION and not self.bound_table:
                must = "the initiator must sign the first input of the STT"
                raise Rejection(Reason.UNBOUND, f'with "auth": "transaction" {must}')
            seats = len(conditions.players)
            position = rules_for(conditions.game).start(seats, options, self.id.hex())
            if position.outcome:
                raise BadOptions("the game would be over before its first move")
        except BadOptions as fault:
            raise Rejection(Reason.BAD_CONDITIONS, str(fault)) from None
        clock = Clock.start(conditions.time_control, seats) if conditions.time_control else None
        play = Play(position, frozenset(range(seats)), clock)
        play.check_position()
        return conditions, play

    def _require_known(self, previous: bytes) -> None:
        if previous not in self.turns.steps:
            raise parent_rejected()

    def _judge_play(self, action: Action, seat: int, now: Moment) -> Verdict:
        assert self.play
        before, play, previous = self.play, self.play.copy(), action.previous
        try:
            if previous != self.head and self.turns.steps[previous] != self.turns.present:
                raise Rejection(Reason.STALE, "the game has moved on from the message it refers to")
            took_turn, ply, notation = ask_rules(lambda: self._act(action, seat, play, now))
        except Rejection as rejection:
            return self._penalise(action, seat, rejection, now)
        if ply:
            self.plies, self.last_move = ply, action.data[:_LAST_MOVE_SIZE]
            self.opening_line.add(action.data, play.position)
        if took_turn:
            self.turns.record(seat, action, before)
        else:
            self.turns.note_change(before, play)
        self._accept(action, now)
        return Verdict(True, seat, ply, notation, self._advance(play, seat, now, bool(ply)))

    def _act(
        self, action: Action, seat: int, play: Play, now: Moment
    ) -> tuple[bool, int | None, str | None]:
        """Do what the action asks. Says whether that was a turn, and a move's ply and notation."""
        assert self.conditions
        id, previous, type, data, _, _ = action
        full = self.full
        if type is Type.WIN and not data and seat not in play.actors:
            edition = self.conditions.edition
            liable = self.consented if edition.time_is_free_before_consent else self.present
            play.claim_time(seat, id, now, edition, liable)
        elif full and type is Type.DRW and not data:
            play.claim_full(seat, id)
        elif full and type not in _ENDING_TYPES and (type is not Type.LUZ or data):
            detail = f"a game holds at most {MAX_MESSAGES} messages: claim the draw"
            raise Rejection(Reason.TOO_LARGE, detail)
        elif type is Type.TMT and not play.position.is_move(data):
            play.remark(seat, data)
        elif type in CLAIMS:
            before = play.position
            play.move(seat, id, data, CLAIMS[type])
            if (data and before.is_move(data)) or type is Type.TMT:
                return True, self.plies + 1, play.position.notation
            return True, None, None
        elif type is Type.CCD:
            play.concede(seat, id, data)
        elif type is Type.EVD:
            if self.penalties is None:
                raise Rejection(Reason.FALSE_CLAIM, "only a bound game takes evidence")
            self.penalties.examine(seat, action, self.turns, play)
        elif type is Type.PTD:
            play.offer_draw(seat, id)
        elif type in (Type.ATD, Type.DTD):
            play.answer_offer(seat, id, previous, agree=type is Type.ATD)
        else:
            play.answer_claim(seat, id, previous, accept=type is Type.ACC)
        return False, None, None

    def _penalise(self, action: Action, seat: int, rejection: Rejection, now: Moment) -> Verdict:
        assert self.play
        verdict, play = Verdict.rejecting(rejection, seat), self.play.copy()
        if self.penalties is None:
            return verdict
        penalty = self.penalties.punish(seat, rejection.reason, action, self.turns, play)
        if penalty is Penalty.APPLIED:
            self.turns.note_change(self.play, play)
            return verdict._replace(effective=True, rates=self._advance(play, seat, now))
        if penalty is Penalty.NOTED:
            verdict = verdict._replace(effective=True, marks_only=True)
        if verdict.effective:
            self.updated = now
        return verdict

    def _accept(self, action: Action, now: Moment) -> None:
        self.data_bytes += len(action.data)
        self.head, self.updated = action.id, now
        self.turns.steps[self.head] = self.turns.present

    def _advance(self, play: Play, seat: int | None, now: Moment, moved: bool = False) -> bool:
        """Adopt the new state of play, and bring the clocks in step. True if the game is rated from
        now on."""
        assert self.conditions
        conditions, self.play, self.updated = self.conditions, play, now
        if play.result and not self.decided:
            self.decided = now
        if play.clock:
            free = conditions.edition.time_is_free_before_consent
            charged = self.consented if free else range(len(conditions.players))
            play.clock = play.clock.run_for(play.actors, now, seat if moved else None, charged)
        if seat is not None and seat not in self.present:
            self.present |= {seat}
        if moved and seat is not None and seat not in self.consented:
            self.consented |= {seat}
        if not play.result or self.rated or now.height == MEMPOOL:
            return False
        outcome = play.result.outcome
        self.rated = (
            conditions.ranked
            and conditions.auth is Auth.TRANSACTION
            and len(conditions.players) == len(self.consented) == 2
            and (outcome.draw or outcome.winner is not None)
        )
        return self.rated
