"""Transactions that are stuck: paying more for them, or giving them up."""

import math
from collections.abc import Collection

from indexer.errors import GameChainError
from indexer.node.refusals import MISSING_INPUTS
from indexer.node.teller import Coin, outpoint
from indexer.protocol.transaction import parse
from wallet.funds.purse import Purse
from wallet.funds.transactions import DUST, outputs_of, size_at_most, spend, spent_by
from wallet.refusals import Refused


def bump(purse: Purse, txids: Collection[bytes]) -> bytes:
    """Bring saved transactions up to the purse's fee rate. Returns the last one sent.

    A child pays, since a replacement has another txid and would orphan any reply. Only what the
    node does not take even with a child is signed again, with the same coins and contents.
    """
    outbox, sent = purse.outbox, None
    for txid in [one for one in outbox.stuck if one in txids]:
        if txid in outbox.stuck:
            sent = _with_child(purse, txid) or _again(purse, txid)
    return sent or _child(purse, outbox.with_descendants(txids))


def _child(purse: Purse, family: set[bytes]) -> bytes:
    outbox = purse.outbox
    for txid in reversed(outbox.saved):
        if txid in family:
            family |= outbox.parents(txid)
    size = sum(len(outbox.saved[txid]) for txid in family)
    paid = sum(outbox.journal.fees.get(txid.hex(), 0) for txid in family)
    rate = max(purse.rate(), 2 * paid / size) if purse.fees.rate is None else purse.fees.rate
    if rate * size <= paid:
        text = f"it pays {paid / size:.1f} satoshis a byte already: give a higher --fee-rate"
        raise Refused("fee-too-low", text)
    ends = {outpoint(txid, 0) for txid in family} - outbox.reserved.keys()
    if not ends or len(purse.bank.look_up(purse.key.script, ends)) < len(ends):
        raise Refused("no-funds", "it has no unspent change with which a child could pay for it")
    chosen, fee = purse.choose(
        0, lambda n: math.ceil(rate * (size + size_at_most(n, []))) - paid, ends
    )
    return outbox.send(spend(purse.key, chosen, [], fee), fee)


def _with_child(purse: Purse, txid: bytes) -> bytes | None:
    """For one that a full mempool has evicted."""
    outbox, parent = purse.outbox, purse.outbox.saved[txid]
    change, paid = outputs_of(parent)[0], outbox.journal.fees.get(txid.hex(), 0)
    fee = math.ceil(purse.rate() * (len(parent) + size_at_most(1, []))) - paid
    possible = change.script == purse.key.script and outpoint(txid, 0) not in outbox.reserved
    if not (
        possible and purse.bank.is_local and 0 < fee <= min(purse.fees.cap, change.value - DUST)
    ):
        return None
    child = spend(purse.key, [Coin(txid, 0, change.value)], [], fee)
    outbox.save(child, fee)
    purse.bank.send_together([parent, child])
    if not purse.bank.in_mempool([parse(child).txid]):
        outbox.forget([parse(child).txid])
        return None
    del outbox.stuck[txid]
    return child


def _again(purse: Purse, txid: bytes) -> bytes:
    raw = purse.outbox.saved[txid]
    first, *others = outputs_of(raw)
    if first.script == purse.key.script:
        return purse.pay(others)
    coins = [one.coin for one in purse.bank.look_up(purse.key.script, spent_by(raw))]
    if len(coins) < len(spent_by(raw)):
        raise Refused(MISSING_INPUTS, "its coins are spent, so it may be mined already")
    return purse.pay_out(coins, first.script)


def abandon(purse: Purse, txid: bytes) -> None:
    """Stop sending a transaction that the node refuses. Others may hold it, so the key's next
    one spends its coins, and only one of the two can be mined."""
    outbox = purse.outbox
    if txid not in outbox.stuck:
        raise GameChainError("the node has taken that transaction, so it can't be called back")
    family, journal = outbox.with_descendants([txid]), outbox.journal
    journal.abandoned += (coin for one in family for coin in spent_by(outbox.saved[one]))
    journal.doubts = {what: id for what, id in journal.doubts.items() if id != txid.hex()}
    outbox.forget(family)
