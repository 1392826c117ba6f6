"""A file's bytes as text, however people have saved it."""

import codecs
import re
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from itertools import chain
from typing import NamedTuple

from charset_normalizer import from_bytes

from indexer.errors import GameChainError

_LATIN = "cp1252"
"""PGN's and SGF's own encoding is Latin-1, which this extends."""
_BLOCK = 2**20
# UTF-32's little-endian mark begins with UTF-16's.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_DECLARED = re.compile(rb"CA\s*\[([\w-]{1,30})\]")
_BEFORE_DECLARED = re.compile(rb"(?=\(\s*;[^;]{0,1000}?CA\s*\[)")
# Files use all of the larger encoding that has grown out of the one that they declare.
_SUPERSETS = {"gb2312": "gb18030", "gbk": "gb18030", "big5": "cp950", "shift_jis": "cp932"}
_SUPERSETS |= {"euc_kr": "cp949", "iso8859-1": _LATIN}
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
    wide = next((name for mark, name in _BYTE_ORDER_MARKS.items() if head.startswith(mark)), None)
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
    text = _decode_mending(block, encoding)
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
                text = _decode_mending(part, _SUPERSETS.get(name, name))
                return None if _is_garbled(text) else text
    return None


def _as_guessed(part: bytes, notes: list[str]) -> str:
    """Collections mix UTF-8 with another encoding, so a line that is UTF-8 is read as that."""
    lines = [(line, _utf8(line)) for line in part.splitlines(keepends=True)]
    best = _guess(b"".join(line for line, text in lines if text is None))
    if not best.sure:
        notes.append(f"it is read as {best.name}, which is a guess: if wrong, give --encoding")
    encoding, mixed = best.encoding, best.encoding in _ALPHABETIC
    return "".join(
        # A short line in a Chinese encoding can be valid UTF-8, in letters of two bytes.
        text if text and (mixed or max(text) > "\u07ff") else _decode_mending(line, encoding)
        for line, text in lines
    )


def _utf8(data: bytes) -> str | None:
    try:
        text = data.decode()
    except UnicodeDecodeError:
        return None
    # A short Chinese or Korean name that is valid UTF-8 by chance has letters of odd scripts.
    chance = len(data) - len(text) < 20 and re.search("[\u0180-\u036f\u0460-\u058f]", text)
    return None if chance and _guess(data).encoding != "utf-8" else text


def _decode_mending(data: bytes, encoding: str) -> str:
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


# Which encoding a text is in that does not say.
#
# Often two names are all that there is to go by, and on so little charset-normalizer finds most
# encodings equally good. So its verdict is weighed with how likely the text is in its script.


# Each encoding's usual name, and how much rarer it is than the common ones, in bits.
_CANDIDATES = {
    "utf-8": ("UTF-8", 0),
    _LATIN: ("Latin-1", 0),
    "cp1250": ("Windows-1250", 3),
    "iso8859_2": ("Latin-2", 5),
    "cp1254": ("Windows-1254", 6),
    "cp850": ("DOS's CP850", 8),
    "cp1251": ("Windows-1251", 0),
    "koi8_r": ("KOI8-R", 3),
    "cp866": ("DOS's CP866", 5),
    "gb18030": ("GB18030", 0),
    "cp950": ("Big5", 0),
    "cp932": ("Shift-JIS", 0),
    "cp949": ("EUC-KR", 0),
    "euc_jp": ("EUC-JP", 3),
}
_ALPHABETIC = ("utf-8", _LATIN, "cp1250", "iso8859_2", "cp1254", "cp850")
"""Those in which a text is mostly ASCII, with an accent here and there."""

_SURE = 24
_SAMPLE = 2000
# A run of bytes that are not ASCII, with what stands on either side of each.
_RUN = re.compile(rb"[A-Za-z]?(?:[\x80-\xff]+[0-9@-~]?)+[a-z]?")


class _Guess(NamedTuple):
    encoding: str
    sure: bool

    @property
    def name(self) -> str:
        return _CANDIDATES[self.encoding][0]


def _guess(data: bytes) -> _Guess:
    runs = dict.fromkeys(run[0][:_SAMPLE] for run in _RUN.finditer(data))
    sample = b" ".join(runs)[:_SAMPLE] + b" "
    # It has nothing to say of one damaged byte, or of accents out of their words.
    others = [one for one in _CANDIDATES if one not in _ALPHABETIC]
    chaos = {one.encoding: one.chaos for one in from_bytes(sample, cp_isolation=others)}
    texts = {encoding: sample.decode(encoding, errors="replace") for encoding in _CANDIDATES}
    costs = {
        encoding: (rarity + _unlikelihood(texts[encoding], encoding))
        * (1 + chaos.get(encoding, 0.1 * (encoding in others)) / 2)
        for encoding, (_, rarity) in _CANDIDATES.items()
    }
    best = min(costs, key=costs.__getitem__)
    rivals = (cost for encoding, cost in costs.items() if texts[encoding] != texts[best])
    clear = min(rivals, default=costs[best] + _SURE) - costs[best] >= _SURE
    return _Guess(best, clear or best == "utf-8" or (best == _LATIN and _is_western(texts[best])))


# How unlikely a text is, in bits, as a reading of bytes in some encoding

_ASCII, _FAMILIAR, _ODD, _RARE, _DAMAGED = 5, 8, 8, 24, 30
_KANJI = [("euc_jp", 0xA4, 0xA5, 9), ("euc_jp", 0xB0, 0xCF, 13), ("euc_jp", 0xD0, 0xF4, 17)]
# For each script: an encoding that puts its everyday characters first, the range of their first
# bytes there, and the bits that it takes to pick one.
_EVERYDAY = {
    "gb18030": [("gb2312", 0xB0, 0xD7, 13), ("gb2312", 0xD8, 0xF7, 16), ("big5", 0xA4, 0xC6, 16)],
    "cp950": [("big5", 0xA4, 0xC6, 13), ("big5", 0xC9, 0xF9, 18)],
    "cp932": _KANJI,
    "euc_jp": _KANJI,
    "cp949": [("euc_kr", 0xCA, 0xFD, 18)],
}
# The characters of common names, and of the words in a game's record.
_JAPANESE = (
    "山田川藤井本村中小大高林木野原島沢澤下上松石橋佐加伊武宮坂吉依羽根河岡森谷内関平三一二力橋"
    "太郎雄夫男子治秀和正光直樹紀基明裕介也之彦次義信清栄敬吾聡覚里美菜愛丸虎芝結城瀬越趙張呉"
    "名人因坊棋聖王座天元碁戦期第局番段初四五六七八九十日院東京西黒白勝目半押手合年月回決"
)
_CHINESE = (
    "王李张張刘劉陈陳杨楊黄黃赵趙周吴吳徐孙孫马馬朱胡郭何林罗羅高郑鄭梁谢謝宋唐许許韩韓冯曹彭"
    "曾邱江柯古常聂孔俞连連范吕呂柳蒋洪陶钱丁于时党辜檀芈华華文明国國平志伟偉建东東军海天一大"
    "子宇昊杰洁力晓春卫俊勋勳荣榮川银銀钦欣峰龙龍云飞成永嘉廷睿耀强金朴崔申昌世石元小中"
    "棋围圍象赛賽杯盃届屆第轮輪局段级級初二三四五六七八九十黑白红紅方手胜勝负負和盘盤全年月日"
    "队隊联聯甲名人战戰北京上台炮车車兵卒进進退"
)
_NAMES = {"gb18030": _CHINESE, "cp950": _CHINESE, "cp932": _JAPANESE, "euc_jp": _JAPANESE}
# A Korean syllable is three letters, of which some are far more common than others. For each of the
# three, in Unicode's order, the bits of each letter.
_JAMO = ("3954954493933946664", "346934493696636996463", "2499299949999999469992999999")
# The same for the Russian alphabet.
_CYRILLIC = "46467487475554454556878899977987"

# Latin, Greek, Cyrillic, Hebrew and Arabic, as they are written today.
_LETTER = re.compile(
    r"[\xc0-\u017f\u01a0\u01a1\u01af\u01b0\u0218-\u021b\u0386-\u03ce\u0401-\u045f\u05d0-\u064a]"
)
_PUNCTUATION = re.compile(r"[\xa0\xab\xbb\xbd\xd7\u2010-\u2026\u3000-\u3011\uff01-\uff5e]")
_ODDITY = re.compile(
    # Two scripts in a word, two accents in a row, a capital within a word, and a sign within one.
    r"[A-Za-z](?=[\u0370-\u1fff\u2200-\ufffc])|(?<=[\u0370-\u1fff\u2200-\ufffc])[a-z]"
    r"|(?<=[\x80-\u017f\u2018-\u2122])(?![ñãõßä])[\x80-\u017f\u2018-\u2122]"
    r"|(?<=[a-z\u0430-\u044f])[\xc0-\xde\u0410-\u042f]|(?<=[A-Za-z])[\u201a\u201e\u2020\u2021]"
    r"|(?<=[A-Za-z])[\xab\xbb\u201c\u201d\u2026](?=[a-z])"
)
# What the languages of a code page do not write, but those of its neighbours look like in it.
_CENTRAL = re.compile(
    "[ŕĺŔĹŢ]|ń[aeiouáéíóú]|(?<![aeiouyáíý])[čć][^aeiouáíěkn ]|[řŘ][^aeiouyáéíz ]|őe|ăo|ę[mt]"
    "|[^bdfmnptvBDMNPTV]ě|ą[aeiouáíť]|ođ|ý[klrnţ]|Ý"
)
_WESTERN = (
    "[aeiouáí][æø]|iè(?![a-z])|[aeoyáí]è|è[aeiouáík]|È|æ[aeiou]|[øØ][aáí]|[ìù][a-z]|[rn]ù|[ºª][a-z]"
    "|ñ(?![aeiouáéíóú])|ê[bdgkp]|[^aeou]ï|õ(?!e)|ã(?![oe ])|[œŒ](?!u)|û(?![lt])"
)
_MISSPELT = {
    _LATIN: re.compile(f"{_WESTERN}|[ÐÝ]|oð|[a-zý]þ|Þ[ae]|ý[klnrþ]"),
    "cp1254": re.compile(_WESTERN),
    "cp1250": _CENTRAL,
    "iso8859_2": _CENTRAL,
}


def _unlikelihood(text: str, encoding: str) -> int:
    odd = len(_ODDITY.findall(text.replace("\ufffd", " ")))
    if misspelt := _MISSPELT.get(encoding):
        odd += len(misspelt.findall(text))
    return _ODD * odd + sum(_bits_of(character, encoding) for character in text)


def _is_western(text: str) -> bool:
    """Whether nothing in it speaks against Latin-1."""
    odd = _MISSPELT[_LATIN].search(text) or _ODDITY.search(text)
    return not odd and not re.search(r"[A-Za-z][\xa1-\xb3\xb5-\xbf]|[\xa3\xa5\xaf][a-z]", text)


@cache
def _bits_of(character: str, encoding: str) -> int:
    if character.isascii():
        return _ASCII
    if character == "\ufffd":
        return _DAMAGED - 12 * (encoding == "utf-8")
    if _PUNCTUATION.match(character):
        return 10
    if encoding not in _EVERYDAY:
        return _bits_of_letter(character, encoding)
    if "\uac00" <= character <= "\ud7a3":
        first, rest = divmod(ord(character) - 0xAC00, 21 * 28)
        return 1 + sum(
            int(bits[at]) for bits, at in zip(_JAMO, (first, *divmod(rest, 28)), strict=True)
        )
    if character in _NAMES.get(encoding, ""):
        return _FAMILIAR
    for table, low, high, bits in _EVERYDAY[encoding]:
        with suppress(UnicodeEncodeError):
            if low <= character.encode(table)[0] <= high:
                return bits
    return _RARE


def _bits_of_letter(character: str, encoding: str) -> int:
    if "\u0410" <= character <= "\u044f":
        return int(_CYRILLIC[(ord(character) - 0x410) % 32]) + 3 * character.isupper()
    if character.isalpha() and _LETTER.match(character):
        return 6 + 3 * character.isupper() + 4 * (character > "\u0400")
    # Other text is valid UTF-8 only by chance, and then mostly in letters of rare scripts.
    return 10 if encoding == "utf-8" and character > "\u1dff" else 22
