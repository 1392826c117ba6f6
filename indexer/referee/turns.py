"""The turns of a game so far, kept so that a second reply to any of them can be judged."""

from dataclasses import dataclass, field
from hashlib import sha256
from typing import Self

from indexer.games.rules import Position
from indexer.protocol.messages import Type
from indexer.referee.play import CLAIMS, Play, ask_rules
from indexer.referee.verdict import Action, Rejection

_TYPES = tuple(CLAIMS)
_TYPE_MARKS = {type: bytes([number]) for number, type in enumerate(_TYPES)}
_PART = b"\xff"
_CHECKPOINT_EVERY = 32
_CHECKPOINT_WEIGHT = 12
_LONGEST_KEPT = 80


@dataclass(slots=True)
class Turns:
    """An STT, an STC and every turn message end one step and begin the next.

    An old position is replayed from the checkpoint before it, so a long game needs little memory
    and a second reply little time.
    """

    steps: dict[bytes, int] = field(default_factory=dict)
    """The step to which each accepted message belongs."""
    _log: list[bytes] = field(default_factory=list)
    """What ended each step: a seat, then the `_mark` of its message."""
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
        self._log.append(bytes([seat]) + _mark(action))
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
        marks = {self._log[step][1:], _mark(reply)}
        # A WIN with no data may have been meant as a claim of time, before the turn came round.
        timed = self._checkpoints[self._checkpoint(step)].clock is not None
        return len(marks) == 2 and not (timed and _TYPE_MARKS[Type.WIN] in marks)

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


def _mark(action: Action) -> bytes:
    """The type and the data. Long data gives way to its digest, which no short data can equal."""
    data = action.data
    if len(data) > _LONGEST_KEPT:
        data = sha256(data).digest().ljust(_LONGEST_KEPT + 1)
    return _TYPE_MARKS[action.type] + data
