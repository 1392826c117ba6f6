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
    head: bytes
    """The version and the count of inputs."""
    inputs: list[tuple[bytes, bytes]]
    """Each input's outpoint and sequence."""
    tail: bytes
    """The outputs and the lock time."""
    stripped: bytes
    """Without witnesses: the bytes that the txid is the hash of."""

    def first_sighash(self, script_code: bytes) -> bytes:
        """The legacy SIGHASH_ALL digest for the first input, given a script under 253 bytes."""
        parts = [self.head]
        for outpoint, sequence in self.inputs:
            parts += outpoint, bytes([len(script_code)]), script_code, sequence
            script_code = b""
        parts += self.tail, SIGHASH_ALL.to_bytes(4, "little")
        return sha256d(b"".join(parts))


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


def _first(data: bytes) -> tuple[Transaction, int]:
    try:
        return _parse(data)
    except IndexError:
        raise BadTransaction("the transaction is cut short") from None


def _parse(raw: bytes) -> tuple[Transaction, int]:
    segwit = raw[4] == 0
    start = 6 if segwit else 4
    count, at = compact_size(raw, start)
    head = raw[:4] + raw[start:at]
    inputs, input_scripts = [], []
    for _ in range(count):
        size, script_at = compact_size(raw, at + 36)
        end = script_at + size
        input_scripts.append(raw[script_at:end])
        inputs.append((raw[at : at + 36], raw[end : end + 4]))
        at = end + 4
    outputs_at = at
    count, at = compact_size(raw, at)
    output_scripts = []
    for _ in range(count):
        size, at = compact_size(raw, at + 8)
        output_scripts.append(raw[at : at + size])
        at += size
    outputs_end = at
    if segwit:
        for _ in inputs:
            count, at = compact_size(raw, at)
            for _ in range(count):
                size, at = compact_size(raw, at)
                at += size
    if at + 4 > len(raw) or not inputs:
        raise BadTransaction("the bytes are not one whole transaction")
    raw = raw[: at + 4]
    stripped = raw[:4] + raw[start:outputs_end] + raw[at:] if segwit else raw
    tail = raw[outputs_at:outputs_end] + raw[at:]
    txid = sha256d(stripped)[::-1]
    parts = txid, input_scripts[0], output_scripts, head, inputs, tail, stripped
    return Transaction(*parts), len(raw)
