"""Getting a key's transactions to the node, and keeping each until it is mined."""

import logging
from collections.abc import Callable, Iterable
from pathlib import Path

from indexer.errors import GameChainError
from indexer.node.refusals import MISSING_INPUTS, NodeRefusal
from indexer.node.teller import outpoint
from indexer.protocol.transaction import parse
from wallet.funds.bank import Bank
from wallet.funds.journal import Journal
from wallet.funds.transactions import spent_by
from wallet.refusals import Refused

log = logging.getLogger(__name__)

_BLOCKS_TO_GIVE_UP = 6


class Outbox:
    """It reads the journal when it is made. Only the holder of the key's lock may change it."""

    def __init__(self, bank: Bank, path: Path) -> None:
        self._bank = bank
        self._path = path
        self.journal = Journal.read(path)
        self.saved = {parse(raw).txid: raw for raw in map(bytes.fromhex, self.journal.sent)}
        """Oldest first."""
        self.stuck: dict[bytes, NodeRefusal] = {}
        """Those that the node does not take. Others may hold them, so their coins stay theirs."""
        self.leaving: Callable[[bytes], None] = lambda raw: None
        """Called with each new transaction before anyone else can have it."""

    @property
    def reserved(self) -> dict[str, bytes]:
        """The saved transaction that spends each coin."""
        return {coin: txid for txid, raw in self.saved.items() for coin in spent_by(raw)}

    def find(self, prefix: str) -> bytes:
        found = [txid for txid in self.saved if txid.hex().startswith(prefix.strip().lower())]
        if len(found) != 1:
            raise GameChainError(f"{prefix} is not the id of one unmined transaction of yours")
        return found[0]

    def parents(self, txid: bytes) -> set[bytes]:
        return {bytes.fromhex(coin[:64]) for coin in spent_by(self.saved[txid])} & self.saved.keys()

    def recover(self) -> None:
        """Send again, unchanged, what the node has lost or never got. Forget what is mined."""
        shown, mined = self._bank.in_mempool(self.saved), set[bytes]()
        for txid, raw in self.saved.items():
            try:
                if txid in shown:
                    continue
                if self._bank.send(raw):
                    log.warning("sent %s, which the node did not have", txid.hex())
                else:
                    mined.add(txid)
            except NodeRefusal as refusal:
                self.stuck[txid] = refusal
        # A node says "missing" of one whose change is spent too. Its child tells the difference.
        for txid in reversed(self.saved):
            if txid in mined or txid not in self.stuck:
                mined |= {one for one in self.parents(txid) if txid in mined or one in self.stuck}
        before = dict(self.journal.missing)
        if (done := mined | self._given_up(mined)) or before != self.journal.missing:
            self.forget(done)

    def send(self, raw: bytes, fee: int) -> bytes:
        """It takes the place of any saved transaction that spends one of its coins."""
        txid, local = parse(raw).txid, self._bank.is_local
        try:
            if local:
                self._bank.test(raw)
        except NodeRefusal as refusal:
            raise Refused(refusal.reason, str(refusal)) from None
        self.save(raw, fee)
        kept = f"Transaction {txid.hex()} is saved, and your next command sends it"
        try:
            self._bank.send(raw)
        except NodeRefusal as refusal:
            self.stuck[txid] = refusal
            raise Refused(refusal.reason, f"{refusal}. {kept}: it counts as sent") from None
        except GameChainError as fault:
            fault.args = (f"{fault}. {kept}",)
            raise
        return raw

    def save(self, raw: bytes, fee: int) -> None:
        txid, journal, reserved = parse(raw).txid, self.journal, self.reserved
        journal.height = max(journal.height, self._bank.tip().height)
        self.leaving(raw)
        replaced = {reserved[coin] for coin in spent_by(raw) if coin in reserved}
        self._drop(self.with_descendants(replaced))
        self.saved[txid], journal.fees[txid.hex()] = raw, fee
        journal.coins.append(outpoint(txid, 0))
        self.write()

    def with_descendants(self, txids: Iterable[bytes]) -> set[bytes]:
        found = set(txids)
        for txid in self.saved:
            if self.parents(txid) & found:
                found.add(txid)
        return found

    def forget(self, txids: Iterable[bytes]) -> None:
        self._drop(txids)
        self.write()

    def write(self) -> None:
        self.journal.sent = [raw.hex() for raw in self.saved.values()]
        self.journal.write(self._path)

    def _drop(self, txids: Iterable[bytes]) -> None:
        for txid in txids:
            del self.saved[txid]
            self.stuck.pop(txid, None)
            self.journal.fees.pop(txid.hex(), None)
            self.journal.missing.pop(txid.hex(), None)

    def _given_up(self, mined: set[bytes]) -> set[bytes]:
        """Those whose coins a node that is not behind has lacked for some blocks: they, or rivals
        such as the same under a rewritten txid, are mined."""
        journal, unmined = self.journal, self.stuck.keys() - mined
        missing = [
            txid.hex()
            for txid in unmined
            if self.stuck[txid].reason == MISSING_INPUTS
            and all(one.hex() in journal.missing for one in self.parents(txid) & unmined)
        ]
        height = self._bank.tip().height if missing else 0
        since = {txid: journal.missing.get(txid, max(height, journal.height)) for txid in missing}
        journal.missing = since
        return {bytes.fromhex(txid) for txid in since if height >= since[txid] + _BLOCKS_TO_GIVE_UP}
