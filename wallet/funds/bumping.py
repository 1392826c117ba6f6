"""Transactions that are stuck: paying more for them by CPFP or RBF, or giving them up."""

import math
from collections.abc import Collection

from indexer.errors import GameChainError
from indexer.node.backend import MISSING_INPUTS, Coin, outpoint
from indexer.protocol.transaction import parse
from wallet.funds.account import Account
from wallet.funds.transactions import DUST, outputs_of, payload_of, size_at_most, spend, spent_by
from wallet.refusals import Refused


def bump(account: Account, txids: Collection[bytes], up_to_cap: bool = False) -> bytes:
    """Bring saved transactions up to the account's fee rate. Returns the last one sent.

    It uses CPFP, since a replacement has another txid and would orphan any reply. RBF is only for
    what the node does not take even with a child. With `up_to_cap`, a child that would cost more
    than the cap pays just that, as long as it raises the rate.
    """
    if not txids:
        raise Refused("node", "nothing of yours in that game is waiting for a block")
    outbox, sent = account.outbox, None
    for txid in [one for one in outbox.stuck if one in txids]:
        if txid in outbox.stuck:
            sent = _resend_with_child(account, txid) or _replace(account, txid)
    return sent or _pay_by_child(account, outbox.with_descendants(txids), up_to_cap)


def _pay_by_child(account: Account, family: set[bytes], up_to_cap: bool) -> bytes:
    outbox = account.outbox
    for txid in reversed(outbox.saved):
        if txid in family:
            family |= outbox.parents(txid)
    size = sum(len(outbox.saved[txid]) for txid in family)
    paid = sum(outbox.journal.fees.get(txid.hex(), 0) for txid in family)
    rate = max(account.rate(), 2 * paid / size) if account.fees.rate is None else account.fees.rate
    if rate * size <= paid:
        text = f"it pays {paid / size:.1f} satoshis a byte already: give a higher --fee-rate"
        raise Refused("fee-too-low", text)
    ends = {outpoint(txid, 0) for txid in family} - outbox.reserved.keys()
    if not ends or len(account.backend.look_up(account.key.script, ends)) < len(ends):
        raise Refused("no-funds", "it has no unspent change with which a child could pay for it")

    def fee_for(inputs: int) -> int:
        child = size_at_most(inputs, [])
        fee = math.ceil(rate * (size + child)) - paid
        # A child that pays a lower rate than its parents does not help them.
        helps = account.fees.cap * size > paid * child
        return min(fee, account.fees.cap) if up_to_cap and helps else fee

    chosen, fee = account.choose(0, fee_for, ends)
    return outbox.send(outbox.prepare(spend(account.key, chosen, [], fee), fee))


def _resend_with_child(account: Account, txid: bytes) -> bytes | None:
    """For one that a full mempool has evicted."""
    outbox, parent = account.outbox, account.outbox.saved[txid]
    change, paid = outputs_of(parent)[0], outbox.journal.fees.get(txid.hex(), 0)
    fee = math.ceil(account.rate() * (len(parent) + size_at_most(1, []))) - paid
    possible = change.script == account.key.script and outpoint(txid, 0) not in outbox.reserved
    if not (
        possible
        and account.backend.is_local
        and 0 < fee <= min(account.fees.cap, change.value - DUST)
    ):
        return None
    child = spend(account.key, [Coin(txid, 0, change.value)], [], fee)
    outbox.save(outbox.track(child, fee))
    account.backend.send_together([parent, child])
    if not account.backend.in_mempool([parse(child).txid]):
        outbox.forget([parse(child).txid])
        return None
    del outbox.stuck[txid]
    return child


def _replace(account: Account, txid: bytes) -> bytes:
    raw = account.outbox.saved[txid]
    first = outputs_of(raw)[0]
    if first.script == account.key.script:
        return account.pay(payload_of(raw))
    coins = [one.coin for one in account.backend.look_up(account.key.script, spent_by(raw))]
    if len(coins) < len(spent_by(raw)):
        raise Refused(MISSING_INPUTS, "its coins are spent, so it may be mined already")
    return account.outbox.send(account.prepare_payout(coins, first.script))


def abandon(account: Account, txid: bytes) -> None:
    """Stop sending a transaction that the node refuses. Others may hold it, so the key's next
    one spends its coins, and only one of the two can be mined."""
    outbox = account.outbox
    if txid not in outbox.stuck:
        raise GameChainError("the node has taken that transaction, so it can't be called back")
    family, journal = outbox.with_descendants([txid]), outbox.journal
    journal.abandoned += (coin for one in family for coin in spent_by(outbox.saved[one]))
    journal.doubts = {what: id for what, id in journal.doubts.items() if id != txid.hex()}
    outbox.forget(family)
