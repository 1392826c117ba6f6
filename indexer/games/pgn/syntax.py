"""The tokens of PGN as people write it, and where one game ends, blank lines or none.

python-chess's reader ends a game at a blank line, and passes over what it does not know.
"""

import re

from indexer.games.record import Syntax

_TAG_START = r"\[[ \t]*[A-Za-z][\w+#=:-]{0,63}[ \t]*[\"\u201c\u201e]"
_WITHIN_GAME = rf"(?:(?!\n{_TAG_START})[^}}])*+"
_DASH = r"[ ]?[-\u2010-\u2014\u2212:][ ]?"
_HALF = r"(?:1/2|\u00bd|0[.,]5)"
_DOT = r"[.\u2026\uff0e\u3001]"
TOKEN = re.compile(
    rf"""
    # A tag ends at a bracket after a quote, even if quotes within it are not escaped.
      (?P<tag> \[ \s*+ (?P<name> [A-Za-z][\w+\#=:-]{{0,63}}+ ) \s*+ (?:
          " (?P<strict> (?: [^"\\\n] | \\. )*+ (?: \n [^"\[]{{0,300}}+ )? ) " \s*+ \]
        | ["\u201c\u201e'\u2018] (?P<loose> .*? ) (?: ["\u201c\u201d'\u2019] [ \t]* \] | $ )
        | (?P<bare> [^\]\n]{{0,300}}+ ) \] (?= [ \t]* $ ) ) )
    | (?P<comment> \{{ [^{{}}]*+ \}} | \{{ {_WITHIN_GAME} \}} | ;.* | ^%.* | \[%[^\]\n]*\]? )
    | (?P<unclosed> \{{ {_WITHIN_GAME} )
    | (?P<open> [(\[\uff08] ) | (?P<close> [)\]\uff09] )
    | (?P<result> (?: [12]{_DASH}0 | 0{_DASH}[12] | {_HALF}{_DASH}{_HALF} | 1/2 | \* ) (?![\w/-]) )
    | (?P<number> (?! 0000 ) (?P<count> \d{{1,5}}+ ) (?P<dots> (?: [ \t]* {_DOT} )+ | (?! \S ) ) )
    | (?P<sign> \$[0-9]* | (?: {_DOT} | [,\uff0c\uff1b\u3002] )+ )
    # A move in Chinese may have spaces within, or none before the next.
    | (?P<word> [^\x00-\x7f\s] [ ]? \S [ ]? [进進退平] [ ]? \S
        | [a-h]\S{{0,3}}[18] \( [QRBN] \) | [^\s(){{;$\[\]\uff08\uff09+\#]++ [+\#]*+ (?= 1-0 | 0-1 )
        | [^\s(){{;$\[\]\uff08\uff09]+ )
    """,
    re.VERBOSE | re.MULTILINE,
)
# Enough of a move in SAN, ICCS, WXF or Chinese to tell it from prose.
_MOVE = r"[A-Ia-i][0-9]|[KRNP][0-9][+=.-][0-9]|[进進退平] ?[\d一二三四五六七八九]"
MOVE_LIKE = re.compile(_MOVE)
_PLAYERS = ("white", "black", "red")
_BEFORE_PLAYERS = ("event", "site", "date", "round")
_BLANK_LINE = re.compile(r"\n[ \t]*\n")


def game_end(text: str, start: int) -> int:
    """A game ends before the next one's tags or, where it has none, its first move."""
    tags: list[re.Match[str]] = []
    names: dict[str, None] = {}
    moves = depth = 0
    begun = over = False
    for token in TOKEN.finditer(text, start):
        kind, at = token.lastgroup, token.start()
        if kind == "tag" and (token["bare"] is None or not begun):
            name = token["name"].lower()
            if begun:
                return at
            # Of games that have only tags, the next shows by a tag that comes again.
            again = name in names and token[0] != tags[-1][0]
            if again and name in ("event", *_PLAYERS, next(iter(names))):
                return _first_of_next(tags, token) if name in _PLAYERS else at
            tags.append(token)
            names[name] = None
        elif kind in ("open", "close"):
            depth = max(depth + (1 if kind == "open" else -1), 0)
        elif depth:
            continue
        elif kind == "result":
            begun = over = True
        elif kind == "number":
            first = int(token["count"]) == 1 and token["dots"].strip() in (".", "\uff0e", "\u3001")
            if first and (over or (moves > 1 and text[at - 1] == "\n")):
                return at
        elif kind == "word" and MOVE_LIKE.search(token[0]):
            begun, moves = True, moves + 1
    return len(text)


def _first_of_next(tags: list[re.Match[str]], player: re.Match[str]) -> int:
    """A player's tag has come again. Some of the tags before it may be the next game's too."""
    names = [tag["name"].lower() for tag in tags]
    gaps = zip(tags, [*tags[1:], player], strict=True)
    apart = [False, *(_BLANK_LINE.search(a.string, a.end(), b.start()) for a, b in gaps)]
    last = max(at for at, name in enumerate(names) if name in _PLAYERS)
    seen = set(names[: last + 1])
    for at, name in enumerate(names[last + 1 :], last + 1):
        # Only where the order of the tags leaves it open does a blank line decide.
        opens = name in _BEFORE_PLAYERS and not apart[-1] and (name == "event" or apart[at])
        if opens or name in seen:
            return tags[at].start()
        seen.add(name)
    return player.start()


SYNTAX = Syntax(
    "pgn", re.compile(_TAG_START), game_end, re.compile(rf"\b1\s*[.\uff0e]\s*\S{{0,2}}?(?:{_MOVE})")
)
