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

    @classmethod
    def start(cls, control: TimeControl, seats: int) -> Self:
        return cls(control, (control.seconds,) * seats, (None,) * seats)

    def run_for(
        self, seats: Collection[int], now: Moment, mover: int | None, charged: Container[int]
    ) -> Self:
        """Run the clocks of `seats` alone. `mover` has just moved, and may be on turn again.
        A clock that stops costs its seat nothing unless that is `charged`."""
        banks, deadlines, started = list(self.banks), list(self.deadlines), self.started
        for seat, deadline in enumerate(self.deadlines):
            if deadline is not None and (seat == mover or seat not in seats):
                deadlines[seat] = None
                if self.control.type == "absolute" and seat in charged:
                    banks[seat] = deadline - now.time
            if seat in seats and deadlines[seat] is None:
                deadlines[seat], started = now.time + banks[seat], now.block
        return type(self)(self.control, tuple(banks), tuple(deadlines), started)

    def late(self, now: int) -> list[int]:
        return [seat for seat, due in enumerate(self.deadlines) if due is not None and now > due]
