"""The challenge in an offer's text: `play go ranked move=3600 first=me size=9 # good luck`."""

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

from indexer.referee.clock import MAX_SECONDS, TimeControl
from indexer.text import as_text

MAX_LENGTH = 120

_NAME = r"[A-Za-z0-9][A-Za-z0-9._-]{0,63}"
_CLOCK_WORDS = {"total": "absolute", "move": "fixed"}
_SHORT_NAMES = {"w": "board-width", "h": "board-height", "hc": "handicap"}
# The challenge has its own words for these, and the rest are not the challenger's to choose.
_RESERVED = ("game", "players", "auth", "ranked", "time-control")
_LATEST = 2**33


class FirstTurn(StrEnum):
    CHALLENGER = "challenger"
    CONTENDER = "contender"
    AUTOMATIC = "automatic"


_FIRST_WORDS = {"me": FirstTurn.CHALLENGER, "you": FirstTurn.CONTENDER}


@dataclass(frozen=True)
class Challenge:
    game: str
    ranked: bool = False
    time_control: TimeControl | None = None
    first_turn: FirstTurn = FirstTurn.AUTOMATIC
    target_rating: tuple[int, int] | None = None
    """A rating, and how far from it an opponent is welcome."""
    expires: int | None = None
    """Unix time, compared with the chain's median time past."""
    options: Mapping[str, Any] = field(default_factory=dict)
    comment: str = ""

    def write(self) -> bytes:
        """Raises ValueError if the challenge does not fit an offer."""
        words = ["play", self.game, *(["ranked"] if self.ranked else [])]
        if self.time_control:
            words.append(
                f"{_word(_CLOCK_WORDS, self.time_control.type)}={self.time_control.seconds}"
            )
        if self.first_turn is not FirstTurn.AUTOMATIC:
            words.append(f"first={_word(_FIRST_WORDS, self.first_turn)}")
        if self.target_rating:
            words.append("for={}~{}".format(*self.target_rating))
        if self.expires is not None:
            words.append(f"until={self.expires}")
        words += [f"{_word(_SHORT_NAMES, name)}={_write(v)}" for name, v in self.options.items()]
        text = " ".join(words) + (f" # {self.comment}" if self.comment else "")
        data = text.encode(errors="replace")
        if len(text) > MAX_LENGTH or len(data) > 255:
            raise ValueError(f"an offer holds {MAX_LENGTH} characters, and this needs {len(text)}")
        if read_challenge(data) != self:
            raise ValueError("an offer can't express this game's name or one of its options")
        return data


def read_challenge(data: bytes) -> Challenge | None:
    """None for free text, such as the 2018 client's."""
    text, _, comment = (as_text(data) or "").partition(" # ")
    match = re.fullmatch(rf'play ({_NAME})((?: ranked| {_NAME}=(?:"[ !#-~]*"|[!#-~]+))*)', text)
    if not match:
        return None
    terms: dict[str, Any] = {}
    options: dict[str, Any] = {}
    for name, value in re.findall(r' ([^ =]+)=?("[^"]*"|[^ ]*)', match[2]):
        if name == "ranked" and not value:
            terms["ranked"] = True
        elif name in _CLOCK_WORDS and value.isdigit() and 1 <= int(value) <= MAX_SECONDS:
            terms["time_control"] = TimeControl(_CLOCK_WORDS[name], int(value))
        elif name == "first" and value in _FIRST_WORDS:
            terms["first_turn"] = _FIRST_WORDS[value]
        elif name == "for" and re.fullmatch(r"\d{1,4}~\d{1,4}", value):
            terms["target_rating"] = tuple(map(int, value.split("~")))
        elif name == "until" and value.isdigit() and int(value) < _LATEST:
            terms["expires"] = int(value)
        elif name in (*_CLOCK_WORDS, "first", "for", "until", *_RESERVED):
            return None
        else:
            options[_SHORT_NAMES.get(name, name)] = _read(value)
    return Challenge(match[1], options=options, comment=comment, **terms)


def write_reply(expires: int | None, comment: str) -> str:
    """The text of a WTP: `until=1767225600 # good luck`, or with no limit the comment alone."""
    if expires is None:
        return comment
    return f"until={min(expires, _LATEST)}" + (f" # {comment}" if comment else "")


def reply_has_lapsed(data: bytes, now: int) -> bool:
    """`now` is the chain's median time past."""
    match = re.fullmatch(rb"until=([0-9]{1,10})(?: # .*)?", data, re.DOTALL)
    return match is not None and int(match[1]) < now


def _word(words: Mapping[str, str], meaning: str) -> str:
    return next((word for word, its in words.items() if its == meaning), meaning)


def _read(word: str) -> Any:
    if re.fullmatch(r"true|false|-?(0|[1-9]\d{0,14})(\.\d{1,15})?", word):
        return json.loads(word)
    return word.strip('"')


def _write(value: object) -> str:
    if not isinstance(value, str):
        return json.dumps(value)
    return value if value and " " not in value and _read(value) == value else f'"{value}"'
