"""A game as a chain of messages: signature, binding and reference, before `Play` has its say."""

import copy
from dataclasses import dataclass, field
from typing import Self

from indexer.protocol.addresses import key_hash
from indexer.protocol.envelope import MEMPOOL, Envelope
from indexer.protocol.messages import Message, Type
from indexer.referee.conditions import Auth, Conditions
from indexer.referee.draft import Draft
from indexer.referee.opening import start_play
from indexer.referee.penalties import Penalties
from indexer.referee.play import GameStatus, Play, ask_rules
from indexer.referee.trail import Trail
from indexer.referee.turns import CLAIMS, Turns
from indexer.referee.verdict import Moment, Reason, Rejection, Verdict, parent_rejected

MAX_MESSAGES = 10_000
"""Without the STCs. Beyond it, only what ends the game is accepted."""
MAX_PARTS = 10_000
"""The STT and its STCs."""
MAX_BAD_ENDINGS = 4
"""How many STCs may complete the conditions badly. Each costs a reading of the whole text."""

_ENDERS = (Type.CCD, Type.ACC, Type.DIS, Type.ATD, Type.EVD)
_MARK_SIZE = 16
# Looking a member up in its enum takes as long as a call, and these are asked of every message.
_STC, _TMT, _WIN = Type.STC, Type.TMT, Type.WIN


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
    draft: Draft = field(default_factory=Draft)
    conditions: Conditions | None = None
    play: Play | None = None
    plies: int = 0
    last_move: bytes = b""
    """Its first bytes, by which a picture of the board marks it."""
    trail: Trail = field(default_factory=Trail)
    data_bytes: int = 0
    """Of the accepted messages."""
    decided: Moment | None = None
    """When the result came."""
    rated: bool = False
    present: frozenset[int] = frozenset()
    """The seats that have sent a message."""
    consented: frozenset[int] = frozenset()
    """The seats that have set the table or made a move. The game counts for them alone."""
    turns: Turns = field(default_factory=Turns)
    penalties: Penalties | None = None
    """Only in a bound game, since only a bound message proves its author."""
    _bad_endings: int = 0
    _parts: int = 0

    @classmethod
    def open(cls, stt: Message, verdict: Verdict) -> Self:
        envelope, now = verdict.envelope, verdict.moment
        verdict.identify(envelope.signer([stt.key], stt.signed), "the key in the message")
        txid = envelope.txid
        game = cls(
            id=txid,
            initiator=stt.key,
            label=stt.label,
            created=now,
            tx_index=envelope.tx_index,
            bound_table=verdict.bound,
            head=txid,
            updated=now,
            audience=key_hash(stt.key),
        )
        game._set_table(stt, verdict)
        return game

    def copy(self) -> Self:
        twin = copy.copy(self)
        twin.turns, twin.penalties = self.turns.copy(), copy.copy(self.penalties)
        twin.trail = self.trail.copy()
        return twin

    @property
    def size(self) -> int:
        """Roughly the memory held, in messages."""
        return self.turns.size + len(self.draft.text) // 128

    @property
    def full(self) -> bool:
        return len(self.turns.steps) - self._parts + 1 >= MAX_MESSAGES

    @property
    def status(self) -> GameStatus:
        return self.play.status if self.play else GameStatus.SETUP

    @property
    def standing(self) -> str:
        result = self.play.result if self.play else None
        if result is None:
            return self.status
        outcome = result.outcome
        winner = "draw" if outcome.draw else "none" if outcome.winner is None else outcome.winner
        parts = self.status, winner, result.reason, outcome.score, outcome.outcome
        return "/".join(str(part) for part in parts if part is not None)

    def judge(self, message: Message, verdict: Verdict) -> None:
        """Apply a message that refers to one of this game's, or raise Rejection."""
        if message.type is _STC:
            self._continue_table(message, verdict)
            return
        if self.conditions is None or self.play is None:
            self._require_known(message.previous)
            raise Rejection(Reason.STALE, "the game's conditions are not complete")
        players = self.conditions.players
        signer, previous = self._signer(message, verdict.envelope, players, self.play)
        verdict.seat = seat = players.index(verdict.identify(signer, "any player"))
        if not verdict.bound and self.conditions.auth is Auth.TRANSACTION:
            verdict.require_bound()
        current = previous == self.head
        if not current:
            self._require_known(previous)
        before, play = self.play, self.play.copy()
        try:
            if not current and self.turns.steps[previous] != self.turns.present:
                raise Rejection(Reason.STALE, "the game has moved on from the message it refers to")
            took_turn = ask_rules(lambda: self._act(message, previous, seat, play, verdict))
        except Rejection as rejection:
            self._hold_against(seat, rejection.reason, message, verdict)
            raise
        if verdict.ply:
            self.last_move = message.data[:_MARK_SIZE]
            self.trail.add(message.data, play.position)
        if took_turn:
            self.turns.record(seat, message, before)
        else:
            self.turns.note_change(before, play)
        self._accept(message, verdict)
        self._advance(play, seat, verdict)

    def _continue_table(self, stc: Message, verdict: Verdict) -> None:
        verdict.identify(verdict.envelope.signer([self.initiator], stc.signed), "the initiator")
        if self.bound_table:
            verdict.require_bound()
        self._require_known(stc.previous)
        if self.conditions or stc.previous != self.head:
            raise Rejection(Reason.STALE, "the conditions have gone on or are complete")
        if self._parts >= MAX_PARTS:
            raise Rejection(Reason.TOO_LARGE, f"the conditions have at most {MAX_PARTS} parts")
        if self._bad_endings >= MAX_BAD_ENDINGS:
            raise Rejection(Reason.TOO_LARGE, "too many STCs have completed the conditions badly")
        self._set_table(stc, verdict)

    def _set_table(self, message: Message, verdict: Verdict) -> None:
        draft = self.draft.extend(message.data)
        if not draft.complete:
            self.draft = draft
        else:
            try:
                conditions, play = ask_rules(lambda: start_play(draft, self.id, self.bound_table))
            except Rejection:
                self._bad_endings += 1
                self.updated, verdict.effective = verdict.moment, message.type is Type.STC
                raise
            self.draft, self.conditions = Draft(), conditions
            self.trail = Trail.begin(play.position)
            if conditions.auth is Auth.TRANSACTION:
                self.penalties = Penalties(conditions)
            keys = dict.fromkeys([*conditions.players, self.initiator])
            self.audience = b"".join(map(key_hash, keys))
            if self.initiator in conditions.players:
                verdict.seat = conditions.players.index(self.initiator)
                self.consented = frozenset([verdict.seat])
            self._advance(play, verdict.seat, verdict)
        self._parts += 1
        self.turns.record_part()
        self._accept(message, verdict)

    def _signer(
        self, message: Message, envelope: Envelope, players: tuple[bytes, ...], play: Play
    ) -> tuple[bytes | None, bytes]:
        """Who signed the message, and the message that it answers."""
        if play.claim and message.type in (Type.ACC, Type.DIS):
            # The specification has these name the turn before the claim, but sign the claim.
            steps = self.turns.steps
            claim, step = play.claim.thread[0], steps.get(message.previous, -1)
            before = message.previous not in play.claim.thread and step >= steps[claim] - 1
            if before and (signer := envelope.signer(players, claim)):
                return signer, claim
        if signer := envelope.known_signer(players, message.previous):
            return signer, message.previous
        likeliest = play.turn or 0
        keys = players[likeliest:] + players[:likeliest]
        return envelope.signer(keys, message.previous), message.previous

    def _require_known(self, previous: bytes) -> None:
        if previous not in self.turns.steps:
            raise parent_rejected()

    def _act(
        self, message: Message, previous: bytes, seat: int, play: Play, verdict: Verdict
    ) -> bool:
        """Do what the message asks, and say whether that was a turn."""
        assert self.conditions
        type, data, txid = message.type, message.data, verdict.envelope.txid
        full = self.full
        if type is _WIN and not data and seat not in play.actors:
            edition = self.conditions.edition
            liable = self.consented if edition.time_is_free_before_consent else self.present
            play.claim_time(seat, txid, verdict.moment, edition, liable)
        elif full and type is Type.DRW and not data:
            play.claim_full(seat, txid)
        elif full and type not in _ENDERS and (type is not Type.LUZ or data):
            detail = f"a game holds at most {MAX_MESSAGES} messages: claim the draw"
            raise Rejection(Reason.TOO_LARGE, detail)
        elif type is _TMT and not play.position.is_move(data):
            play.remark(seat, data)
        elif type in CLAIMS:
            before = play.position
            play.move(seat, txid, data, CLAIMS[type])
            if (data and before.is_move(data)) or type is _TMT:
                verdict.notation, verdict.ply = play.position.notation, self.plies + 1
            return True
        elif type is Type.CCD:
            play.concede(seat, txid, data)
        elif type is Type.EVD:
            if self.penalties is None:
                raise Rejection(Reason.FALSE_CLAIM, "only a bound game takes evidence")
            self.penalties.examine(seat, data, self.turns, play, verdict)
        elif type is Type.PTD:
            play.offer_draw(seat, txid)
        elif type in (Type.ATD, Type.DTD):
            play.answer_offer(seat, txid, previous, agree=type is Type.ATD)
        else:
            play.answer_claim(seat, txid, previous, accept=type is Type.ACC)
        return False

    def _hold_against(self, seat: int, reason: Reason, message: Message, verdict: Verdict) -> None:
        assert self.play
        if self.penalties is None:
            return
        play = self.play.copy()
        if self.penalties.punish(seat, reason, message, self.turns, play, verdict):
            self.turns.note_change(self.play, play)
            self._advance(play, seat, verdict)
        elif verdict.effective:
            self.updated = verdict.moment

    def _accept(self, message: Message, verdict: Verdict) -> None:
        self.data_bytes += len(message.data)
        self.head = verdict.envelope.txid
        self.turns.steps[self.head] = self.turns.present
        self.updated, verdict.effective = verdict.moment, True

    def _advance(self, play: Play, seat: int | None, verdict: Verdict) -> None:
        """Adopt the new state of play, and bring clocks and the rating's conditions in step."""
        assert self.conditions
        self.play, self.updated, verdict.effective = play, verdict.moment, True
        if play.result and not self.decided:
            self.decided = verdict.moment
        if play.clock:
            free = self.conditions.edition.time_is_free_before_consent
            charged = self.consented if free else range(len(self.conditions.players))
            mover = seat if verdict.ply else None
            play.clock = play.clock.run_for(play.actors, verdict.moment, mover, charged)
        if seat is not None and seat not in self.present:
            self.present |= {seat}
        if verdict.ply:
            self.plies = verdict.ply
            if seat is not None and seat not in self.consented:
                self.consented |= {seat}
        if play.result and not self.rated and verdict.moment.height != MEMPOOL:
            conditions, outcome = self.conditions, play.result.outcome
            self.rated = verdict.rates = (
                conditions.ranked
                and conditions.auth is Auth.TRANSACTION
                and len(conditions.players) == len(self.consented) == 2
                and (outcome.draw or outcome.winner is not None)
            )
