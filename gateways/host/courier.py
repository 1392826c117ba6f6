"""Putting scripts on the chain, in a thread of its own.

The chain and the keys' journals say what it has sent, so after a crash at any point it goes on from
the right line.
"""

import logging
import re
import threading
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from gateways.host.delegates import Delegates
from gateways.host.script import Script
from gateways.threads import MISHAPS
from indexer.protocol.envelope import MEMPOOL, open_envelope
from indexer.protocol.messages import Message
from indexer.protocol.transaction import parse
from wallet import Refused, Wallet
from wallet.funds.transactions import message_outputs
from wallet.remote.client import NotIndexed

log = logging.getLogger(__name__)

_RETRY_SECONDS = 1
_REVISIT_SECONDS = 5


@dataclass
class Parcel:
    script: Script
    game_id: bytes | None = None
    sent: int = -1
    """The lines that were out at the last visit."""
    due: float = 0
    problem: str = ""
    unfunded: bool = False


class Courier:
    def __init__(self, delegates: Delegates, folder: Path) -> None:
        self._delegates = delegates
        self._index = delegates.treasury.index
        self._folder = folder
        self._parcels: dict[str, Parcel] = {}
        self._wake, self._stop = threading.Event(), threading.Event()

    def take(self, script: Script) -> Parcel:
        """Called again whenever the script has grown."""
        parcel = self._parcels.setdefault(script.label, Parcel(script))
        self._delegates.hold(script.label, script.guests)
        self._wake.set()
        return parcel

    @property
    def unfunded(self) -> bool:
        """Whether moves wait for the host's own key to be given coins."""
        return any(one.problem and one.unfunded for one in list(self._parcels.values()))

    def run(self) -> None:
        while not self._stop.is_set():
            self._wake.clear()
            for parcel in list(self._parcels.values()):
                grown = parcel.sent < len(parcel.script.lines) and not parcel.problem
                if (grown or time.monotonic() >= parcel.due) and not self._stop.is_set():
                    self._visit(parcel)
            self._wake.wait(_RETRY_SECONDS)

    def stop(self) -> None:
        self._stop.set()
        self._wake.set()

    def _visit(self, parcel: Parcel) -> None:
        try:
            script, closed = parcel.script, parcel.script.closed
            if (
                self._deliver(parcel)
                and closed
                and self._delegates.recall(script.label, script.guests)
            ):
                self._receipts(script).unlink(missing_ok=True)
                script.path(self._folder).unlink()
                del self._parcels[script.label]
            parcel.problem, parcel.due = "", time.monotonic() + _REVISIT_SECONDS
        except MISHAPS as fault:
            if str(fault) != parcel.problem:
                log.warning("a game's moves are waiting: %s", fault)
            parcel.problem, parcel.due = str(fault), time.monotonic() + _RETRY_SECONDS
            parcel.unfunded = isinstance(fault, Refused) and fault.reason == "no-funds"

    def _deliver(self, parcel: Parcel) -> bool:
        """Send what is missing. True if all of it is mined."""
        script = parcel.script
        wallets = [self._delegates.wallet(guest) for guest in script.guests]
        unconfirmed = self._delegates.top_ups()
        for wallet in wallets:
            with wallet.purse.locked():
                unconfirmed += wallet.purse.unconfirmed
        with wallets[0].session() as replay:
            game_id = self._find(wallets[0], script, unconfirmed)
        if game_id is None:
            unconfirmed.append(self._pay(wallets[0], script.stt(wallets[0].key.public)))
            game_id = parse(unconfirmed[-1]).txid
        if parcel.game_id != game_id:
            log.info("hosting game %s", game_id.hex())
        parcel.game_id = game_id
        with suppress(NotIndexed):
            replay.fetch(self._index, f"/v1/games/{game_id.hex()}")
        replay.add(unconfirmed)
        replay.add(self._mined_early(script, {one.envelope.txid for one in replay.messages}))
        # Only the host can send a bound message in this game, so each is one of the script's.
        out = [one for one in replay.messages if one.root == game_id and one.bound]
        parcel.sent, mined = len(out) - 1, all(one.moment.height != MEMPOOL for one in out)
        while parcel.sent < len(script.lines) and not self._stop.is_set():
            seat, message = script.message(parcel.sent, replay.game(game_id).head)
            replay.add([raw := self._pay(wallets[seat], message)])
            with self._receipts(script).open("a") as receipts:
                receipts.write(parse(raw).txid.hex() + "\n")
            parcel.sent, mined = parcel.sent + 1, False
        return mined and parcel.sent >= len(script.lines)

    def _mined_early(self, script: Script, seen: set[bytes]) -> Iterator[bytes]:
        """A line that is mined before its parent has left the journal, and is in no game yet."""
        path = self._receipts(script)
        for txid in re.findall("[0-9a-f]{64}", path.read_text() if path.exists() else ""):
            if bytes.fromhex(txid) not in seen:
                with suppress(NotIndexed):
                    yield bytes.fromhex(self._index.get(f"/v1/messages/{txid}")["transaction"])

    def _receipts(self, script: Script) -> Path:
        return script.path(self._folder).with_suffix(".sent")

    def _find(self, first: Wallet, script: Script, unconfirmed: list[bytes]) -> bytes | None:
        for envelope in map(open_envelope, unconfirmed):
            if envelope and getattr(envelope.message, "label", b"").hex() == script.label:
                return envelope.txid
        key = first.key.public.hex()
        for game in first.index.items("/v1/games", player=key):
            if (game["label_hex"], game["initiator"], game["forgeable"]) == (
                script.label,
                key,
                False,
            ):
                return bytes.fromhex(game["id"])
        return None

    def _pay(self, wallet: Wallet, message: Message) -> bytes:
        def pay() -> bytes:
            with wallet.purse.locked():
                return wallet.purse.pay(message_outputs(message, wallet.key))

        return self._delegates.funded(wallet, pay)
