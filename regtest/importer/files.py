"""The games in one file, each read by its own game's format."""

import re
from collections.abc import Iterable, Iterator

from indexer.errors import GameChainError
from indexer.games.record import Record, RecordFormat, Syntax
from indexer.games.registry import rule_sets
from regtest.importer.decoding import decode
from regtest.importer.sources import FAULTS

LARGEST_GAME = 4_000_000
"""In characters, with its comments and variations."""

_HEAD = 100_000


def formats() -> dict[Syntax, list[RecordFormat]]:
    """For each syntax, those that claim their games come first."""
    found: dict[Syntax, list[RecordFormat]] = {}
    known = filter(None, (rules.record_format() for rules in rule_sets().values()))
    for format in sorted(known, key=lambda format: format.claims is None):
        found.setdefault(format.syntax, []).append(format)
    return found


def read_records(data: bytes | Iterable[bytes], encoding: str | None = None) -> Iterator[Record]:
    """The content tells the format, whatever the file's name. Raises one of `sources.FAULTS`, after
    the games that lie before the fault."""
    notes: list[str] = []
    window = _Window(decode(iter([data] if isinstance(data, bytes) else data), encoding, notes))
    known, doubts = formats(), dict[str, None]()
    for syntax, text, fault in window.games():
        format = next((f for f in known[syntax] if not f.claims or f.claims(text)), None)
        record = format.read(text) if format else None
        if record is None:
            continue
        record.text, record.fault = text, fault or record.fault
        doubts |= dict.fromkeys(notes)
        notes.clear()
        said = "".join([*record.names, *record.tags.values()])
        if not said.isascii():
            record.warnings += doubts
        if "\ufffd" in said:
            record.warnings.append("a name or a tag has a damaged character: check --encoding")
        yield record
    if window.fault:
        raise window.fault


class _Window:
    """The next part of a text, which holds a whole game unless that is too large."""

    def __init__(self, pieces: Iterator[str]) -> None:
        self._pieces, self._text, self._at, self._ended = pieces, "", 0, False
        self.fault: Exception | None = None
        self._fill()

    def _first_syntax(self) -> Syntax:
        """The one whose game comes first."""
        signs = ((sign, one) for one in formats() for sign in (one.start, one.hint) if sign)
        starts = ((sign.search(self._text, 0, _HEAD), one) for sign, one in signs)
        if found := {match.start(): one for match, one in starts if match}:
            return found[min(found)]
        names = " nor ".join(sorted(one.name.upper() for one in formats()))
        raise self.fault or GameChainError(f"it holds neither {names}")

    def games(self) -> Iterator[tuple[Syntax, str, str | None]]:
        """Each game's text, and the cause if that is only its beginning."""
        following, known = self._first_syntax(), list(formats())
        while self._at < len(self._text):
            syntax = following
            start, end = self._at, syntax.end(self._text, self._at)
            # Files of several formats may have been joined, as by cat.
            for other in known:
                if other != syntax and (found := self._line_with(other.start, start, end)):
                    following, end = other, found
            runs_on, self._at = end == len(self._text), end
            if end - start > LARGEST_GAME:
                head = self._text[start : start + 10_000]
                yield syntax, head, f"a game may have at most {LARGEST_GAME:,} characters"
                if runs_on:
                    self._skip_to(syntax)
            else:
                cut = "the file can't be read to its end" if runs_on and self.fault else None
                yield syntax, self._text[start:end], cut
            self._fill()

    def _line_with(self, sign: re.Pattern[str], start: int, end: int) -> int | None:
        """Where the first line that begins with it lies, after that at `start`."""
        starts = (match.start() for match in sign.finditer(self._text, start + 1, end))
        return next((at for at in starts if self._text[at - 1] == "\n"), None)

    def _skip_to(self, syntax: Syntax) -> None:
        while not (start := syntax.start.search(self._text, self._at)) and not self._ended:
            # The start of a game may lie across the edge.
            self._at = max(len(self._text) - 100, 0)
            self._fill()
        self._at = start.start() if start else len(self._text)

    def _fill(self) -> None:
        if self._ended or len(self._text) - self._at > LARGEST_GAME:
            return
        parts = [self._text[self._at :]]
        size = len(parts[0])
        try:
            while size <= 1.5 * LARGEST_GAME:
                parts.append(next(self._pieces))
                size += len(parts[-1])
        except StopIteration:
            self._ended = True
        except FAULTS as fault:
            self._ended, self.fault = True, fault
        self._text, self._at = "".join(parts), 0
