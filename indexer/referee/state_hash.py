"""The hash by which two operators compare their indexes. docs/operating.md gives its format."""

from collections.abc import Sequence
from hashlib import sha256

from indexer.referee.verdict import Verdict

EMPTY = bytes(32)


class BlockHash:
    """A block without messages changes nothing, so that the hash does not depend on the height
    at which an index starts, as long as that is before the first message."""

    def __init__(self, previous: bytes, block_hash: bytes) -> None:
        self._unchanged: bytes | None = previous
        self._hash = sha256(f"{previous.hex()}\n{block_hash.hex()}\n".encode())

    def add(self, verdicts: Sequence[Verdict]) -> None:
        if verdicts:
            self._unchanged = None
            self._hash.update("\n".join([*map(_line, verdicts), ""]).encode())

    def digest(self) -> bytes:
        return self._unchanged or self._hash.digest()


def _line(verdict: Verdict) -> str:
    root, signer = verdict.root, verdict.signer
    return (
        f"{verdict.envelope.txid.hex()} {verdict.reason or verdict.status} "
        f"{root.hex() if root else '-'} {signer.hex() if signer else '-'} "
        f"{'bound' if verdict.bound else '-'} {verdict.standing or '-'}"
    )
