"""The positions that a game has passed, for rules on repetition."""

from hashlib import blake2b
from typing import NamedTuple

_DIGEST = 16
_CHUNK = 64 * _DIGEST


class Trail(NamedTuple):
    """Their digests, joined. A position shares all but a short tail with those before it, so
    keeping every position of a long game takes little memory."""

    chunks: tuple[bytes, ...] = ()
    tail: bytes = b""

    def then(self, position: bytes) -> "Trail":
        digest = blake2b(position, digest_size=_DIGEST).digest()
        if len(self.tail) < _CHUNK:
            return Trail(self.chunks, self.tail + digest)
        return Trail((*self.chunks, self.tail), digest)

    @property
    def occurrences(self) -> int:
        """Of the latest position."""
        latest = self.tail[-_DIGEST:]
        return sum(chunk.count(latest) for chunk in (*self.chunks, self.tail))

    @property
    def since_first(self) -> int:
        """How many positions have followed the first occurrence of the latest."""
        joined = b"".join((*self.chunks, self.tail))
        return (len(joined) - joined.index(joined[-_DIGEST:])) // _DIGEST - 1

    @property
    def since_third_last(self) -> int:
        """As `since_first`, but over only the last three occurrences."""
        joined = b"".join((*self.chunks, self.tail))
        before = joined.rsplit(joined[-_DIGEST:], 3)[0]
        return (len(joined) - len(before)) // _DIGEST - 1
