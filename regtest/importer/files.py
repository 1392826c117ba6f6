"""Reading the games in files, folders, standard input and archives, all as streams."""

import bz2
import gzip
import io
import lzma
import re
import shutil
import sys
import tarfile
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path, PurePath
from typing import IO, Any, NamedTuple

import zstandard

from indexer.errors import GameChainError
from indexer.games.record import Record, RecordFormat, Syntax
from indexer.games.registry import rule_sets
from regtest.importer.decoding import decode

STDIN = Path("-")
FAULTS = (
    *(GameChainError, OSError, EOFError, zlib.error, lzma.LZMAError),
    *(zipfile.BadZipFile, tarfile.TarError, zstandard.ZstdError),
)
"""What reading a file can raise."""
LARGEST_GAME = 4_000_000
"""In characters, with its comments and variations."""

_PACKED = ("zip", "gz", "bz2", "zst", "xz", "tar", "tgz")
_MAX_NESTING = 4
_HEAD = 100_000
_PIECE = 2**16
_OPENERS: dict[bytes, Callable[[Any], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_Member = tuple[str, Callable[[], IO[bytes] | None]]


class Source(NamedTuple):
    name: str
    pieces: Iterator[bytes] | None
    """Its bytes, to be read before the next source is asked for. It may raise one of FAULTS.
    None for a file in a folder or an archive that has not the suffix of a game file."""


def formats() -> dict[Syntax, list[RecordFormat]]:
    """For each syntax, those that claim their games come first."""
    found: dict[Syntax, list[RecordFormat]] = {}
    known = filter(None, (rules.record_format() for rules in rule_sets().values()))
    for format in sorted(known, key=lambda format: format.claims is None):
        found.setdefault(format.syntax, []).append(format)
    return found


def read_records(data: bytes | Iterable[bytes], encoding: str | None = None) -> Iterator[Record]:
    """The content tells the format, whatever the file's name. Raises one of FAULTS, after the
    games that lie before the fault."""
    notes: list[str] = []
    splitter = _GameSplitter(
        decode(iter([data] if isinstance(data, bytes) else data), encoding, notes)
    )
    known, doubts = formats(), dict[str, None]()
    for syntax, text, fault in splitter.games():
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
    if splitter.fault:
        raise splitter.fault


def files_in(path: Path) -> list[Path]:
    if path == STDIN or not path.is_dir():
        return [path]
    found = (one for one in path.rglob("*") if not _hidden(one.relative_to(path)))
    return sorted(one for one in found if one.is_file())


def sources(
    path: Path, named: bool, suffixes: Collection[str], advance: Callable[[int], object]
) -> Iterator[Source]:
    """What one file holds. If the user `named` it, its suffix does not matter."""
    name = "standard input" if path == STDIN else str(path)
    if not named and not _wanted(name, suffixes):
        yield Source(name, None)
        return
    try:
        with sys.stdin.buffer if path == STDIN else path.open("rb") as file:
            yield from _unpack(name, io.BufferedReader(_Counted(file, advance)), suffixes, 0)
    except FAULTS as fault:
        yield Source(name, _failing(fault))


class _GameSplitter:
    """Cuts a stream of text into games. It holds enough for the largest game at a time."""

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


def _unpack(name: str, file: Any, suffixes: Collection[str], depth: int) -> Iterator[Source]:
    """A file's content tells how it is packed, whatever its name."""
    head = file.read(512)
    if depth > _MAX_NESTING:
        raise GameChainError("it is packed too many times over")
    if head.startswith((b"7z\xbc\xaf", b"Rar!")):
        raise GameChainError("it is a 7z or RAR archive: unpack it first")
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        yield from _members(name, _zipped(file, head, on_disk=not depth), suffixes, depth)
        return
    pieces = _pieces(head, file)
    if head[257:262] == b"ustar":
        yield from _members(name, _tarred(_Stream(pieces)), suffixes, depth)
    elif head.startswith(b"\x28\xb5\x2f\xfd") or head[1:4] == b"\x2a\x4d\x18":
        yield from _unpack(name, _Stream(_unzstd(pieces)), suffixes, depth + 1)
    elif opener := next((one for magic, one in _OPENERS.items() if head.startswith(magic)), None):
        yield from _unpack(name, opener(_Stream(pieces)), suffixes, depth + 1)
    else:
        yield Source(name, pieces)


def _members(
    archive: str, members: Iterator[_Member], suffixes: Collection[str], depth: int
) -> Iterator[Source]:
    for member, open_it in members:
        name = f"{archive}/{member}"
        if _hidden(PurePath(member)):
            continue
        if not _wanted(member, suffixes):
            yield Source(name, None)
            continue
        try:
            yield from _unpack(name, open_it(), suffixes, depth + 1)
        except FAULTS as fault:
            yield Source(name, _failing(fault))


def _zipped(file: Any, head: bytes, on_disk: bool) -> Iterator[_Member]:
    def open_member(member: zipfile.ZipInfo) -> IO[bytes]:
        try:
            return archive.open(member)
        except (RuntimeError, ValueError):
            raise GameChainError(
                "it has a password or an unknown packing: unpack it first"
            ) from None

    with ExitStack() as stack:
        if not (on_disk and file.seekable()):
            # A zip's table of contents comes last.
            copy = stack.enter_context(tempfile.TemporaryFile())
            copy.write(head)
            shutil.copyfileobj(file, copy)
            file = copy
        try:
            archive = stack.enter_context(zipfile.ZipFile(file))
        except (RuntimeError, ValueError) as fault:
            raise zipfile.BadZipFile(fault) from None
        for member in archive.infolist():
            if not member.filename.endswith("/"):
                yield member.filename, partial(open_member, member)


def _tarred(file: Any) -> Iterator[_Member]:
    with tarfile.open(fileobj=file, mode="r|") as archive:
        for member in archive:
            if member.isfile():
                yield member.name, partial(archive.extractfile, member)


def _unzstd(pieces: Iterator[bytes]) -> Iterator[bytes]:
    """The library's own reader takes a file that is cut short for whole."""
    # lichess packs with a long window.
    context, frame = zstandard.ZstdDecompressor(max_window_size=2**31), None
    for piece in pieces:
        # Little at a time, since a byte can stand for 32 kB.
        for at in range(0, len(piece), 1024):
            rest = piece[at : at + 1024]
            while rest:
                frame = frame or context.decompressobj()
                yield frame.decompress(rest)
                rest, frame = (frame.unused_data, None) if frame.eof else (b"", frame)
    if frame:
        raise EOFError


def _pieces(head: bytes, file: Any) -> Iterator[bytes]:
    yield head
    yield from iter(partial(file.read1, _PIECE), b"")


def _failing(fault: Exception) -> Iterator[bytes]:
    yield b""
    raise fault


def _wanted(name: str, suffixes: Collection[str]) -> bool:
    return PurePath(name).suffix[1:].lower() in (*suffixes, *_PACKED)


def _hidden(path: PurePath) -> bool:
    return any(part.startswith((".", "__MACOSX")) and part != ".." for part in path.parts)


class _Stream(io.BufferedIOBase):
    """Pieces as a file."""

    def __init__(self, pieces: Iterator[bytes]) -> None:
        self._pieces, self._piece = filter(None, pieces), io.BytesIO()

    def read1(self, size: int = -1, /) -> bytes:
        if not (data := self._piece.read(size)):
            self._piece = io.BytesIO(next(self._pieces, b""))
        return data or self._piece.read(size)

    def read(self, size: int | None = -1, /) -> bytes:
        assert size is not None and size >= 0
        data = b""
        while len(data) < size and (more := self.read1(size - len(data))):
            data += more
        return data


class _Counted(io.RawIOBase):
    """A file that tells how much of it is read."""

    def __init__(self, file: Any, advance: Callable[[int], object]) -> None:
        self._file, self._advance = file, advance

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return bool(self._file.seekable())

    def seek(self, offset: int, whence: int = 0, /) -> int:
        return int(self._file.seek(offset, whence))

    def readinto(self, buffer: Any, /) -> int:
        self._advance(count := self._file.readinto(buffer))
        return int(count)
