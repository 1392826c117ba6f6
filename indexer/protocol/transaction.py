"""What a message needs of its transaction, read by offsets: the id, the outputs, the sighash."""

from collections.abc import Iterator
from hashlib import sha256
from typing import NamedTuple

SIGHASH_ALL = 1


class BadTransaction(ValueError):
    """Bytes that are not one whole transaction."""


class Transaction(NamedTuple):
    txid: bytes
    """In display order, as in hex from RPC."""
    first_script: bytes
    """The scriptSig of the first input."""
    output_scripts: list[bytes]
    stripped: bytes
    """Without witnesses: the bytes that the txid is the hash of."""

    @property
    def inputs(self) -> list[tuple[bytes, bytes]]:
        """Each input's outpoint and sequence."""
        return self._cut()[1]

    @property
    def first_outpoint(self) -> bytes:
        at = 5 if self.stripped[4] < 0xFD else compact_size(self.stripped, 4)[1]
        return self.stripped[at : at + 36]

    def first_sighash(self, script_code: bytes) -> bytes:
        """The legacy SIGHASH_ALL digest for the first input, given a script under 253 bytes."""
        data, sighash = self.stripped, SIGHASH_ALL.to_bytes(4, "little")
        if data[4] == 1 and data[41] < 0xFD:
            script = bytes([len(script_code)]) + script_code
            return sha256d(b"".join([data[:41], script, data[42 + data[41] :], sighash]))
        head, inputs, tail = self._cut()
        parts = [head]
        for outpoint, sequence in inputs:
            parts += outpoint, bytes([len(script_code)]), script_code, sequence
            script_code = b""
        parts += tail, sighash
        return sha256d(b"".join(parts))

    def _cut(self) -> tuple[bytes, list[tuple[bytes, bytes]], bytes]:
        """The inputs, with all that lies before and after them."""
        data = self.stripped
        count, at = compact_size(data, 4)
        head, inputs = data[:at], []
        for _ in range(count):
            size, script_at = compact_size(data, at + 36)
            end = script_at + size
            inputs.append((data[at : at + 36], data[end : end + 4]))
            at = end + 4
        return head, inputs, data[at:]


def sha256d(data: bytes) -> bytes:
    return sha256(sha256(data).digest()).digest()


def compact_size(data: bytes, at: int) -> tuple[int, int]:
    """The number at `at`, and the offset after it."""
    first = data[at]
    if first < 0xFD:
        return first, at + 1
    end = at + 1 + (2 << (first - 0xFD))
    return int.from_bytes(data[at + 1 : end], "little"), end


def parse(raw: bytes) -> Transaction:
    transaction, size = _first(raw)
    if size != len(raw):
        raise BadTransaction("the bytes are not one whole transaction")
    return transaction


def split(data: bytes) -> Iterator[bytes]:
    """The raw transactions that lie end to end in the data."""
    while data:
        size = _first(data)[1]
        yield data[:size]
        data = data[size:]


def _first(raw: bytes) -> tuple[Transaction, int]:
    """The common one-byte sizes are read in place, since a call for each would dominate."""
    try:
        segwit = raw[4] == 0
        start = 6 if segwit else 4
        inputs, at = compact_size(raw, start)
        first_script = None
        for _ in range(inputs):
            size, at = compact_size(raw, at + 36)
            if first_script is None:
                first_script = raw[at : at + size]
            at += size + 4
        outputs, at = compact_size(raw, at)
        output_scripts = []
        for _ in range(outputs):
            size = raw[at + 8]
            at += 9
            if size >= 0xFD:
                size, at = compact_size(raw, at - 1)
            output_scripts.append(raw[at : (at := at + size)])
        outputs_end = at
        for _ in range(inputs) if segwit else ():
            items, at = compact_size(raw, at)
            for _ in range(items):
                size, at = compact_size(raw, at)
                at += size
    except IndexError:
        raise BadTransaction("the transaction is cut short") from None
    end = at + 4
    if end > len(raw) or first_script is None:
        raise BadTransaction("the bytes are not one whole transaction")
    stripped = raw[:4] + raw[start:outputs_end] + raw[at:end] if segwit else raw[:end]
    txid = sha256(sha256(stripped).digest()).digest()[::-1]
    return Transaction(txid, first_script, output_scripts, stripped), end
