"""The properties of an SGF game's main line, as servers and editors really write them.

sgfmill's reader gives up on a game at its first stray byte or unescaped bracket.
"""

import json
import re
import warnings
from typing import NamedTuple

from indexer.games.record import Syntax, Unplayable

# From Python 3.12 on, compiling it warns of an escape in one of its docstrings.
with warnings.catch_warnings(action="ignore", category=SyntaxWarning):
    from sgfmill import sgf_grammar as sgf_grammar

TAGS = {
    "EV": "Event",
    "PC": "Site",
    "DT": "Date",
    "RO": "Round",
    "RU": "Rules",
    "BR": "BlackRank",
    "WR": "WhiteRank",
    "BT": "BlackTeam",
    "WT": "WhiteTeam",
    "TM": "TimeControl",
    "OT": "Overtime",
    "ON": "Opening",
    "GC": "Comment",
    "SO": "Source",
    "AN": "Annotator",
    "US": "User",
    "CP": "Copyright",
    "RN": "GameName",
}
"""The tag for each property that describes the occasion. RN is our own."""

_ROOT = "GM|FF|SZ|CA|AP|PB|PW|KM|EV|DT|RE|TE|GN|HA|RU"
_START = re.compile(r"\(\s*+(?:;[\s;]*+\S?[A-Za-z]++|\S?[A-Z]{2})\s*\[(?!%)")
_MOVE = re.compile(r";\s*+[BW]\[[a-z]{2}\]")
# Unlike _START, it finds no variation.
_ROOT_NODE = re.compile(rf"\(\s*+;?\s*+(?:[A-Z]{{1,2}}\[[^\]]{{0,200}}\]\s*){{0,8}}?(?:{_ROOT})\[")
# What shows, outside any brackets, that a game has lost its beginning.
_HEADLESS = re.compile(rf"{_MOVE.pattern}|[;\]]\s*+(?:{_ROOT})\[")
_AFTER_HEADLESS = re.compile(rf"{_ROOT_NODE.pattern}|(?<=\))\s*+;?\s*+(?:{_ROOT})\[")
_NEXT_GAME = rf"^\(\s*+;?\s*+(?:{_ROOT})\["
_DAMAGED = rf"[A-Z][^\s\]]\[|(?:{_ROOT}|BR|WR)[^\[\]]{{0,200}}+\]"
# A bracket that nothing of SGF's follows is part of the value, as in PB[Ann [3d]].
_CLOSE = rf"\](?=[^\s\]]?\s*+(?:[;()\[]|[A-Za-z]{{1,64}}+\s*+\[|\Z|{_DAMAGED}))"
_TOKEN = re.compile(
    rf"(?P<next>{_NEXT_GAME})|(?P<mark>[;()])"
    rf"|(?:(?P<name>[A-Za-z]{{1,64}}+)\s*+)?"
    rf"\[(?P<value>(?:[^\\\]\n]++|\\.|\n(?!{_NEXT_GAME})|(?!{_CLOSE})\])*+)\]?|(?P<stray>\S)",
    re.DOTALL | re.MULTILINE,
)
# Where a damaged byte has taken a closing bracket with it.
_SWALLOWED = re.compile(
    rf"(?<![A-Z])({_ROOT}|AB|{'|'.join(TAGS)})\[|;([BW])\[(?=[a-z]{{2}}\Z)",
)
_ROOT_PROPERTY = re.compile(rf"(?<![A-Za-z])(?:{_ROOT})\[")
_ESCAPE = re.compile(r"((?:\\u[0-9a-fA-F]{4})++)|\\.", re.DOTALL)
_PLAYER = re.compile(r"[;\]]\s*P[BW]\[")


class Property(NamedTuple):
    name: str
    value: str
    """Still escaped."""

    @property
    def text(self) -> str:
        value = _ESCAPE.sub(_from_json, self.value)
        raw = sgf_grammar.simpletext_value(value.encode(errors="replace"))
        return str(raw.decode(errors="replace").strip())


def _from_json(escape: re.Match[str]) -> str:
    """Servers such as Fox leave JSON's escapes of characters in their files."""
    return json.loads(f'"{escape[1]}"').replace("\\", "\\\\") if escape[1] else escape[0]


def game_end(text: str, start: int) -> int:
    """At its last bracket, or where the next game begins if that is missing."""
    first, depth = _START.search(text, start), 1
    if headless := _HEADLESS.search(text, start, first.start() if first else len(text)):
        # Its variations are no games.
        following = _AFTER_HEADLESS.search(text, headless.end())
        return following.start() if following else len(text)
    if first is None:
        return len(text)
    for token in _TOKEN.finditer(text, first.start() + 1):
        if token["next"]:
            return token.start()
        depth += {"(": 1, ")": -1}.get(token["mark"], 0)
        if not depth:
            # Moves with no root of their own are this game's, which was closed too soon.
            following = _START.search(text, token.end())
            rest = text[token.end() : following.start() if following else len(text)]
            if not _MOVE.search(rest) or _ROOT_PROPERTY.search(rest):
                return token.end()
            following = _AFTER_HEADLESS.search(text, token.end())
            return following.start() if following else len(text)
    return len(text)


def main_line(text: str, notes: list[str]) -> list[Property] | None:
    """Each value in order, with `notes` of what was mended. None if the text holds no game."""
    first = _START.search(text)
    if _HEADLESS.search(text, 0, first.start() if first else len(text)):
        raise Unplayable(
            "it is not well-formed SGF (its moves lie outside any brackets): "
            'if only its first "(" is missing, put that back'
        )
    if first is None:
        return None
    found: list[Property] = []
    name, branched = "", False
    # The main line takes the first of all variations, so it ends at the first closing bracket.
    for token in _TOKEN.finditer(text, first.start() + 1):
        branched |= token["mark"] == "("
        if token["mark"] == ")":
            if not branched and _MOVE.search(text, token.end()):
                raise Unplayable("it is not well-formed SGF (moves follow its closing bracket)")
            if _PLAYER.search(text, token.end()):
                notes.append("its variations name players, but only the first is read as a game")
            return _unswallowed(found, notes)
        if token["value"] is None:
            name = ""
            if token["stray"] and not notes:
                notes.append(f"a stray {token['stray']} is left out")
            continue
        # Old files spell names out, as in AddBlack.
        name = re.sub("[a-z]", "", token["name"]) if token["name"] else name
        if not name and re.fullmatch("[a-z]{2}", token["value"]):
            raise Unplayable(
                f"it is not well-formed SGF (the point {token['value']} has no colour)"
            )
        found.append(Property(name, token["value"]))
    raise Unplayable("it is not well-formed SGF (it stops before its closing bracket)")


def _unswallowed(found: list[Property], notes: list[str]) -> list[Property]:
    names, mended = {one.name for one in found}, []
    for one in found:
        inner = _SWALLOWED.search(one.value)
        if inner and inner[1] not in names and (one.name != "C" or inner[2]):
            notes.append(f"its {one.name} is damaged")
            mended.append(Property(one.name, re.sub(r"\\\]?$", "", one.value[: inner.start()])))
            one = Property(inner[1] or inner[2], one.value[inner.end() :])
        mended.append(one)
    return mended


SYNTAX = Syntax("sgf", _ROOT_NODE, game_end, re.compile(f"{_START.pattern}|{_HEADLESS.pattern}"))
