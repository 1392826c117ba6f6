"""Showing bytes and text that anyone may have written."""

import re
import unicodedata

_LIKE_A_QUOTE = re.compile(
    "QUOTATION|PRIME|DITTO|GERSHAYIM|DOUBLE (ACUTE|APOSTROPHE)|REVERSE SOLIDUS"
)
_APOSTROPHES = re.compile("['`\u00b4\u02bb-\u02bd]{2}")
_NAME_WORD = re.compile(r"(?:[^\W\d]|[.,'-]){1,19}\d{0,2}")
_UNITS = (("d", 86400), ("h", 3600), ("m", 60), ("s", 1))


def as_text(data: bytes) -> str | None:
    """The data as text, or None if it is not UTF-8."""
    try:
        return data.decode()
    except UnicodeDecodeError:
        return None


def printable(text: str) -> str:
    """The text on one line, with escapes for all that could drive a terminal or upset Postgres."""
    if text.isprintable():
        return text
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def quoted(text: str) -> str:
    """A stranger's text in quotes that it can't close, and with no padding to push it onto a line
    of its own. So it can't pass for the words around it."""

    def escaped(char: str) -> str:
        if not _LIKE_A_QUOTE.search(unicodedata.name(char, "")):
            return printable(char)
        return f"\\{char}" if char.isascii() else ascii(char)[1:-1]

    inner = "".join(map(escaped, re.sub(" {2,}", " ", text)))
    return '"' + _APOSTROPHES.sub(lambda pair: "\\".join(pair[0]), inner) + '"'


def as_name(text: str) -> str:
    """A name that a stranger has chosen. It is quoted unless it is one word or capitalised words,
    with nothing in it that looks like a rating or an address."""
    words = text.split(" ")
    is_plain = all(map(_NAME_WORD.fullmatch, words)) and not _APOSTROPHES.search(text)
    is_phrase = len(words) > 1 and any(word[:1].islower() for word in words)
    return text if is_plain and not is_phrase and quoted(text)[1:-1] == text else quoted(text)


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def duration(seconds: int) -> str:
    """In its two largest units."""
    parts: list[str] = []
    seconds = max(seconds, 0)
    for unit, size in _UNITS:
        count, seconds = divmod(seconds, size)
        if count or parts:
            parts.append(f"{count}{unit}" if count else "")
    return " ".join(parts[:2]).strip() or "0s"
