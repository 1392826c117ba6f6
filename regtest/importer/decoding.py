"""A file's bytes as text, however people have saved it."""

import codecs
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain

from indexer.errors import GameChainError
from regtest.importer.charsets import ALPHABETIC, guess
from regtest.importer.spelling import LATIN

_BLOCK = 2**20
# UTF-32's little-endian mark begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_DECLARED = re.compile(rb"CA\s*\[([\w-]{1,30})\]")
_BEFORE_DECLARED = re.compile(rb"(?=\(\s*;[^;]{0,1000}?CA\s*\[)")
# Files use all of the larger encoding that has grown out of the one that they declare.
_GROWN = {"gb2312": "gb18030", "gbk": "gb18030", "big5": "cp950", "shift_jis": "cp932"}
_GROWN |= {"euc_kr": "cp949", "iso8859-1": LATIN}
# A character before the start of a property or a node, with no bracket of its own between them.
_UNCLOSED = re.compile(r"([^\x00-\x7f])(\\\])?(?=\s*(?:[A-Z]{1,2}\[|;[BW]\[))")


def check_encoding(name: str) -> None:
    try:
        b"\0\0\0\0".decode(name, errors="replace")
    except (LookupError, ValueError):
        raise GameChainError(f"there is no encoding {name}: check --encoding") from None


def decode(pieces: Iterator[bytes], encoding: str | None, notes: list[str]) -> Iterator[str]:
    """The text in pieces, with `\\n` for each line end. Doubts are added to `notes`."""
    blocks = _blocks(pieces)
    first = next(blocks, b"")
    blocks, head = chain([first], blocks), first[:400]
    wide = next((name for mark, name in _MARKS.items() if head.startswith(mark)), None)
    if wide is None and 4 * head.count(0) > len(head):
        wide = "utf-16-be" if head[::2].count(0) > head[1::2].count(0) else "utf-16-le"
    if wide:
        texts = codecs.iterdecode(blocks, wide, errors="replace")
    elif encoding and not head.startswith(codecs.BOM_UTF8):
        texts = (_as_named(block, encoding) for block in blocks)
    else:
        texts = (text for block in blocks for text in _as_found(block, notes))
    for text in texts:
        # Files that were joined end to end have marks in the middle, and DOS ends one with ^Z.
        yield re.sub("[\ufeff\u200b\x1a]", "", text).replace("\r\n", "\n").replace("\r", "\n")


def _blocks(pieces: Iterator[bytes]) -> Iterator[bytes]:
    """Cut between characters, at a line's end if there is one. A fault comes last."""
    block = b""
    try:
        for piece in pieces:
            block += piece
            if len(block) >= _BLOCK:
                cut = block.rfind(b"\n") + 1 or block.rfind(b";") + 1 or len(block)
                yield block[:cut]
                block = block[cut:]
    except Exception:
        if block:
            yield block
        raise
    yield block


def _as_named(block: bytes, encoding: str) -> str:
    text = _in(block, encoding)
    if _is_garbled(text):
        raise GameChainError(f"it is not in {encoding}: check --encoding")
    return text


def _as_found(block: bytes, notes: list[str]) -> Iterator[str]:
    # Editors re-save a file as UTF-8 and leave its CA, and other text is seldom valid UTF-8.
    if (text := _utf8(block)) is not None:
        yield text
        return
    for part in _BEFORE_DECLARED.split(block.replace(codecs.BOM_UTF8, b"")):
        yield _utf8(part) or _as_declared(part) or _as_guessed(part, notes)


def _as_declared(part: bytes) -> str | None:
    if declared := _DECLARED.search(part):
        with suppress(LookupError, ValueError):
            name = codecs.lookup(declared[1].decode()).name
            # Programs write these two whatever the text is in.
            if name not in ("utf-8", "iso8859-1") and "CA".encode(name) == b"CA":
                text = _in(part, _GROWN.get(name, name))
                return None if _is_garbled(text) else text
    return None


def _as_guessed(part: bytes, notes: list[str]) -> str:
    """Collections mix UTF-8 with another encoding, so a line that is UTF-8 is read as that."""
    lines = [(line, _utf8(line)) for line in part.splitlines(keepends=True)]
    best = guess(b"".join(line for line, text in lines if text is None))
    if not best.sure:
        notes.append(f"it is read as {best.name}, which is a guess: if wrong, give --encoding")
    encoding, mixed = best.encoding, best.encoding in ALPHABETIC
    return "".join(
        # A short line in a Chinese encoding can be valid UTF-8, in letters of two bytes.
        text if text and (mixed or max(text) > "\u07ff") else _in(line, encoding)
        for line, text in lines
    )


def _utf8(data: bytes) -> str | None:
    try:
        text = data.decode()
    except UnicodeDecodeError:
        return None
    # A short Chinese or Korean name that is valid UTF-8 by chance has letters of odd scripts.
    chance = len(data) - len(text) < 20 and re.search("[\u0180-\u036f\u0460-\u058f]", text)
    return None if chance and guess(data).encoding != "utf-8" else text


def _in(data: bytes, encoding: str) -> str:
    """A damaged byte spoils its own character, and not the bracket after it."""

    def mended(match: re.Match[str]) -> str:
        last = match[1].encode(encoding, errors="replace")[1:]
        # Some programs escape the second byte of a character, as if it were a backslash.
        if match[2]:
            return f"{match[1]}]" if last == b"\\" else match[0]
        return "\ufffd]" if last == b"]" else match[0]

    return _UNCLOSED.sub(mended, data.decode(encoding, errors="replace"))


def _is_garbled(text: str) -> bool:
    foreign = len(text) - len(text.encode("ascii", errors="ignore"))
    return text.count("\ufffd") > 1 + foreign // 10
