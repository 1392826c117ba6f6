"""A name as it is searched: its words, without case or accents."""

import re
import unicodedata

LONGEST_WORD = 48
"""In bytes. The rest of a word is ignored."""
# Letters whose mark Unicode does not count as an accent, as people type them without it.
_PLAIN = str.maketrans(
    dict(zip("\u00f8\u0142\u0111\u00f0\u0127\u0167\u0131", "olddhti", strict=True))
    | {"\u00e6": "ae", "\u0153": "oe", "\u00fe": "th"}
)


def words_of(name: str) -> list[bytes]:
    """Sorted, each once. A name without a letter or digit is its own word."""
    decomposed = unicodedata.normalize("NFKD", unicodedata.normalize("NFKD", name).casefold())
    marks = {ord(char): None for char in decomposed if unicodedata.category(char)[0] == "M"}
    plain = decomposed.translate(marks).translate(_PLAIN)
    words = re.findall(r"[^\W_]+", plain) or plain.split()
    return sorted({word.encode(errors="replace")[:LONGEST_WORD] for word in words})
