"""Paying from one key, so that neither a crash nor a second process pays twice."""

import copy
import logging
import math
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple, Self

from filelock import FileLock

from indexer.node.backend import (
    MATURITY,
    MISSING_INPUTS,
    Coin,
    FeeRates,
    NodeBackend,
    Utxo,
    outpoint,
)
from indexer.node.rpc import Node
from indexer.protocol.transaction import OP_RETURN, parse
from indexer.text import counted
from wallet.funds.backend import ChainBackend
from wallet.funds.keys import Key
from wallet.funds.outbox import Outbox, Outgoing, Purpose
from wallet.funds.transactions import (
    DUST,
    MOVE_BYTES,
    Output,
    payload_of,
    select_coins,
    size_at_most,
    spend,
    spent_by,
)
from wallet.refusals import Refused

log = logging.getLogger(__name__)

DEFAULT_MAX_FEE = 100_000
DEFAULT_BUDGET = 1_000_000
NO_ESTIMATE = "the node has no fee estimate, so the wallet pays its minimum: --fee-rate pays more"

_CHAIN_BYTES = 25 * MOVE_BYTES
"""Of as many unmined moves as nodes let one coin carry."""
_LONG_CHAIN = 20
"""Unconfirmed ancestors, from which on it is worth a scan for fresh coins."""
_MOST_INPUTS = 600
"""Which keeps a transaction under the nodes' 100 kB."""

Sponsor = Callable[[], Iterable[list[bytes]]]
"""Called when the coins have run out. Gives transactions that pay the key, until it has enough."""


@dataclass(frozen=True)
class Fees:
    rate: float | None = None
    """Satoshis a byte. By default the node's estimate, and at least its minimum."""
    cap: int = DEFAULT_MAX_FEE
    """The most satoshis that one transaction may pay."""
    budget: int = DEFAULT_BUDGET
    """The most satoshis that the wallet spends by itself in one game."""


class Balance(NamedTuple):
    """In satoshis. Others' payments count once they are mined."""

    confirmed: int
    unconfirmed: int
    immature: int
    coins: int


class Account:
    """Whatever pays must be called inside `locked`."""

    outbox: Outbox

    def __init__(
        self,
        backend: Node | ChainBackend,
        key: Key,
        folder: Path,
        fees: Fees | None = None,
        sponsor: Sponsor = tuple,
    ) -> None:
        self.backend = NodeBackend(backend) if isinstance(backend, Node) else backend
        self.key = key
        self.fees = fees or Fees()
        self.before_paying: Callable[[], None] = lambda: None
        """Called when a transaction has passed every check, and is about to be sent."""
        self._sponsor = sponsor
        self._urgent = False
        self._warnings: set[str] = set()
        self._folder = folder
        self._scanned: list[str] = []
        self._found: list[Utxo] = []

    @cached_property
    def network(self) -> str:
        return self.backend.tip().network

    @property
    def unconfirmed(self) -> list[bytes]:
        """The key's raw transactions that the node has taken, oldest first."""
        return [raw for txid, raw in self.outbox.saved.items() if txid not in self.outbox.stuck]

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Keep every other process and thread off the key, and finish what an earlier one left."""
        self.journal_path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        with FileLock(self.journal_path.with_suffix(".lock"), mode=0o600):
            self.outbox = Outbox(self.backend, self.journal_path, self.key.script)
            self.outbox.recover()
            try:
                yield
            except BaseException as fault:
                self.explain(fault)
                raise

    def explain(self, fault: BaseException) -> None:
        """Add to a fault what was signed under the last lock, and what will become of it."""
        if hasattr(self, "outbox"):
            self.outbox.explain(fault)

    def balance(self) -> Balance:
        with self.locked():
            utxos = self.utxos(scan=True)
            self.outbox.write()
        return Balance(
            confirmed=sum(one.coin.value for one in utxos if one.mature and not one.ancestors),
            unconfirmed=sum(one.coin.value for one in utxos if one.ancestors),
            immature=sum(one.coin.value for one in utxos if not one.mature),
            coins=len(utxos),
        )

    def paying(self, fees: Fees, urgent: bool) -> Self:
        """The account with other fees, for as long as the lock is held."""
        twin = copy.copy(self)
        twin.fees, twin._urgent = fees, urgent
        return twin

    def rate(self) -> float:
        return self._rate_of(self.quote())

    def quote(self) -> FeeRates:
        """The rates that a move would pay now."""
        if (rate := self.fees.rate) is None:
            return self.backend.fee_rates()
        return FeeRates(rate, rate, estimated=True)

    def incoming(self) -> int:
        """The satoshis of others' payments to the key that are not mined yet."""
        found = self.backend.incoming(self.key.script)
        counted = {*self.outbox.saved, *(one.coin.txid for one in self._found)}
        return sum(value for txid, value in found.items() if txid not in counted)

    def pay(self, outputs: Sequence[Output]) -> bytes:
        """Broadcast a transaction with these outputs, and return it."""
        return self.outbox.send(self.prepare(outputs))

    def prepare(
        self, outputs: Sequence[Output], purpose: Purpose | None = None, splits: bool = False
    ) -> Outgoing:
        """A signed transaction with these outputs, for the outbox to send. With `splits`, a key's
        only coin comes back as several."""
        rates = self.quote()
        rate, released = self._rate_of(rates), self._coins_of_earlier_try(outputs)

        def fee_for(inputs: int, outputs: Sequence[Output] = outputs) -> int:
            return math.ceil(rate * size_at_most(inputs, outputs))

        chosen, fee = self.choose(sum(output.value for output in outputs), fee_for, released)
        if splits:
            split = [*outputs, *self._spare_coins(chosen, fee, rate)]
            if fee_for(len(chosen), split) <= self.fees.cap:
                outputs, fee = split, fee_for(len(chosen), split)
        outgoing = self.outbox.prepare(spend(self.key, chosen, outputs, fee), fee, purpose)
        self.before_paying()
        self._warn_without_estimate(rates)
        return outgoing

    def prepare_sweep(self, script: bytes) -> Outgoing:
        """A transaction that pays the script every coin, or the largest that fit."""
        held = [one.coin for one in self.utxos(scan=True) if one.mature]
        held.sort(key=lambda coin: -coin.value)
        return self.prepare_payout(held[:_MOST_INPUTS], script)

    def prepare_payout(self, held: Sequence[Coin], script: bytes) -> Outgoing:
        """A transaction that pays the script these coins, less its fee."""
        fee = math.ceil(self.rate() * (size_at_most(max(len(held), 1), []) + len(script) - 25))
        if sum(coin.value for coin in held) < fee + DUST:
            raise self.no_funds(f"this needs {fee + DUST:,} satoshis")
        self._require_within_cap(fee)
        return self.outbox.prepare(spend(self.key, held, [], fee, script), fee)

    def expect(self, raws: Iterable[bytes]) -> None:
        """Take note of what these transactions pay the key, which a scan finds only once mined."""
        for transaction in map(parse, raws):
            scripts = enumerate(transaction.output_scripts)
            paid = (vout for vout, script in scripts if script == self.key.script)
            self.outbox.journal.coins += (outpoint(transaction.txid, vout) for vout in paid)

    def empty_into(self, script: bytes) -> bool:
        """Send every coin to the script. True once nothing is left to send or to be mined."""
        try:
            self.outbox.send(self.prepare_sweep(script))
        except Refused as refusal:
            if refusal.reason != "no-funds":
                raise
        if not self.outbox.saved:
            self.journal_path.unlink(missing_ok=True)
        return not self.outbox.saved

    def choose(
        self, amount: int, fee_for: Callable[[int], int], required: Collection[str] = ()
    ) -> tuple[list[Coin], int]:
        """Coins for the amount, some change, and the fee for so many inputs. Also that fee."""

        def pick(scan: bool) -> list[Utxo] | None:
            utxos = self.utxos(scan, required)
            first = [*required, *self.outbox.journal.abandoned]
            return select_coins(utxos, first, lambda n: amount + fee_for(n) + DUST)

        chosen = pick(scan=False)
        if chosen is None or max(one.ancestors for one in chosen) >= _LONG_CHAIN:
            chosen = pick(scan=True)
        if chosen is None:
            self._require_within_cap(fee_for(1))
            for raws in self._sponsor():
                self.expect(raws)
                self.outbox.write()
                if chosen := pick(scan=False):
                    break
        fee = fee_for(len(chosen) if chosen else 1)
        self._require_within_cap(fee)
        if chosen is None:
            raise self.no_funds(f"this needs {amount + fee + DUST:,} satoshis with fee and change")
        return [one.coin for one in chosen], fee

    def utxos(self, scan: bool, released: Collection[str] = ()) -> list[Utxo]:
        """The coins that no saved transaction spends, and those that are `released`."""
        journal, script, reserved = self.outbox.journal, self.key.script, self.outbox.reserved
        changes = [outpoint(txid, 0) for txid in self.outbox.saved]
        changes = [coin for coin in changes if coin not in reserved]
        self._scanned = self.backend.scan(script) if scan else []
        known = [*journal.coins, *journal.abandoned, *changes, *released, *self._scanned]
        self._found = found = self.backend.look_up(script, dict.fromkeys(known))
        journal.coins = [one.outpoint for one in found]
        journal.abandoned = [coin for coin in journal.abandoned if coin in journal.coins]
        return [one for one in found if one.outpoint not in reserved or one.outpoint in released]

    def no_funds(self, need: str) -> Refused:
        """After a look at the coins, with every cause that it has shown."""
        reserved, tip = self.outbox.reserved, self.backend.tip()
        free = [one for one in self._found if one.outpoint not in reserved]
        mature = [one.coin.value for one in free if one.mature]
        causes = [f"{need}, and the key has {sum(mature):,} in {counted(len(mature), 'coin')}"]
        if immature := sum(one.coin.value for one in free if not one.mature):
            causes.append(f"{immature:,} more are mined, and mature after {MATURITY} blocks")
        held = {reserved[one.outpoint] for one in self._found if one.outpoint in reserved}
        for txid in sorted(held | self.outbox.stuck.keys())[:1]:
            refusal = self.outbox.stuck.get(txid)
            why = f" ({refusal}), which `bump` or `abandon` frees" if refusal else ""
            causes.append(
                f"more are held by the saved transaction {txid.hex()}, not at the node{why}"
            )
        if incoming := self.incoming():
            causes.append(f"a deposit of {incoming:,} is unconfirmed, and counts once it is mined")
        if set(self._scanned) - reserved.keys() - {one.outpoint for one in self._found}:
            causes.append("more are spent by an unconfirmed transaction that is not in the journal")
        if (ahead := max(tip.headers, self.outbox.journal.height)) > tip.height:
            causes.append(f"the node is behind, at block {tip.height:,} of {ahead:,}")
        address = self.key.address(self.network)
        mend = f"send coins to {address}, and wait for a block"
        if self.network == "regtest":
            mend = f"run `gamechain-regtest fund {self.key.name or address}`"
        joint = ". Wait, or" if len(causes) > 1 else ", so"
        return Refused("no-funds", f"no funds: {'; '.join(causes)}{joint} {mend}")

    @property
    def journal_path(self) -> Path:
        return journal_path(self._folder, self.network, self.key.public)

    def _spare_coins(self, chosen: Sequence[Coin], fee: int, rate: float) -> list[Output]:
        """Shares of the change, each of which can carry its own chain of unmined moves once it is
        mined. A sponsor's coins are too small for that."""
        if sum(one.mature for one in self._found) > len(chosen) or self._sponsor is not tuple:
            return []
        change = sum(coin.value for coin in chosen) - fee
        affordable = change // math.ceil(_CHAIN_BYTES * max(rate, 1))
        shares = min(self.backend.most_change_outputs(), affordable)
        return [Output(change // shares, self.key.script) for _ in range(shares - 1)]

    def _rate_of(self, rates: FeeRates) -> float:
        return rates.urgent if self._urgent else rates.usual

    def _warn_without_estimate(self, rates: FeeRates) -> None:
        """A regtest node never has one, so there it is said only where a clock is at stake."""
        matters = self._urgent or self.network != "regtest"
        if matters and not self._warnings and not rates.estimated:
            self._warnings.add(NO_ESTIMATE)
            log.warning(NO_ESTIMATE)

    def _coins_of_earlier_try(self, outputs: Sequence[Output]) -> list[str]:
        """Of a stuck transaction that pays the same. With its coins, only one can be mined."""
        for txid, refusal in self.outbox.stuck.items():
            if payload_of(raw := self.outbox.saved[txid]) == list(outputs):
                if self.backend.look_up(self.key.script, spent_by(raw)):
                    return spent_by(raw)
                # A message that is mined twice costs a fee. A payment costs its amount.
                if not any(output.script[0] == OP_RETURN for output in outputs):
                    text = (
                        f"the same payment is saved as {txid.hex()}, and may be mined ({refusal})"
                    )
                    raise Refused(MISSING_INPUTS, text)
        return []

    def _require_within_cap(self, fee: int) -> None:
        if fee > self.fees.cap:
            raise Refused(
                "fee-cap",
                f"the fee would be {fee:,} satoshis, over the cap of {self.fees.cap:,}: "
                "raise --max-fee, or lower --fee-rate",
            )


def journal_path(folder: Path, network: str, key: bytes) -> Path:
    return folder / network / f"{key.hex()}.json"
