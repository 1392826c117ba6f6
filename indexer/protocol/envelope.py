"""A message with the transaction that carries it."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from operator import attrgetter

from indexer.protocol import signatures
from indexer.protocol.addresses import key_hash
from indexer.protocol.frames import Frame, unframe
from indexer.protocol.messages import Malformed, Message, Protocol, Type, decode
from indexer.protocol.script import p2pkh, p2pkh_hash
from indexer.protocol.transaction import Transaction, parse

MEMPOOL = 2**31 - 1
"""The height of what is not mined, so that it sorts after every block."""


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
    """For `KnownChange`: the signer, the transaction whose first output the signer appears to
    spend, and whether this one's first output is the signer's."""
    # Verifying is most of the indexer's work, so an envelope remembers what it has proved.
    _signature: tuple[bytes, bytes | None] | None = None
    _binding: tuple[bytes, bool] | None = None
    _transaction: Transaction | None = None

    def __reduce__(self) -> tuple[object, ...]:
        # Every message of a sync crosses from a helper process, and the default is far slower.
        return Envelope, _STATE(self)

    @property
    def transaction(self) -> Transaction:
        self._transaction = self._transaction or parse(self.raw)
        return self._transaction

    def verify_ahead(self, mined: bool = False) -> None:
        """Prove what the referee will most likely ask, which needs no knowledge of the game.

        With `mined`, a binding for which `KnownChange` may vouch is left to that.
        """
        message, transaction = self.message, self.transaction
        if not isinstance(message, Message):
            return
        spender = signatures.claimed_spender(transaction)
        key = message.key or (spender[0] if spender else b"")
        if not self.signer([key], message.signed):
            return
        if mined:
            spent = signatures.first_output_spent(transaction, key)
            has_change = transaction.output_scripts[0] == p2pkh(key_hash(key))
            self.payment = key, spent, has_change
            if spent:
                return
        self.is_bound(key)

    def signer(self, keys: Sequence[bytes], signed: bytes) -> bytes | None:
        """The one of `keys` whose signature over `signed` the message holds."""
        assert isinstance(self.message, Message)
        if self._signature and self._signature[0] in keys and self._signature[1] in (signed, None):
            return self._signature[0]
        if len(keys) > 1 and (spender := signatures.claimed_spender(self.transaction)):
            keys = sorted(keys, key=lambda key: key != spender[0])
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


_STATE = attrgetter(*(field.name for field in fields(Envelope)[:-1]))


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
