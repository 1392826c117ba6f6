"""Showing bytes and text that anyone may have written."""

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
