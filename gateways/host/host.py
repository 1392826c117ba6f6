"""What a gateway asks of the chain's side."""

import asyncio
import json
import secrets
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from typing import Any

from gateways.host.agency import Agency
from gateways.host.budget import Budget
from gateways.host.courier import Courier
from gateways.host.delegates import Delegates
from gateways.host.desk import SEAT_BYTES, Desk
from gateways.host.hosted import HostedTable
from gateways.host.script import Script
from gateways.host.search import Search
from gateways.host.table import Table
from gateways.host.terms import Terms
from gateways.link import Limits
from gateways.threads import MISHAPS, off_loop
from indexer.games import editions
from indexer.referee.conditions import Auth
from wallet import Key, Wallet

_PROBE_SECONDS = 3


class Host:
    def __init__(
        self,
        protocol: str,
        treasury: Wallet,
        budget: int,
        fee_rate: float,
        move_seconds: float = Limits.idle_seconds,
        lobby_after: float | None = None,
    ) -> None:
        """A guest who has waited `lobby_after` seconds is taken to the lobby. With None, never."""
        self.protocol = protocol
        self.index = treasury.index
        self.folder = (
            treasury.folder
            / treasury.purse.network
            / f"{protocol}-{treasury.key.public.hex()[:16]}"
        )
        self._treasury = treasury
        self._lobby_after = lobby_after
        self._scripts = self.folder / "tables"
        self._delegates = delegates = Delegates(protocol, treasury, self.folder, fee_rate)
        self.courier = Courier(delegates, self._scripts)
        spending = Budget(self.folder / "budget.json", budget)
        self._desk = Desk(self._scripts, spending, self.courier, fee_rate)
        self._agency = Agency(self.folder, delegates, self._desk, Terms(protocol, move_seconds))

    def key_for(self, guest: str) -> Key:
        return self._delegates.key(guest)

    def search(self, game: str, guest: str, found: Callable[[Table], None]) -> Search:
        """Look for a wallet that will play the guest, until one is `found` or it is withdrawn."""
        return self._agency.search(game, guest, found, self._lobby_after)

    def open_table(
        self, game: str, guests: Sequence[str], names: Sequence[str], options: Mapping[str, Any]
    ) -> Table:
        """`guests` are the gateway's own ids in turn order, and never go on the chain. `names` do.
        Raises Refused."""
        keys = [self.key_for(guest) for guest in guests]
        conditions = {
            "game": game,
            "players": [
                {"key": k.public.hex(), "name": n} for k, n in zip(keys, names, strict=True)
            ],
            "auth": Auth.TRANSACTION,
            "ranked": False,
            editions.KEY: editions.LATEST.number,
            "host-holds-keys": True,
            "host": {"key": self._treasury.key.public.hex(), "protocol": self.protocol},
            **options,
        }
        text = json.dumps(conditions, separators=(",", ":"))
        script = Script(secrets.token_hex(32), text, list(guests))
        self._desk.open(script)
        return HostedTable(script, keys, self._desk)

    async def can_host(self, seats: int, sizes: Sequence[int]) -> bool:
        """Whether a game whose messages have these sizes could be paid for and sent now."""
        try:
            self._desk.afford(*sizes, *[SEAT_BYTES] * seats)
            # A node that is only busy, as with a scan, will take the game later.
            with suppress(TimeoutError):
                await asyncio.wait_for(off_loop(self._probe), _PROBE_SECONDS)
        except MISHAPS:
            return False
        return not self.courier.unfunded

    def resume(self, untold: Collection[str] = ()) -> list[Table]:
        """Send on what an earlier run left unsent. Returns its games that are still open, and
        those with the labels of games whose end is `untold`."""
        tables: list[Table] = [
            HostedTable(one, [*map(self.key_for, one.guests)], self._desk)
            for one in Script.read_all(self._scripts)
        ]
        tables += self._agency.resume()
        return [table for table in tables if not table.play.over or table.label in untold]

    def _probe(self) -> None:
        self._treasury.purse.bank.tip()
        self.index.status()
