"""What a bound game holds against a player: two replies to one position, and illegal moves.

`TurnHistory` remembers enough of a game to judge a second reply to any earlier position.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from hashlib import sha256
from itertools import islice, pairwise
from typing import NoReturn, Self

from indexer.games.rules import Position
from indexer.protocol import signatures
from indexer.protocol.envelope import open_envelope
from indexer.protocol.messages import Message, Protocol, Type
from indexer.protocol.transaction import BadTransaction, split
from indexer.referee.conditions import Conditions
from indexer.referee.play import CLAIMS, Play, ask_rules
from indexer.referee.verdict import Action, Reason, Rejection

MAX_EVIDENCE = 8
"""How many EVDs of one player are examined."""
MAX_QUOTED = 8
"""Transactions in one EVD: the reply, and before it the offers and remarks that it refers to."""

_DRAW_OFFER_TYPES = (Type.PTD, Type.ATD, Type.DTD)
_TYPES = tuple(CLAIMS)
_TYPE_BYTES = {type: bytes([number]) for number, type in enumerate(_TYPES)}
_PART = b"\xff"
_CHECKPOINT_EVERY = 32
_CHECKPOINT_WEIGHT = 12
_LONGEST_KEPT = 80


@dataclass(slots=True)
class TurnHistory:
    """An STT, an STC and every turn message end one step and begin the next.

    An old position is replayed from the checkpoint before it, so a long game needs little memory
    and a second reply little time.
    """

    steps: dict[bytes, int] = field(default_factory=dict)
    """The step to which each accepted message belongs."""
    _log: list[bytes] = field(default_factory=list)
    """What ended each step: a seat, then the `_fingerprint` of its message."""
    _checkpoints: dict[int, Play] = field(default_factory=dict)
    _replayable: bool = False
    """Whether the log alone leads from the last checkpoint to the present position."""
    _outdated: set[bytes] = field(default_factory=set)
    """Messages after which the position or the turn changed within their step, as by a DIS."""

    def copy(self) -> Self:
        tables = self.steps.copy(), self._log.copy(), self._checkpoints.copy()
        return type(self)(*tables, self._replayable, self._outdated.copy())

    @property
    def present(self) -> int:
        return len(self._log)

    @property
    def size(self) -> int:
        return len(self.steps) + _CHECKPOINT_WEIGHT * len(self._checkpoints)

    def record_part(self) -> None:
        self._log.append(_PART)

    def record(self, seat: int, action: Action, before: Play) -> None:
        if not self._replayable or len(self._log) % _CHECKPOINT_EVERY == 0:
            self._checkpoints[len(self._log)] = before
        self._log.append(bytes([seat]) + _fingerprint(action))
        self._replayable = len(action.data) <= _LONGEST_KEPT

    def note_change(self, before: Play, after: Play) -> None:
        """Take in what a message that was no turn has done."""
        same = (before.turn, before.active) == (after.turn, after.active)
        if same and before.position is after.position:
            return
        self._replayable = False
        for id, step in reversed(self.steps.items()):
            if step != self.present or id in self._outdated:
                break
            self._outdated.add(id)

    def answered(self, seat: int, previous: bytes) -> bool:
        """Whether the seat's turn message stands as the reply to that message's step."""
        step = self.steps.get(previous, self.present)
        return step < self.present and self._log[step][0] == seat

    def differs(self, reply: Action) -> bool:
        """Whether a reply to an answered step says something else than the one that stands."""
        step = self.steps[reply.previous]
        replies = {self._log[step][1:], _fingerprint(reply)}
        # A WIN with no data may have been meant as a claim of time, before the turn came round.
        timed = self._checkpoints[self._checkpoint(step)].clock is not None
        return len(replies) == 2 and not (timed and _TYPE_BYTES[Type.WIN] in replies)

    def contradicts(self, seat: int, reply: Action) -> bool:
        """Whether it is another turn than the seat's that stands, and would have been accepted."""
        if not self.answered(seat, reply.previous) or reply.previous in self._outdated:
            return False
        if reply.type not in CLAIMS or not self.differs(reply) or self.is_remark(reply):
            return False
        play = self._before(self.steps[reply.previous])
        try:
            ask_rules(lambda: play.move(seat, b"", reply.data, CLAIMS[reply.type]))
        except Rejection:
            return False
        return True

    def is_remark(self, reply: Action) -> bool:
        """For a reply to an answered step."""
        position = self.position_at(reply.previous)
        return reply.type is Type.TMT and not position.is_move(reply.data)

    def position_at(self, id: bytes) -> Position:
        """In which the reply to that message was made. For a step that is answered."""
        return self._before(self.steps[id]).position

    def _checkpoint(self, step: int) -> int:
        return next(at for at in range(step, -1, -1) if at in self._checkpoints)

    def _before(self, step: int) -> Play:
        first = self._checkpoint(step)
        play = self._checkpoints[first].copy()
        for entry in self._log[first:step]:
            play.move(entry[0], b"", entry[2:], CLAIMS[_TYPES[entry[1]]])
        return play


def _fingerprint(action: Action) -> bytes:
    """The type and the data. Long data gives way to its digest, which no short data can equal."""
    data = action.data
    if len(data) > _LONGEST_KEPT:
        data = sha256(data).digest().ljust(_LONGEST_KEPT + 1)
    return _TYPE_BYTES[action.type] + data


class Penalty(Enum):
    NOTED = auto()
    """The author is flagged, and the play stays as it was."""
    APPLIED = auto()
    """The play goes on as the penalty has left it."""


@dataclass(slots=True)
class Penalties:
    """Every field holds an immutable value. Whatever changes one is an effective action, so that a
    replay comes to the same."""

    conditions: Conditions
    replied_twice: frozenset[int] = frozenset()
    illegal_moves: tuple[int, ...] = ()
    """The seat behind each illegal move that counts toward a forfeit."""
    _repeated: frozenset[int] = frozenset()
    _evidence: tuple[int, ...] = ()
    """The seat behind each EVD that was examined."""

    def examine(self, seat: int, evd: Action, turns: TurnHistory, play: Play) -> None:
        """Apply the seat's EVD to `play`, or raise Rejection."""
        if self._evidence.count(seat) >= MAX_EVIDENCE:
            raise Rejection(Reason.TOO_LARGE, f"a player sends at most {MAX_EVIDENCE} EVDs a game")
        self._evidence += (seat,)
        try:
            accused = accused_by(evd.data, seat, self.conditions.players, turns)
            play.interject(evd.id)
            self._convict(accused, play)
        except Rejection as rejection:
            rejection.effective = True
            raise

    def punish(
        self, seat: int, why: Reason, action: Action, turns: TurnHistory, play: Play
    ) -> Penalty | None:
        """Take note of a rejected action. Raises Rejection if the rules fail."""
        limit = self.conditions.max_illegal_moves
        if action.type not in CLAIMS:
            return None
        if why is Reason.ILLEGAL_MOVE and limit:
            if self.illegal_moves.count(seat) + 1 >= limit:
                ask_rules(lambda: play.forfeit(seat))
            self.illegal_moves += (seat,)
            return Penalty.APPLIED
        if why is not Reason.STALE or not turns.answered(seat, action.previous):
            return None
        is_new = seat not in self.replied_twice
        if self.conditions.edition.two_replies_forfeit:
            if not ask_rules(lambda: turns.contradicts(seat, action)):
                return None
        elif not turns.differs(action):
            # A repeat raises no flag, but counts as effective, as in the first release's proofs.
            if not is_new or seat in self._repeated:
                return None
            self._repeated |= {seat}
            return Penalty.NOTED
        return Penalty.APPLIED if self._convict(seat, play) else Penalty.NOTED if is_new else None

    def _convict(self, seat: int, play: Play) -> bool:
        """Flag the author of two replies, and say whether that has cost them the game."""
        at_stake = not play.over and seat in play.active
        if forfeits := at_stake and self.conditions.edition.two_replies_forfeit:
            ask_rules(lambda: play.forfeit(seat))
        self.replied_twice |= {seat}
        return forfeits


def accused_by(evidence: bytes, sender: int, players: Sequence[bytes], turns: TurnHistory) -> int:
    """The seat that an EVD's data shows to have signed two replies. Raises Rejection.

    A player whose move refers to their own draw offer or remark could take both back, and the move
    would then refer to nothing in the game. So those may be quoted before it.
    """
    return ask_rules(lambda: _accused_by(evidence, sender, players, turns))


def _accused_by(evidence: bytes, sender: int, players: Sequence[bytes], turns: TurnHistory) -> int:
    seat, quoted = _authenticate(evidence, sender, players)
    root = quoted[0].previous
    if not turns.answered(seat, root):
        _refuse("no reply of that player's stands to the position that the quote answers")
    for parent, child in pairwise(quoted):
        is_no_turn = parent.type in _DRAW_OFFER_TYPES or turns.is_remark(
            parent._replace(previous=root)
        )
        if not is_no_turn or child.previous != parent.id:
            _refuse("only the offers and remarks on which a reply hangs may be quoted before it")
    if not turns.contradicts(seat, quoted[-1]._replace(previous=root)):
        _refuse("the quoted message is the reply that stands, or no turn that could have stood")
    return seat


def _authenticate(
    evidence: bytes, sender: int, players: Sequence[bytes]
) -> tuple[int, list[Action]]:
    """The seat that has signed all the quoted transactions, and what they say."""
    try:
        raws = list(islice(split(evidence), MAX_QUOTED + 1))
    except BadTransaction:
        raws = []
    if not 1 <= len(raws) <= MAX_QUOTED:
        _refuse(f"the data is not 1 to {MAX_QUOTED} whole transactions")
    quoted = []
    for envelope in map(open_envelope, raws):
        message = envelope.message if envelope else None
        if not (envelope and isinstance(message, Message) and message.protocol is Protocol.PLAY):
            _refuse("a quoted transaction holds no play message")
        quoted.append((envelope, message))
    spender = signatures.claimed_spender(quoted[-1][0].transaction)
    key = spender[0] if spender else b""
    if key not in players or players.index(key) == sender:
        _refuse("the quoted message is not bound to another player of this game")
    if not all(one.signer([key], message.signed) and one.is_bound(key) for one, message in quoted):
        _refuse("a quoted message is not signed and bound by that player")
    actions = [Action(one.txid, m.previous, m.type, m.data, key, True) for one, m in quoted]
    return players.index(key), actions


def _refuse(detail: str) -> NoReturn:
    raise Rejection(Reason.FALSE_CLAIM, detail)
