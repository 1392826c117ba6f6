"""The one object through which a gateway reaches the chain."""

import asyncio
import json
import secrets
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from typing import Any

from gateways.connections import Limits
from gateways.host.funds import SEAT_BYTES, Budget, GuestKeys
from gateways.host.hosted import Broadcaster, HostedTable, MoveLog
from gateways.host.matchmaker import GuestTerms, Matchmaker, Seek
from gateways.host.table import Table
from gateways.threads import off_loop
from indexer.errors import GameChainError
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
            / treasury.account.network
            / f"{protocol}-{treasury.key.public.hex()[:16]}"
        )
        self._treasury = treasury
        self._lobby_after = lobby_after
        self._keys = keys = GuestKeys(protocol, treasury, self.folder, fee_rate)
        self._budget = Budget(self.folder / "budget.json", budget, fee_rate)
        self.broadcaster = Broadcaster(keys, self.folder / "tables")
        terms = GuestTerms(protocol, move_seconds)
        self._matchmaker = Matchmaker(self.folder, keys, self._budget, terms)

    def key_for(self, guest: str) -> Key:
        return self._keys.key(guest)

    def seek(self, game: str, guest: str, found: Callable[[Table], None]) -> Seek:
        """Look for a wallet that will play the guest, until one is `found` or it is withdrawn."""
        return self._matchmaker.seek(game, guest, found, self._lobby_after)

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
        moves = MoveLog(secrets.token_hex(32), text, list(guests))
        sizes = [len(text), *[SEAT_BYTES] * len(guests)]
        self._budget.require(*sizes)
        self._budget.charge(*sizes)
        moves.write(self.broadcaster.folder)
        return self._table(moves)

    async def can_host(self, seats: int, sizes: Sequence[int]) -> bool:
        """Whether a game whose messages have these sizes could be paid for and sent now."""
        try:
            self._budget.require(*sizes, *[SEAT_BYTES] * seats)
            # A node that is only busy, as with a scan, will take the game later.
            with suppress(TimeoutError):
                await asyncio.wait_for(off_loop(self._probe), _PROBE_SECONDS)
        except (GameChainError, OSError):
            return False
        return not self.broadcaster.unfunded

    def resume(self, unreported: Collection[str] = ()) -> list[Table]:
        """Go on with what an earlier run left unfinished. Returns its open games, and the finished
        ones whose labels are among the `unreported`."""
        tables = [self._table(moves) for moves in MoveLog.read_all(self.broadcaster.folder)]
        tables += self._matchmaker.resume()
        return [table for table in tables if not table.play.over or table.label in unreported]

    def _table(self, moves: MoveLog) -> Table:
        return HostedTable(
            moves, [*map(self.key_for, moves.guests)], self._budget, self.broadcaster
        )

    def _probe(self) -> None:
        self._treasury.account.backend.tip()
        self.index.status()
