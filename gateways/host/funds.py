"""The host's money: its budget for a day, and the keys that it holds and funds for its guests."""

import hmac
import json
import math
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime
from pathlib import Path

from pydantic import TypeAdapter

from gateways.host.store import refusing_disk_errors
from indexer.errors import GameChainError
from wallet import Fees, Key, Refused, Wallet
from wallet.funds.files import write_private
from wallet.funds.transactions import DUST, Output

HOST_FAULTS = "budget", "disk"
"""The reasons for a refusal that are none of the guest's doing."""

_MESSAGE_BYTES = 400
"""A bound on a transaction's size without its data."""
_DATA_FACTOR = 1.2
"""Bytes for each byte of data, with the message's share of further top-ups."""
SEAT_BYTES = 800
"""For funding a guest's key, and for sweeping it afterwards."""
_TOP_UP_BYTES = 20_000
"""How many bytes' fees a guest's key is given at a time."""
_MOST_TOP_UPS = 4
"""For one message: enough for the largest evidence."""


class Budget:
    """What the host may spend in a day. Each method raises Refused.

    A fee is counted when its move is taken, so that every move taken can be paid for.
    """

    def __init__(self, path: Path, satoshis_a_day: int, fee_rate: float) -> None:
        self._path = path
        self._limit = satoshis_a_day
        self._fee_rate = fee_rate
        try:
            self._spent = TypeAdapter(dict[str, int]).validate_json(path.read_bytes())
        except FileNotFoundError:
            self._spent = {}
        except ValueError:
            raise GameChainError(f"{path} is damaged: delete it, which resets the day") from None

    def allows(self, *sizes: int, satoshis: int = 0) -> bool:
        """Whether there is enough for messages with so many bytes of data, and for the satoshis."""
        return self._with(sizes, satoshis) <= self._limit

    def require(self, *sizes: int) -> None:
        if not self.allows(*sizes):
            raise Refused("budget", "the host has spent its budget for today")

    def charge(self, *sizes: int, satoshis: int = 0) -> None:
        spent = {_today(): self._with(sizes, satoshis)}
        with refusing_disk_errors():
            write_private(self._path, json.dumps(spent), replace=True)
        self._spent = spent

    def _with(self, sizes: Iterable[int], satoshis: int) -> int:
        fees = math.ceil(self._fee_rate * sum(_MESSAGE_BYTES + _DATA_FACTOR * n for n in sizes))
        return self._spent.get(_today(), 0) + fees + satoshis


class GuestKeys:
    """A guest's key pays for its own messages, which is what binds them. The treasury lends it the
    coins, and takes back what is left."""

    def __init__(self, protocol: str, treasury: Wallet, folder: Path, fee_rate: float) -> None:
        self.treasury = treasury
        self.top_up = int(_TOP_UP_BYTES * fee_rate) + DUST
        self._protocol = protocol
        self.folder = folder
        self._fees = Fees(fee_rate, max(Fees.cap, _MOST_TOP_UPS * self.top_up))
        self._needed: dict[str, set[str]] = {}

    def key(self, guest: str) -> Key:
        """Derived from the host's own key, so that one backup covers every guest."""
        name = f"{self._protocol} {guest}".encode()
        return Key.from_secret(hmac.digest(self.treasury.key.secret.secret, name, "sha256"))

    def wallet(self, guest: str, fees: Fees | None = None) -> Wallet:
        key, node, index = self.key(guest), self.treasury.node, self.treasury.index

        def top_ups() -> Iterator[list[bytes]]:
            yield self.unmined_top_ups()
            for _ in range(_MOST_TOP_UPS):
                with self.treasury.account.locked():
                    top_up = self.treasury.account.pay([Output(self.top_up, key.script)])
                yield [top_up]

        return Wallet(key, node, index, self.folder, fees or self._fees, sponsor=top_ups)

    def unmined_top_ups(self) -> list[bytes]:
        with self.treasury.account.locked():
            return self.treasury.account.unconfirmed

    def hold(self, label: str, guests: Iterable[str]) -> None:
        """The table or seek with that label needs these guests' coins."""
        self._needed[label] = set(guests)

    def sweep(self, label: str, guests: Iterable[str]) -> bool:
        """Return to the treasury the coins that nothing else holds. True once that is mined."""
        self._needed.pop(label, None)
        done = True
        for guest in set(guests).difference(*list(self._needed.values())):
            account, top_ups = self.wallet(guest).account, self.unmined_top_ups()
            with account.locked():
                account.expect(top_ups)
                done &= account.empty_into(self.treasury.key.script)
        return done


def _today() -> str:
    return datetime.now(UTC).date().isoformat()
