"""Where tables pay for their messages and hand them in."""

import logging
import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from gateways.host.budget import Budget
from gateways.host.courier import Courier, Parcel
from gateways.host.script import Line, Script
from wallet import Refused

log = logging.getLogger(__name__)

HOST_FAULTS = "budget", "disk"
"""The reasons for a refusal that are none of the guest's doing."""

# Bounds on a transaction's size: around its data, for each byte of data, and for the top-up and the
# recall of a delegate's coins. The second also carries the message's share of further top-ups.
_MESSAGE_BYTES, _DATA_FACTOR, SEAT_BYTES = 400, 1.2, 800


class Desk:
    """Each method raises Refused."""

    def __init__(self, folder: Path, budget: Budget, courier: Courier, fee_rate: float) -> None:
        self._folder = folder
        self._budget = budget
        self._courier = courier
        self._fee_rate = fee_rate

    def afford(self, *sizes: int) -> None:
        """Require the budget for messages with so many bytes of data."""
        self.require_satoshis(self._fee(sizes))

    def charge(self, *sizes: int) -> None:
        self.charge_satoshis(self._fee(sizes))

    def require_satoshis(self, satoshis: int) -> None:
        self._budget.require(satoshis)

    def charge_satoshis(self, satoshis: int) -> None:
        with on_disk():
            self._budget.charge(satoshis)

    def open(self, script: Script) -> None:
        sizes = [len(script.conditions), *[SEAT_BYTES] * len(script.guests)]
        self.afford(*sizes)
        self.charge(*sizes)
        with on_disk():
            script.write(self._folder)

    def extend(self, script: Script, lines: Sequence[Line], closed: bool) -> None:
        """The courier sees no line before the disk has it."""
        self.charge(*(len(data) // 2 for _, _, data in lines))
        with on_disk():
            replace(script, lines=[*script.lines, *lines], closed=closed).write(self._folder)
        script.lines += lines
        script.closed = closed
        self.post(script)

    def post(self, script: Script) -> Parcel:
        return self._courier.take(script)

    def _fee(self, sizes: Iterable[int]) -> int:
        return math.ceil(self._fee_rate * sum(_MESSAGE_BYTES + _DATA_FACTOR * n for n in sizes))


@contextmanager
def on_disk() -> Iterator[None]:
    try:
        yield
    except OSError as fault:
        log.warning("can't write the gateway's files: %s", fault)
        raise Refused("disk", "the host can't write to its disk") from None
