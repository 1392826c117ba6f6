"""The keys that the host holds for its guests, and the coins that it lends them."""

import hmac
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TypeVar

from wallet import Fees, Key, Refused, Wallet
from wallet.funds.transactions import DUST, Output

T = TypeVar("T")

TOP_UP_BYTES = 20_000
"""How many bytes' fees a delegate is given at a time."""

_MOST_TOP_UPS = 4
"""For one message: enough for the largest evidence."""


class Delegates:
    def __init__(self, protocol: str, treasury: Wallet, folder: Path, fee_rate: float) -> None:
        self.treasury = treasury
        self.top_up = int(TOP_UP_BYTES * fee_rate) + DUST
        self._protocol = protocol
        self._folder = folder
        self._fees = Fees(fee_rate, max(Fees.cap, _MOST_TOP_UPS * self.top_up))
        self._needed: dict[str, set[str]] = {}

    def key(self, guest: str) -> Key:
        """Derived from the host's own key, so that one backup covers every delegate."""
        name = f"{self._protocol} {guest}".encode()
        return Key.from_secret(hmac.digest(self.treasury.key.secret.secret, name, "sha256"))

    def wallet(self, guest: str, fees: Fees | None = None) -> Wallet:
        node, index = self.treasury.node, self.treasury.index
        return Wallet(self.key(guest), node, index, self._folder, fees or self._fees)

    def funded(self, wallet: Wallet, spend: Callable[[], T]) -> T:
        """The delegate pays for its own message, which is what binds it."""
        self._expect(wallet, self.top_ups())
        for _ in range(_MOST_TOP_UPS):
            try:
                return spend()
            except Refused as refusal:
                if refusal.reason != "no-funds":
                    raise
            with self.treasury.purse.locked():
                top_up = self.treasury.purse.pay([Output(self.top_up, wallet.key.script)])
            self._expect(wallet, [top_up])
        return spend()

    def top_ups(self) -> list[bytes]:
        with self.treasury.purse.locked():
            return self.treasury.purse.unconfirmed

    def hold(self, label: str, guests: Iterable[str]) -> None:
        """The table or search with that label needs these guests' coins."""
        self._needed[label] = set(guests)

    def recall(self, label: str, guests: Iterable[str]) -> bool:
        """Bring back the coins that nothing else needs. True once that is mined too."""
        self._needed.pop(label, None)
        done = True
        for guest in set(guests).difference(*list(self._needed.values())):
            purse, top_ups = self.wallet(guest).purse, self.top_ups()
            with purse.locked():
                purse.expect(top_ups)
                done &= purse.empty_into(self.treasury.key.script)
        return done

    def _expect(self, wallet: Wallet, top_ups: list[bytes]) -> None:
        if own := [raw for raw in top_ups if wallet.key.script in raw]:
            with wallet.purse.locked():
                wallet.purse.expect(own)
                wallet.purse.outbox.write()
