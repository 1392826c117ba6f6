"""The little of a transaction that a message needs: its id, its sighash and its scripts."""

from collections.abc import Iterator
from hashlib import sha256
from typing import NamedTuple

SIGHASH_ALL = 1
OP_RETURN = 0x6A
OP_PUSHDATA1, OP_PUSHDATA2, OP_PUSHDATA4 = 0x4C, 0x4D, 0x4E

_SIZE_WIDTHS = {OP_PUSHDATA1: 1, OP_PUSHDATA2: 2, OP_PUSHDATA4: 4}
# Libraries that insist on minimal pushes write a lone small byte as an opcode.
_SMALL_NUMBERS = {0x4F: b"\x81"} | {0x50 + number: bytes([number]) for number in range(1, 17)}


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
        return self._around_inputs()[1]

    @property
    def first_outpoint(self) -> bytes:
        at = compact_size(self.stripped, 4)[1]
        return self.stripped[at : at + 36]

    def first_sighash(self, script_code: bytes) -> bytes:
        """The legacy SIGHASH_ALL digest for the first input, given a script under 253 bytes."""
        head, inputs, tail = self._around_inputs()
        parts = [head]
        for outpoint, sequence in inputs:
            parts += outpoint, bytes([len(script_code)]), script_code, sequence
            script_code = b""
        parts += tail, SIGHASH_ALL.to_bytes(4, "little")
        return sha256d(b"".join(parts))

    def _around_inputs(self) -> tuple[bytes, list[tuple[bytes, bytes]], bytes]:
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
    transaction, size = _parse_first(raw)
    if size != len(raw):
        raise BadTransaction("the bytes are not one whole transaction")
    return transaction


def split(data: bytes) -> Iterator[bytes]:
    """The raw transactions that lie end to end in the data."""
    while data:
        size = _parse_first(data)[1]
        yield data[:size]
        data = data[size:]


def _parse_first(raw: bytes) -> tuple[Transaction, int]:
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
    txid = sha256d(stripped)[::-1]
    return Transaction(txid, first_script, output_scripts, stripped), end


def pushes(script: bytes, at: int = 0) -> tuple[list[bytes], bool]:
    """The data pushed from `at` on, and whether the script holds nothing else.

    python-bitcoinlib's iterator raises on the legacy frame, and would be the slowest step of a
    sync.
    """
    found: list[bytes] = []
    end = len(script)
    while at < end:
        size = opcode = script[at]
        at += 1
        if opcode > OP_PUSHDATA4:
            if opcode not in _SMALL_NUMBERS:
                return found, False
            found.append(_SMALL_NUMBERS[opcode])
            continue
        if opcode >= OP_PUSHDATA1:
            width = _SIZE_WIDTHS[opcode]
            size = int.from_bytes(script[at : at + width], "little")
            at += width
        if at + size > end:
            return found, False
        found.append(script[at : at + size])
        at += size
    return found, True


def push(data: bytes) -> bytes:
    """The script that pushes up to 255 bytes."""
    return bytes([len(data)] if len(data) < OP_PUSHDATA1 else [OP_PUSHDATA1, len(data)]) + data


def p2pkh(key_hash: bytes) -> bytes:
    return b"\x76\xa9\x14" + key_hash + b"\x88\xac"


def p2pkh_hash(script: bytes) -> bytes | None:
    """The key hash that the script pays, if it is P2PKH."""
    key_hash = script[3:23]
    return key_hash if len(script) == 25 and script == p2pkh(key_hash) else None
