"""Which encoding a text is in that does not say.

Often two names are all that there is to go by, and on so little charset-normalizer finds most
encodings equally good. So its verdict is weighed with how common each character is in its script.
"""

import re
from contextlib import suppress
from functools import cache
from typing import NamedTuple

from charset_normalizer import from_bytes

LATIN = "cp1252"
"""PGN's and SGF's own encoding is Latin-1, which this extends."""

# For each script: an encoding that puts its everyday characters first, the range of their first
# bytes there, and the bits that it takes to pick one.
_EVERYDAY = {
    "utf-8": [],
    LATIN: [],
    "gb18030": [("gb2312", 0xB0, 0xD7, 12), ("gb2312", 0xD8, 0xF7, 16), ("big5", 0xA4, 0xC6, 16)],
    "cp950": [("big5", 0xA4, 0xC6, 12), ("big5", 0xC9, 0xF9, 18)],
    "cp932": [("euc_jp", 0xA4, 0xA5, 9), ("euc_jp", 0xB0, 0xCF, 12), ("euc_jp", 0xD0, 0xF4, 17)],
    "cp949": [("euc_kr", 0xCA, 0xFD, 18)],
    "euc_jp": [("euc_jp", 0xA4, 0xA5, 9), ("euc_jp", 0xB0, 0xCF, 13), ("euc_jp", 0xD0, 0xF4, 18)],
    "cp1251": [],
}
# A Korean syllable is three letters, of which some are far more common than others. For each of the
# three, in Unicode's order, the bits of each letter.
_JAMO = ("3954954493933946664", "346934493696636996463", "2499299949999999469992999999")
NAMES = {"cp950": "Big5", "cp932": "Shift-JIS", "cp949": "EUC-KR", "cp1251": "Windows-1251"}
_ASCII, _RARE, _DAMAGED, _SURE = 5, 24, 30, 24
_SAMPLE = 2000
# A run of bytes that are not ASCII, with what stands on either side of each.
_RUN = re.compile(rb"[A-Za-z]?(?:[\x80-\xff]+[0-9@-~]?)+[a-z]?")
_CUT_WORD = re.compile(r"[A-Za-z](?=[\u0370-\uffff])|(?<=[\u0370-\ufffc])[a-z]")
_ACCENTS_IN_A_ROW = re.compile(r"(?<=[\x80-\u017f\u2018-\u2122])[\x80-\u017f\u2018-\u2122]")
# Latin, Greek, Cyrillic, Hebrew and Arabic, as they are written today.
_LETTER = re.compile(
    r"[\xc0-\u017f\u01a0\u01a1\u01af\u01b0\u0218-\u021b\u0386-\u03ce\u0401-\u045f\u05d0-\u064a]"
)
_MARK = re.compile(r"[\xa0\xab\xbb\xbd\xd7\u2010-\u2026\u3000-\u3011\uff01-\uff5e]")


class Guess(NamedTuple):
    encoding: str
    sure: bool


def guess(data: bytes) -> Guess:
    runs = dict.fromkeys(run[0][:_SAMPLE] for run in _RUN.finditer(data))
    sample = b" ".join(runs)[:_SAMPLE] + b" "
    chaos = {one.encoding: one.chaos for one in from_bytes(sample, cp_isolation=list(_EVERYDAY))}
    costs = {}
    for encoding in _EVERYDAY:
        bits = _bits(sample.decode(encoding, errors="replace"), encoding)
        # It has nothing to say of one damaged byte, or of accents out of their words.
        costs[encoding] = bits * (
            1 if encoding in ("utf-8", LATIN) else 1 + chaos.get(encoding, 0.1) / 2
        )
    best, second = sorted(costs, key=costs.__getitem__)[:2]
    return Guess(best, best in ("utf-8", LATIN) or costs[second] - costs[best] >= _SURE)


def _bits(text: str, encoding: str) -> int:
    """How unlikely the text is."""
    odd = len(_CUT_WORD.findall(text.replace("\ufffd", " "))) + len(_ACCENTS_IN_A_ROW.findall(text))
    return 8 * odd + sum(_bits_of(character, encoding) for character in text)


@cache
def _bits_of(character: str, encoding: str) -> int:
    if character.isascii():
        return _ASCII
    if character == "\ufffd":
        return _DAMAGED - 12 * (encoding == "utf-8")
    if _MARK.match(character):
        return 10
    if encoding in ("utf-8", LATIN, "cp1251"):
        # Other text is valid UTF-8 only by chance, and then mostly in letters of rare scripts.
        if character.isalpha() and _LETTER.match(character):
            return 6 + 3 * character.isupper()
        return 10 if encoding == "utf-8" and character > "\u1dff" else 22
    if "\uac00" <= character <= "\ud7a3":
        first, rest = divmod(ord(character) - 0xAC00, 21 * 28)
        return 1 + sum(
            int(bits[at]) for bits, at in zip(_JAMO, (first, *divmod(rest, 28)), strict=True)
        )
    for table, low, high, bits in _EVERYDAY[encoding]:
        with suppress(UnicodeEncodeError):
            if low <= character.encode(table)[0] <= high:
                return bits
    return _RARE
