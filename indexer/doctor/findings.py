"""What a check can find."""

from enum import StrEnum
from typing import NamedTuple


class Grade(StrEnum):
    OK = "ok"
    WARN = "warn"
    """Indexing works, and something else may not."""
    FAIL = "FAIL"
    SKIP = "-"


class Finding(NamedTuple):
    grade: Grade
    words: str


def ok(words: str) -> Finding:
    return Finding(Grade.OK, words)


def warn(words: str) -> Finding:
    return Finding(Grade.WARN, words)


def fail(words: str) -> Finding:
    return Finding(Grade.FAIL, words)
