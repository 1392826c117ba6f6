"""Telling, with no query, most of the positions that have few visits."""

from collections.abc import Iterable

_SLOTS = 1 << 20
_MASK = _SLOTS - 1
_FULL = 255


class Sieve:
    """For each position, a number that its visits do not exceed. Positions share these numbers,
    which never fall, so the sieve lets more through as it ages and never too few."""

    def __init__(self, empty_index: bool) -> None:
        self._bounds = bytearray([0 if empty_index else _FULL]) * _SLOTS

    def add(self, keys: Iterable[int]) -> None:
        """A position for each new visit."""
        bounds = self._bounds
        for key in keys:
            if bounds[slot := key & _MASK] < _FULL:
                bounds[slot] += 1

    def sift(self, keys: Iterable[int], visits: int) -> set[int]:
        """Those that may have so many visits, or may once have had."""
        bounds, least = self._bounds, min(visits, _FULL)
        return {key for key in keys if bounds[key & _MASK] >= least}
