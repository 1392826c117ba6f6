"""Sparing the verification that the node has made already.

A message is bound if its key signed the transaction's first input. If that input spends the key's
own P2PKH output, no valid block could hold it otherwise. A transaction does not say what it spends,
but most messages spend the change of an earlier message, which we have seen.
"""

from collections.abc import Iterable
from itertools import islice

from indexer.protocol.envelope import Envelope

_REMEMBERED = 100_000


class KnownChange:
    """A txid fixes its outputs, so what is known here holds on any branch."""

    def __init__(self) -> None:
        self._owners: dict[bytes, bytes] = {}

    def vouch_for(self, mined: Iterable[Envelope]) -> None:
        """Takes envelopes of valid blocks, in order. Any that it can't vouch for is verified when
        the referee asks."""
        owners = self._owners
        for envelope in mined:
            if envelope.payment:
                key, spent, has_change = envelope.payment
                if owners.pop(spent, None) == key:
                    envelope.know_bound(key)
                if has_change:
                    owners[envelope.txid] = key
        if len(owners) > _REMEMBERED:
            self._owners = dict(islice(owners.items(), len(owners) - _REMEMBERED // 2, None))
