"""Getting a key's transactions to the node, and keeping each in a journal until it is mined."""

import errno
import json
import logging
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Annotated, NamedTuple

from pydantic import AfterValidator, TypeAdapter

from indexer.errors import GameChainError
from indexer.models import Outpoint
from indexer.node.backend import MISSING_INPUTS, NodeRefusal, outpoint
from indexer.protocol.envelope import open_envelope
from indexer.protocol.transaction import parse
from wallet.funds.backend import ChainBackend
from wallet.funds.files import write_private
from wallet.funds.transactions import bitcoins, outputs_of, spent_by
from wallet.refusals import Refused

log = logging.getLogger(__name__)

_BLOCKS_TO_GIVE_UP = 6
_SAVED = (
    "It counts as sent: it is saved, and your next command sends it (one that pays, or `balance`)"
)


def _whole(raw: str) -> str:
    parse(bytes.fromhex(raw))
    return raw


_Raw = Annotated[str, AfterValidator(_whole)]


@dataclass
class Journal:
    """Coins are only hints: the node has the last word on each, and a scan finds any other."""

    sent: list[_Raw] = field(default_factory=list)
    """Raw transactions in hex, oldest first. Each is written here before it is broadcast."""
    coins: list[Outpoint] = field(default_factory=list)
    """As `txid:vout`."""
    abandoned: list[Outpoint] = field(default_factory=list)
    """Coins that the next transaction must spend, so that it can't be mined beside one that was
    given up."""
    doubts: dict[str, str] = field(default_factory=dict)
    """The txid of each payment whose payer was not told that it went through, by what it pays."""
    fees: dict[str, int] = field(default_factory=dict)
    """What each of `sent` pays, by txid."""
    height: int = 0
    """The node's, when one was last sent. A node below it may lack the coins that they spend."""
    missing: dict[str, int] = field(default_factory=dict)
    """For each of `sent` whose coins the node lacks, the height since which it has."""

    @classmethod
    def read(cls, path: Path) -> "Journal":
        try:
            return _READER.validate_json(path.read_bytes(), strict=True)
        except FileNotFoundError:
            return cls()
        except ValueError:
            raise GameChainError(
                f"{path} is damaged: delete it once your last move is mined. No coin is lost by it"
            ) from None

    def write(self, path: Path) -> None:
        write_private(path, json.dumps(asdict(self)), replace=True)


_READER = TypeAdapter(Journal)


class Purpose(NamedTuple):
    """What to tell the user of a transaction, should anything fail once it is signed."""

    words: str = ""
    """Such as `move e4`."""
    remains: str = ""
    """What is left to do, if this one goes through and no later one does."""
    binds: Callable[[], str] = str
    """How it holds the signer even though the journal lacks it, if it does."""


@dataclass
class Outgoing:
    """A signed transaction."""

    raw: bytes
    fee: int
    purpose: Purpose
    sent: bool = False


class Outbox:
    """It reads the journal when it is made. Only the holder of the key's lock may change it."""

    def __init__(self, backend: ChainBackend, path: Path, script: bytes) -> None:
        self._script = script
        self._backend = backend
        self._path = path
        self.journal = Journal.read(path)
        self.saved = {parse(raw).txid: raw for raw in map(bytes.fromhex, self.journal.sent)}
        """Oldest first."""
        self.stuck: dict[bytes, NodeRefusal] = {}
        """Those that the node does not take. Others may hold them, so their coins stay theirs."""
        self._signed: list[Outgoing] = []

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
        shown = self._backend.in_mempool(self.saved).keys() & self.saved.keys()
        mined, reserved = self._seen_mined(shown), self.reserved
        for txid, raw in self.saved.items():
            if txid in shown or txid in mined:
                continue
            # The child of a refused one would be refused too. Only the last of a chain is worth
            # a try, in case the whole chain is mined.
            if self.parents(txid) & self.stuck.keys() and outpoint(txid, 0) in reserved:
                self.stuck[txid] = NodeRefusal(MISSING_INPUTS, "the node lacks its parent")
                continue
            try:
                if self._backend.send(raw):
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

    def prepare(self, raw: bytes, fee: int, purpose: Purpose | None = None) -> Outgoing:
        """Raises Refused if the user's own node would not take it. It has not left the machine."""
        try:
            if self._backend.is_local:
                self._backend.test(raw)
        except NodeRefusal as refusal:
            raise Refused(refusal.reason, str(refusal)) from None
        return self.track(raw, fee, purpose)

    def track(self, raw: bytes, fee: int, purpose: Purpose | None = None) -> Outgoing:
        """As `prepare`, without asking the node."""
        self._signed.append(outgoing := Outgoing(raw, fee, purpose or Purpose()))
        self.journal.height = max(self.journal.height, self._backend.tip().height)
        return outgoing

    def send(self, outgoing: Outgoing) -> bytes:
        """Save it and broadcast it. Returns the raw transaction."""
        self.save(outgoing)
        try:
            self._backend.send(outgoing.raw)
        except NodeRefusal as refusal:
            self.stuck[parse(outgoing.raw).txid] = refusal
            raise Refused(refusal.reason, str(refusal)) from None
        outgoing.sent = True
        return outgoing.raw

    def save(self, outgoing: Outgoing) -> None:
        """It takes the place of any saved transaction that spends one of its coins."""
        raw, journal, reserved = outgoing.raw, self.journal, self.reserved
        replaced = {reserved[coin] for coin in spent_by(raw) if coin in reserved}
        self._drop(self.with_descendants(replaced))
        txid = parse(raw).txid
        self.saved[txid], journal.fees[txid.hex()] = raw, outgoing.fee
        scripts = enumerate(parse(raw).output_scripts)
        journal.coins += (outpoint(txid, at) for at, script in scripts if script == self._script)
        self.write()

    def adopt(self, raw: bytes) -> None:
        """Save a transaction that the node has just been given."""
        outgoing = self.track(raw, 0)
        outgoing.sent = True
        self.save(outgoing)

    def explain(self, fault: BaseException) -> None:
        """Add to a fault, once, what has been signed and what will become of it. The fault keeps
        its type, on which callers rely."""
        sentences, remains = [], ""
        for txid, signed in {parse(one.raw).txid: one for one in self._signed}.items():
            if signed.sent:
                fate, remains = "It is sent", signed.purpose.remains
            elif self._is_on_disk(signed.raw):
                fate, remains = _SAVED, signed.purpose.remains
            else:
                fate = signed.purpose.binds() or "It was not sent, never will be, and costs nothing"
            if not (signed.sent and txid.hex() in str(fault)):
                words = signed.purpose.words or self._words_for(signed.raw)
                sentences.append(f"You signed the {words} as {txid.hex()}. {fate}")
        self._signed = []
        if not (text := ". ".join(filter(None, [*sentences, remains]))):
            return
        if isinstance(fault, GameChainError):
            fault.args = (f"{str(fault).removesuffix('.')}. {text}",)
        elif isinstance(fault, OSError) and fault.strerror and fault.errno != errno.EPIPE:
            fault.strerror = f"{fault.strerror}. {text}"
        else:
            # Nobody prints the words of a Ctrl-C or of a broken pipe.
            fault.add_note(text)
            log.warning("stopped. %s", text)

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

    def _is_on_disk(self, raw: bytes) -> bool:
        """A write can fail before or after it takes effect, so only the file can tell."""
        with suppress(OSError, GameChainError):
            return raw.hex() in Journal.read(self._path).sent
        return True

    def _words_for(self, raw: bytes) -> str:
        if envelope := open_envelope(raw):
            return f"{envelope.message.type} message"
        *change, last = outputs_of(raw)
        is_fee = not change and last.script == self._script
        return "transaction to yourself" if is_fee else f"payment of {bitcoins(last.value)}"

    def _seen_mined(self, shown: set[bytes]) -> set[bytes]:
        """Of those that the mempool lacks, the ones whose change is confirmed, or is spent by one
        that the node has. It takes one question, however many they are."""

        def with_ancestors(known: set[bytes]) -> set[bytes]:
            for txid in reversed(self.saved):
                if txid in known:
                    known |= self.parents(txid)
            return known

        known = with_ancestors(set(shown))
        # A single one is as quickly sent again.
        if len(changes := [outpoint(txid, 0) for txid in self.saved if txid not in known]) > 1:
            found = self._backend.look_up(self._script, changes)
            known = with_ancestors(known | {one.coin.txid for one in found if one.confirmations})
        return known - shown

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
        height = self._backend.tip().height if missing else 0
        since = {txid: journal.missing.get(txid, max(height, journal.height)) for txid in missing}
        journal.missing = since
        return {bytes.fromhex(txid) for txid in since if height >= since[txid] + _BLOCKS_TO_GIVE_UP}
