"""Which encoding a text is in that does not say.

Often two names are all that there is to go by, and on so little charset-normalizer finds most
encodings equally good. So its verdict is weighed with how likely the text is in its script.
"""

import re
from typing import NamedTuple

from charset_normalizer import from_bytes

from regtest.importer.spelling import LATIN, is_western, surprise

# Each as people know it, and its bits: how much rarer it is than the usual ones.
_CANDIDATES = {
    "utf-8": ("UTF-8", 0),
    LATIN: ("Latin-1", 0),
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
ALPHABETIC = ("utf-8", LATIN, "cp1250", "iso8859_2", "cp1254", "cp850")
"""Those in which a text is mostly ASCII, with an accent here and there."""

_SURE = 24
_SAMPLE = 2000
# A run of bytes that are not ASCII, with what stands on either side of each.
_RUN = re.compile(rb"[A-Za-z]?(?:[\x80-\xff]+[0-9@-~]?)+[a-z]?")


class Guess(NamedTuple):
    encoding: str
    sure: bool

    @property
    def name(self) -> str:
        return _CANDIDATES[self.encoding][0]


def guess(data: bytes) -> Guess:
    runs = dict.fromkeys(run[0][:_SAMPLE] for run in _RUN.finditer(data))
    sample = b" ".join(runs)[:_SAMPLE] + b" "
    # It has nothing to say of one damaged byte, or of accents out of their words.
    others = [one for one in _CANDIDATES if one not in ALPHABETIC]
    chaos = {one.encoding: one.chaos for one in from_bytes(sample, cp_isolation=others)}
    texts = {encoding: sample.decode(encoding, errors="replace") for encoding in _CANDIDATES}
    costs = {
        encoding: (rarity + surprise(texts[encoding], encoding))
        * (1 + chaos.get(encoding, 0.1 * (encoding in others)) / 2)
        for encoding, (_, rarity) in _CANDIDATES.items()
    }
    best = min(costs, key=costs.__getitem__)
    rivals = (cost for encoding, cost in costs.items() if texts[encoding] != texts[best])
    clear = min(rivals, default=costs[best] + _SURE) - costs[best] >= _SURE
    return Guess(best, clear or best == "utf-8" or (best == LATIN and is_western(texts[best])))
