"""The host's dealings with wallets: its searches in the lobby, and the seats that come of them."""

import asyncio
import logging
import secrets
from collections.abc import Callable, Coroutine
from hashlib import sha256
from pathlib import Path
from typing import Any

from gateways.host.delegates import Delegates
from gateways.host.desk import Desk, on_disk
from gateways.host.search import Errand, Search
from gateways.host.seat import SeatTable, Ticket
from gateways.host.second import seen_in
from gateways.host.table import Table
from gateways.host.terms import Terms
from wallet.play.view import View

log = logging.getLogger(__name__)


class Agency:
    def __init__(self, folder: Path, delegates: Delegates, desk: Desk, terms: Terms) -> None:
        self.errands = folder / "searches"
        self.delegates = delegates
        self.desk = desk
        self.index = delegates.treasury.index
        self.terms = terms
        self._tickets = folder / "seats"
        self._tasks: set[asyncio.Task[None]] = set()

    def search(
        self, game: str, guest: str, found: Callable[[Table], None], grace: float | None
    ) -> Search:
        search = Search(self, Errand(secrets.token_hex(32), guest, game), found)
        if grace is not None:
            self._start(search.attend(grace))
        return search

    def resume(self) -> list[Table]:
        """A search does not outlive its guest's connection, so those of the last run are ended."""
        tables = [self._attend(ticket) for ticket in Ticket.read_all(self._tickets)]
        for errand in Errand.read_all(self.errands):
            self._start(Search(self, errand, None).attend(0))
        return [table for table in tables if table.ticket.wanted]

    def seat(self, guest: str, view: View, wanted: bool) -> Table | None:
        """None if the table has no seat for the guest, is over, or is attended already."""
        key = self.delegates.key(guest).public
        ticket = Ticket(sha256(view.game.id + key).hexdigest(), guest, view.id, seen_in(view))
        is_open = view.game.play and not view.game.play.over
        if not is_open or view.seat(key) is None or ticket.path(self._tickets).exists():
            return None
        ticket.wanted = wanted
        with on_disk():
            ticket.write(self._tickets)
        log.info("%s game %s", "seating a guest in" if wanted else "declining", view.id)
        return self._attend(ticket)

    def _attend(self, ticket: Ticket) -> SeatTable:
        table = SeatTable(ticket, self._tickets, self.delegates, self.desk)
        self._start(table.attend())
        return table

    def _start(self, work: Coroutine[Any, Any, None]) -> None:
        self._tasks.add(task := asyncio.create_task(work))
        task.add_done_callback(self._tasks.discard)
