"""Paying from one key, so that neither a crash nor a second process pays twice."""

import logging
import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from filelock import FileLock

from indexer.node.chain import chain_info
from indexer.node.rpc import Node, NodeUnavailable, RpcError
from indexer.protocol.transaction import parse
from wallet import refusals
from wallet.funds import coins
from wallet.funds.coins import Holding
from wallet.funds.journal import Journal
from wallet.funds.keys import Key
from wallet.funds.transactions import DUST, Output, size_at_most, spend
from wallet.refusals import Refused

log = logging.getLogger(__name__)

DEFAULT_MAX_FEE = 100_000
_ALREADY_MINED = -27
_FALLBACK_RATE = 1.0
_BLOCKS_TO_CONFIRM = 6
_LONG_CHAIN = 20
"""Unconfirmed ancestors, from which on it is worth a scan for fresh coins."""


@dataclass(frozen=True)
class Fees:
    rate: float | None = None
    """Satoshis a byte. By default the node's estimate, and at least its minimum."""
    cap: int = DEFAULT_MAX_FEE
    """The most satoshis that one transaction may pay."""


class Balance(NamedTuple):
    """In satoshis. Others' payments count once they are mined."""

    confirmed: int
    unconfirmed: int
    immature: int
    coins: int


class Purse:
    def __init__(self, node: Node, key: Key, folder: Path, fees: Fees | None = None) -> None:
        self._node = node
        self._key = key
        self._folder = folder
        self._fees = fees or Fees()
        self._journal = Journal()

    @cached_property
    def network(self) -> str:
        return chain_info(self._node).network

    @property
    def unconfirmed(self) -> list[bytes]:
        """The key's raw transactions in the mempool, oldest first. Valid inside `locked`."""
        return [bytes.fromhex(raw) for raw in self._journal.sent]

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Keep every other process and thread off the key, and finish what an earlier one left."""
        self._path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        with FileLock(self._path.with_suffix(".lock"), mode=0o600):
            self._journal = Journal.read(self._path)
            self._recover()
            yield

    def balance(self) -> Balance:
        with self.locked():
            holdings = self._holdings(scan=True)
            self._journal.write(self._path)
        return Balance(
            confirmed=sum(one.coin.value for one in holdings if one.mature and not one.ancestors),
            unconfirmed=sum(one.coin.value for one in holdings if one.ancestors),
            immature=sum(one.coin.value for one in holdings if not one.mature),
            coins=len(holdings),
        )

    def pay(self, outputs: Sequence[Output]) -> bytes:
        """Broadcast a transaction with these outputs, and return it. Call it inside `locked`."""
        return self._send(self._build(outputs))

    def expect(self, raws: Iterable[bytes]) -> None:
        """Take note of what these transactions pay the key, which a scan finds only once mined."""
        for transaction in map(parse, raws):
            scripts = enumerate(transaction.output_scripts)
            paid = (vout for vout, script in scripts if script == self._key.script)
            self._journal.coins += (coins.outpoint(transaction.txid, vout) for vout in paid)

    def empty_into(self, script: bytes) -> bool:
        """Send every coin to the script. True once nothing is left to send or to be mined."""
        held = [one.coin for one in self._holdings(scan=True) if one.mature]
        fee = math.ceil(self._rate() * size_at_most(len(held), []))
        if sum(coin.value for coin in held) >= fee + DUST:
            self._send(spend(self._key, held, [], fee, script))
        if not self._journal.sent:
            self._path.unlink(missing_ok=True)
        return not self._journal.sent

    def _send(self, raw: bytes) -> bytes:
        [test] = self._node.call("testmempoolaccept", [raw.hex()], 0)
        if not test["allowed"]:
            raise self._refusal(test["reject-reason"])
        journal, txid = self._journal, parse(raw).txid
        journal.sent.append(raw.hex())
        journal.coins.append(coins.outpoint(txid, 0))
        journal.write(self._path)
        try:
            self._node.call("sendrawtransaction", raw.hex(), 0)
        except RpcError as fault:
            if fault.code != _ALREADY_MINED:
                journal.sent.pop()
                journal.write(self._path)
                raise self._refusal(fault.message) from None
        except NodeUnavailable as fault:
            raise NodeUnavailable(
                f"{fault}. Transaction {txid.hex()} is saved, and your next command sends it"
            ) from None
        return raw

    @property
    def _path(self) -> Path:
        return self._folder / self.network / f"{self._key.public.hex()}.json"

    def _recover(self) -> None:
        """Send again, unchanged, what the node has lost or never got. Forget what is mined."""
        journal = self._journal
        transactions = [parse(bytes.fromhex(raw)) for raw in journal.sent]
        entries = self._node.batch("getmempoolentry", ([one.txid.hex()] for one in transactions))
        kept = []
        for raw, transaction, entry in zip(journal.sent, transactions, entries, strict=True):
            try:
                if isinstance(entry, RpcError):
                    self._node.call("sendrawtransaction", raw, 0)
                    log.warning("sent %s, which the node did not have", transaction.txid.hex())
                kept.append(raw)
            except RpcError as fault:
                if not _is_spent(fault):
                    log.warning("gave up %s: %s", transaction.txid.hex(), fault.message)
                    journal.abandoned += [
                        coins.outpoint(spent[:32][::-1], int.from_bytes(spent[32:], "little"))
                        for spent, _ in transaction.inputs
                    ]
        if kept != journal.sent:
            journal.sent = kept
            journal.write(self._path)

    def _build(self, outputs: Sequence[Output]) -> bytes:
        rate, amount = self._rate(), sum(output.value for output in outputs)

        def fee(inputs: int) -> int:
            return math.ceil(rate * size_at_most(inputs, outputs))

        def choose(scan: bool) -> list[Holding] | None:
            holdings = self._holdings(scan)
            return coins.select(holdings, self._journal.abandoned, lambda n: amount + fee(n) + DUST)

        chosen = choose(scan=False)
        if chosen is None or max(one.ancestors for one in chosen) >= _LONG_CHAIN:
            chosen = choose(scan=True)
        needed = fee(len(chosen) if chosen else 1)
        if needed > self._fees.cap:
            raise Refused(
                "fee-cap",
                f"the fee would be {needed:,} satoshis, over the cap of {self._fees.cap:,}: "
                "raise --max-fee, or lower --fee-rate",
            )
        if chosen is None:
            raise self.no_funds(f"this needs {amount + needed + DUST:,} satoshis")
        return spend(self._key, [one.coin for one in chosen], outputs, needed)

    def _holdings(self, scan: bool) -> list[Holding]:
        journal, script = self._journal, self._key.script
        changes = [coins.outpoint(parse(raw).txid, 0) for raw in self.unconfirmed]
        scanned = coins.scan(self._node, script) if scan else []
        outpoints = dict.fromkeys([*journal.coins, *journal.abandoned, *changes, *scanned])
        holdings = coins.look_up(self._node, script, outpoints)
        journal.coins = [one.outpoint for one in holdings]
        journal.abandoned = [
            outpoint for outpoint in journal.abandoned if outpoint in journal.coins
        ]
        return holdings

    def _rate(self) -> float:
        if self._fees.rate is not None:
            return self._fees.rate
        [estimate] = self._node.batch("estimatesmartfee", [[_BLOCKS_TO_CONFIRM]])
        estimated = estimate.get("feerate", 0) if isinstance(estimate, dict) else 0
        least = self._node.call("getmempoolinfo")["mempoolminfee"]
        return max(coins.satoshis(max(estimated, least)) / 1000, _FALLBACK_RATE)

    def _refusal(self, reason: str) -> Refused:
        return refusals.by_node(reason, self._node.call("getnetworkinfo")["subversion"])

    def no_funds(self, need: str) -> Refused:
        address = self._key.address(self.network)
        mend = f"send coins to {address}, and wait for a block"
        if self.network == "regtest":
            mend = f"run `gamechain-regtest fund {self._key.name or address}`"
        return Refused("no-funds", f"no funds: {need}, so {mend}")


def _is_spent(fault: RpcError) -> bool:
    """Whether the node's refusal means that the transaction, or a rival, has been mined."""
    return fault.code == _ALREADY_MINED or "missingorspent" in fault.message
