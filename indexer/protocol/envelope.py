"""A message with the transaction that carries it, and what is proved of its signatures."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import islice

from indexer.protocol import signatures
from indexer.protocol.frames import Frame, unframe
from indexer.protocol.messages import Malformed, Message, Protocol, Type, decode
from indexer.protocol.transaction import Transaction, p2pkh_hash, parse

MEMPOOL = 2**31 - 1
"""The height of what is not mined, so that it sorts after every block."""

_OUTPUT_0 = bytes(4)
_MAX_KNOWN_CHANGE = 100_000


@dataclass(slots=True, eq=False)
class Envelope:
    raw: bytes
    txid: bytes
    protocol: Protocol
    frame: Frame
    payload: bytes
    message: Message | Malformed
    height: int
    tx_index: int
    """The place in the block, or the order of arrival in the mempool."""
    branch: bytes = b""
    """The Merkle branch from the transaction to its block's header, or its own part of that."""
    payment: tuple[bytes, bytes, bool] | None = None
    """For `KnownChange`: the signer, the txid whose first output the signer appears to spend,
    and whether this transaction's first output pays the signer."""
    # Verifying is most of the indexer's work, so an envelope remembers what it has proved.
    _signature: tuple[bytes, bytes | None] | None = None
    _binding: tuple[bytes, bool] | None = None
    _transaction: Transaction | None = None

    @property
    def transaction(self) -> Transaction:
        self._transaction = self._transaction or parse(self.raw)
        return self._transaction

    def verify_ahead(self, mined: bool = False) -> None:
        """Verify the likeliest signer and binding now, which needs no knowledge of the game.

        With `mined`, a binding that `KnownChange` may vouch for is left unverified.
        """
        message, transaction = self.message, self.transaction
        if not isinstance(message, Message):
            return
        usual = signatures.usual_spender(transaction)
        key, signed = message.key or usual or self._claimed_key(), message.signed
        if not signatures.verifies(key, message.signature, signed):
            return
        self._signature, spent = (key, signed), b""
        if mined:
            outpoint = transaction.first_outpoint
            spent = outpoint[31::-1] if usual == key and outpoint.endswith(_OUTPUT_0) else b""
            self.payment = key, spent, transaction.output_scripts[0] == signatures.script_of(key)
        if not spent:
            self._binding = key, signatures.is_bound(transaction, key)
        # It is seldom wanted again, and thousands of them would crowd the processor's cache.
        self._transaction = None

    def _claimed_key(self) -> bytes:
        spender = signatures.claimed_spender(self.transaction)
        return spender[0] if spender else b""

    def known_signer(self, keys: Sequence[bytes], signed: bytes) -> bytes | None:
        """As `signer`, but only from what has been proved already."""
        known = self._signature
        return known[0] if known and known[0] in keys and known[1] in (signed, None) else None

    def signer(self, keys: Sequence[bytes], signed: bytes) -> bytes | None:
        """The one of `keys` whose signature over `signed` the message holds."""
        assert isinstance(self.message, Message)
        if known := self.known_signer(keys, signed):
            return known
        if len(keys) > 1 and (likeliest := self._claimed_key()):
            keys = sorted(keys, key=lambda key: key != likeliest)
        for key in keys:
            if signatures.verifies(key, self.message.signature, signed):
                self._signature = key, signed
                return key
        return None

    def is_bound(self, key: bytes) -> bool:
        if self._binding is None or self._binding[0] != key:
            self._binding = key, signatures.is_bound(self.transaction, key)
        return self._binding[1]

    def know_bound(self, key: bytes) -> None:
        self._binding = key, True

    def trust(self, signer: bytes, bound: bool) -> None:
        """Take the signer and the binding from an earlier verdict of our own."""
        self._signature, self._binding = (signer, None), (signer, bound)

    @property
    def paid(self) -> list[bytes]:
        """The key hashes of the P2PKH outputs: by convention the sender, then the recipients."""
        hashes = map(p2pkh_hash, self.transaction.output_scripts)
        return [found for found in hashes if found]


def open_envelope(raw: bytes, height: int = MEMPOOL, tx_index: int = 0) -> Envelope | None:
    """The message in a raw transaction, or None if the transaction is someone else's."""
    transaction = parse(raw)
    framed = unframe(transaction.output_scripts)
    if framed is None:
        return None
    protocol, frame, payload, intact = framed
    message: Message | Malformed
    try:
        message = decode(protocol, payload)
    except Malformed as fault:
        if frame is Frame.BARE:
            return None
        message = fault.with_traceback(None)
    # An index of the first release kept no bare EVD, and once upgraded must equal a new one.
    if frame is Frame.BARE and message.type is Type.EVD:
        return None
    if not intact:
        detail = "an OP_RETURN output holds something other than whole data pushes"
        message = Malformed(detail, message.type, message.previous)
    txid = transaction.txid
    envelope = Envelope(raw, txid, protocol, frame, payload, message, height, tx_index)
    envelope._transaction = transaction
    return envelope


class KnownChange:
    """Saves a verification that the node has made already, which is a fifth of a sync's work.

    A message is bound if its key signed the transaction's first input. If that input spends the
    key's own P2PKH output, no valid block could hold it otherwise. A transaction does not say what
    it spends, but most messages spend the change of an earlier message, which we have seen.
    A txid fixes its outputs, so what is known here holds on any branch.
    """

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
        if len(owners) > _MAX_KNOWN_CHANGE:
            self._owners = dict(islice(owners.items(), len(owners) - _MAX_KNOWN_CHANGE // 2, None))
