"""Finding messages in a raw block, without building objects for other people's transactions."""

import re

from indexer.protocol import merkle
from indexer.protocol.envelope import Envelope, open_envelope
from indexer.protocol.transaction import OP_RETURN, BadTransaction, compact_size, sha256d

# Where a transaction starts, where its witnesses start (0 if it has none), and where it ends.
Span = tuple[int, int, int]

# The start of the OP_RETURN script in which a message begins, and of little else. Most blocks have
# no match at all, and need not be walked.
_OPENING = re.compile(
    rb"""\x6a
    # Before it: the top of an amount under 21 million bitcoins, and the script's size.
    (?: (?<=[\x00-\x07]\x00 . \x6a)
      | (?<=[\x00-\x07]\x00 \xfd.. \x6a)
      | (?<=[\x00-\x07]\x00 \xfe.... \x6a) )
    # After it: a push that begins with a prefix, or with a bare message's version and code,
    (?: (?:[\x02-\x4b] | \x4c. | \x4d.. | \x4e....) (?:\x00[\x00\x03]\x13\x37 | \x01[\x01-\x0c])
    # or a push too short to tell.
      | \x00 | \x51 | \x01\x01 | \x4c[\x00\x01] | \x4d[\x00\x01]\x00 | \x4e[\x00\x01]\x00\x00\x00
    )""",
    re.DOTALL | re.VERBOSE,
)
_CUT_SHORT = "the block is cut short, or holds something that is no transaction"
_OTHER_ROOT = "its transactions are not those that its header commits to"


class BadBlock(ValueError):
    """Bytes that are not one whole block."""


def scan(block: bytes, height: int) -> list[Envelope]:
    """The block's messages in order, each with its own part of its Merkle branch."""
    if not _OPENING.search(block):
        return []
    try:
        spans, candidates = _walk(block)
        opened = (open_envelope(block[spans[i][0] : spans[i][2]], height, i) for i in candidates)
        found = {envelope.tx_index: envelope for envelope in opened if envelope}
    except (IndexError, BadTransaction):
        raise BadBlock(_CUT_SHORT) from None
    if found:
        txids = [found[i].txid if i in found else _txid(block, s) for i, s in enumerate(spans)]
        root, parts = merkle.root_and_parts(txids, found)
        if root != block[36:68]:
            raise BadBlock(_OTHER_ROOT)
        for envelope, part in zip(found.values(), parts, strict=True):
            has_twin = envelope.tx_index ^ 1 in found
            envelope.branch = merkle.without_twin(part) if has_twin else part
    return list(found.values())


def require_whole(block: bytes) -> None:
    """Raises BadBlock. `scan` checks this only of a block in which it finds a message."""
    try:
        txids = [_txid(block, span) for span in _walk(block)[0]]
    except IndexError:
        raise BadBlock(_CUT_SHORT) from None
    if not txids or merkle.root_and_parts(txids, ())[0] != block[36:68]:
        raise BadBlock(_OTHER_ROOT)


def _walk(block: bytes) -> tuple[list[Span], list[int]]:
    """Every transaction's span, and the indexes of those that may carry a message.

    The common one-byte sizes are read in place, since a call for each would dominate.
    """
    spans, candidates = [], set[int]()
    transactions, at = compact_size(block, merkle.HEADER_SIZE)
    for index in range(transactions):
        start = at
        segwit = not block[at + 4]
        at += 6 if segwit else 4
        inputs = block[at]
        at += 1
        if inputs >= 0xFD:
            inputs, at = compact_size(block, at - 1)
        for _ in range(inputs):
            size = block[at + 36]
            if size < 0xFD:
                at += size + 41
            else:
                size, at = compact_size(block, at + 36)
                at += size + 4
        outputs = block[at]
        at += 1
        if outputs >= 0xFD:
            outputs, at = compact_size(block, at - 1)
        for _ in range(outputs):
            size = block[at + 8]
            at += 9
            if size >= 0xFD:
                size, at = compact_size(block, at - 1)
            if block[at] == OP_RETURN and index not in candidates and _OPENING.match(block, at):
                candidates.add(index)
            at += size
        witnesses = at if segwit else 0
        if segwit:
            for _ in range(inputs):
                items = block[at]
                at += 1
                if items >= 0xFD:
                    items, at = compact_size(block, at - 1)
                for _ in range(items):
                    size = block[at]
                    if size < 0xFD:
                        at += size + 1
                    else:
                        size, at = compact_size(block, at)
                        at += size
        at += 4
        spans.append((start, witnesses, at))
    if at != len(block):
        raise BadBlock("the block's transactions do not end where the block does")
    return spans, sorted(candidates)


def _txid(block: bytes, span: Span) -> bytes:
    start, witnesses, end = span
    if not witnesses:
        return sha256d(block[start:end])[::-1]
    stripped = block[start : start + 4] + block[start + 6 : witnesses] + block[end - 4 : end]
    return sha256d(stripped)[::-1]
