"""Time controls. All times are median times past, in seconds."""

from collections.abc import Collection, Container
from dataclasses import dataclass
from typing import Self

from indexer.games.rules import BadOptions, integer_option
from indexer.referee.verdict import Moment

MAX_SECONDS = 10**9
SECONDS_KEYS = {"absolute": "seconds-per-player", "fixed": "seconds-per-move"}


@dataclass(frozen=True, slots=True)
class TimeControl:
    type: str
    seconds: int
    first_move: int = 0
    """A limit on each seat's first move, which is a condition of its own. 0 is none."""

    def as_json(self) -> dict[str, str | int]:
        return {"type": self.type, SECONDS_KEYS[self.type]: self.seconds}


def read_time_control(value: object) -> TimeControl | None:
    if value is None:
        return None
    if not isinstance(value, dict) or value.get("type") not in tuple(SECONDS_KEYS):
        raise BadOptions('"time-control" must have the "type" "absolute" or "fixed"')
    seconds = integer_option(value, SECONDS_KEYS[value["type"]], None, 1, MAX_SECONDS)
    return TimeControl(value["type"], seconds)


@dataclass(frozen=True, slots=True)
class Clock:
    control: TimeControl
    banks: tuple[int, ...]
    """What each seat had when its clock last stopped. Negative after an overrun."""
    deadlines: tuple[int | None, ...]
    """For each seat whose clock runs, the last second at which it is still in time."""
    started: int = 0
    """The height at which a clock last started."""
    yet_to_move: frozenset[int] = frozenset()
    """The seats under the limit on the first move. If one is late, the game is aborted."""

    @classmethod
    def start(cls, control: TimeControl, seats: int) -> Self:
        limited = frozenset(range(seats) if control.first_move else ())
        return cls(control, (control.seconds,) * seats, (None,) * seats, 0, limited)

    def run_for(
        self, seats: Collection[int], now: Moment, mover: int | None, charged: Container[int]
    ) -> Self:
        """Run the clocks of `seats` alone. `mover` has just moved, and may be on turn again.
        A clock that stops costs its seat nothing unless that is `charged`."""
        banks, deadlines, started = list(self.banks), list(self.deadlines), self.started
        first = self.control.first_move
        unmoved = self.yet_to_move and self.yet_to_move - {mover}
        for seat, deadline in enumerate(self.deadlines):
            if deadline is not None and (seat == mover or seat not in seats):
                deadlines[seat] = None
                if self.control.type == "absolute" and seat in charged:
                    spare = max(banks[seat] - first, 0) if seat in self.yet_to_move else 0
                    banks[seat] = deadline - now.time + spare
            if seat in seats and deadlines[seat] is None:
                allowed = min(banks[seat], first) if seat in unmoved else banks[seat]
                deadlines[seat], started = now.time + allowed, now.block
        return type(self)(self.control, tuple(banks), tuple(deadlines), started, unmoved)

    def late(self, now: int) -> list[int]:
        return [seat for seat, due in enumerate(self.deadlines) if due is not None and now > due]
