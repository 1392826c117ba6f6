"""How unlikely a text is, in bits, as a reading of bytes in some encoding."""

import re
from contextlib import suppress
from functools import cache

LATIN = "cp1252"
"""PGN's and SGF's own encoding is Latin-1, which this extends."""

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
_MARK = re.compile(r"[\xa0\xab\xbb\xbd\xd7\u2010-\u2026\u3000-\u3011\uff01-\uff5e]")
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
    LATIN: re.compile(f"{_WESTERN}|[ÐÝ]|oð|[a-zý]þ|Þ[ae]|ý[klnrþ]"),
    "cp1254": re.compile(_WESTERN),
    "cp1250": _CENTRAL,
    "iso8859_2": _CENTRAL,
}


def surprise(text: str, encoding: str) -> int:
    odd = len(_ODDITY.findall(text.replace("\ufffd", " ")))
    if misspelt := _MISSPELT.get(encoding):
        odd += len(misspelt.findall(text))
    return _ODD * odd + sum(_bits_of(character, encoding) for character in text)


def is_western(text: str) -> bool:
    """Whether nothing in it speaks against Latin-1."""
    odd = _MISSPELT[LATIN].search(text) or _ODDITY.search(text)
    return not odd and not re.search(r"[A-Za-z][\xa1-\xb3\xb5-\xbf]|[\xa3\xa5\xaf][a-z]", text)


@cache
def _bits_of(character: str, encoding: str) -> int:
    if character.isascii():
        return _ASCII
    if character == "\ufffd":
        return _DAMAGED - 12 * (encoding == "utf-8")
    if _MARK.match(character):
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
