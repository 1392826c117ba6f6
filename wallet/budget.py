"""What a seat has paid in one game, and what is left for the wallet to spend there by itself."""

from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from wallet.funds.files import append_private
from wallet.refusals import Refused
from wallet.signing_log import game_file, read_lines


class Payment(NamedTuple):
    fee: int
    height: int
    """Of the tip when it was made."""
    automatic: bool
    purpose: str
    """One word, which is the same for an answer and for any other in its place."""


class GameBudget:
    """Each payment is written down before it is made, so the limit holds across restarts."""

    def __init__(self, folder: Path, game_id: bytes, key: bytes, limit: int) -> None:
        self._path = game_file(folder, game_id, f"{key.hex()}.fees")
        self._limit = limit
        self._payments: dict[str, Payment] = {}
        for line in read_lines(self._path):
            # A line that a crash has torn is of a payment that was never made.
            with suppress(ValueError):
                name, purpose, fee, height, who = line.split(" ")
                automatic = ("player", "wallet").index(who) == 1
                self._payments[name] = Payment(int(fee), int(height), automatic, purpose)

    @property
    def left(self) -> int:
        return max(
            self._limit - sum(one.fee for one in self._payments.values() if one.automatic), 0
        )

    @property
    def last_height(self) -> int | None:
        return max((one.height for one in self._payments.values()), default=None)

    def has_paid_for(self, purpose: str) -> bool:
        return any(one.purpose == purpose for one in self._payments.values())

    def record(self, name: str, payment: Payment) -> None:
        """It takes the place of an earlier one of that name."""
        fee, height, automatic, purpose = payment
        who = "wallet" if automatic else "player"
        append_private(self._path, [f"{name} {purpose} {fee} {height} {who}"])
        self._payments[name] = payment

    def exhausted(self) -> Refused:
        return Refused(
            "budget",
            f"only {self.left:,} satoshis are left of this game's budget of {self._limit:,}: "
            "raise --budget, or answer by hand",
        )
