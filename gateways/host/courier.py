"""Putting scripts on the chain, in a thread of its own.

The chain and the keys' journals say what it has sent, so after a crash at any point it goes on from
the right line.
"""

import logging
import re
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from gateways.host.script import Script
from gateways.threads import MISHAPS
from indexer.protocol.envelope import MEMPOOL, open_envelope
from indexer.protocol.messages import Message
from indexer.protocol.transaction import parse
from wallet import Refused, Wallet
from wallet.funds.transactions import DUST, Output, message_outputs
from wallet.remote.client import NotIndexed

log = logging.getLogger(__name__)

TOP_UP_BYTES = 20_000
"""How many bytes' fees a delegate is given at a time."""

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
    def __init__(
        self, treasury: Wallet, delegate: Callable[[str], Wallet], folder: Path, fee_rate: float
    ) -> None:
        self._treasury = treasury
        self._delegate = delegate
        self._folder = folder
        self._top_up = int(TOP_UP_BYTES * fee_rate) + DUST
        self._parcels: dict[str, Parcel] = {}
        self._wake, self._stop = threading.Event(), threading.Event()

    def take(self, script: Script) -> Parcel:
        """Called again whenever the script has grown."""
        parcel = self._parcels.setdefault(script.label, Parcel(script))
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
            closed = parcel.script.closed
            if self._deliver(parcel) and closed and self._recall_coins(parcel.script):
                self._receipts(parcel.script).unlink(missing_ok=True)
                parcel.script.path(self._folder).unlink()
                del self._parcels[parcel.script.label]
            parcel.problem, parcel.due = "", time.monotonic() + _REVISIT_SECONDS
        except MISHAPS as fault:
            if str(fault) != parcel.problem:
                log.warning("a game's moves are waiting: %s", fault)
            parcel.problem, parcel.due = str(fault), time.monotonic() + _RETRY_SECONDS
            parcel.unfunded = isinstance(fault, Refused) and fault.reason == "no-funds"

    def _deliver(self, parcel: Parcel) -> bool:
        """Send what is missing. True if all of it is mined."""
        script = parcel.script
        wallets = [self._delegate(guest) for guest in script.guests]
        unconfirmed = self._top_ups()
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
            replay.fetch(self._treasury.index, f"/v1/games/{game_id.hex()}")
        replay.add(unconfirmed)
        replay.add(self._mined_early(script, {one.envelope.txid for one in replay.verdicts}))
        # Only the host can send a bound message in this game, so each is one of the script's.
        out = [one for one in replay.verdicts if one.root == game_id and one.bound]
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
                    yield bytes.fromhex(
                        self._treasury.index.get(f"/v1/messages/{txid}")["transaction"]
                    )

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
        """The delegate pays for its own message, which is what binds it."""
        outputs = message_outputs(message, wallet.key)
        with wallet.purse.locked():
            wallet.purse.expect(self._top_ups())
            try:
                return wallet.purse.pay(outputs)
            except Refused as refusal:
                if refusal.reason != "no-funds":
                    raise
            with self._treasury.purse.locked():
                top_up = self._treasury.purse.pay([Output(self._top_up, wallet.key.script)])
            wallet.purse.expect([top_up])
            return wallet.purse.pay(outputs)

    def _top_ups(self) -> list[bytes]:
        with self._treasury.purse.locked():
            return self._treasury.purse.unconfirmed

    def _recall_coins(self, script: Script) -> bool:
        """Bring back what the delegates have left. True once that is mined too."""
        others = (one.script for one in list(self._parcels.values()) if one.script is not script)
        still_playing = {guest for other in others for guest in other.guests}
        done = True
        for guest in set(script.guests) - still_playing:
            purse = self._delegate(guest).purse
            with purse.locked():
                purse.expect(self._top_ups())
                done &= purse.empty_into(self._treasury.key.script)
        return done
