"""The tokens of PGN as people write it, and where one game ends. Blank lines decide nothing.

python-chess's reader ends a game at a blank line, and passes over what it does not know.
"""

import re

from indexer.games.record import Syntax

_TAG_START = r"\[[ \t]*[A-Za-z][\w+#=:-]{0,63}[ \t]*[\"\u201c\u201e]"
_WITHIN_GAME = rf"(?:(?!\n{_TAG_START})[^}}])*+"
_DASH = r"[ ]?[-\u2010-\u2014\u2212:][ ]?"
_HALF = r"(?:1/2|\u00bd|0[.,]5)"
TOKEN = re.compile(
    rf"""
    # A tag ends at a bracket after a quote, even if quotes within it are not escaped.
      (?P<tag> \[ [ \t]* (?P<name> [A-Za-z][\w+\#=:-]{{0,63}}+ ) \s*+ (?:
          " (?P<strict> (?: [^"\\\n] | \\. )*+ ) " [ \t]* \]
        | ["\u201c\u201e'\u2018] (?P<loose> .*? ) (?: ["\u201c\u201d'\u2019] [ \t]* \] | $ )
        | (?P<bare> [^\]\n]{{0,300}}+ ) \] (?= [ \t]* $ ) ) )
    | (?P<comment> \{{ [^{{}}]*+ \}} | \{{ {_WITHIN_GAME} \}} | ;.* | ^%.* | \[%[^\]\n]*\]? )
    | (?P<unclosed> \{{ {_WITHIN_GAME} )
    | (?P<open> \( ) | (?P<close> \) )
    | (?P<result> (?: 1{_DASH}0 | 0{_DASH}1 | {_HALF}{_DASH}{_HALF} | 1/2 | \* ) (?! [\w/-] ) )
    | (?P<number> (?P<count> [0-9]{{1,5}}+ ) (?P<dots> (?: [ \t]* [.\u2026\uff0e] )+ | (?! \S ) ) )
    | (?P<sign> \$[0-9]* | [.\u2026,]+ )
    # A move in Chinese may have spaces within, or none before the next.
    | (?P<word> [^\x00-\x7f\s] [ ]? \S [ ]? [进進退平] [ ]? \S | [^\s(){{;$\[]+ | \[ )
    """,
    re.VERBOSE | re.MULTILINE,
)
# Enough of a move in SAN, ICCS, WXF or Chinese to tell it from prose.
_MOVE = r"[A-Ia-i][0-9]|[KRNP][0-9][+=.-][0-9]|[进進退平] ?[\d一二三四五六七八九]"
MOVE_LIKE = re.compile(_MOVE)
_PLAYERS = ("white", "black", "red")


def game_end(text: str, start: int) -> int:
    """A game ends before the next one's tags or, where it has none, its first move."""
    tags: dict[str, int] = {}
    moves = depth = 0
    begun = over = False
    for token in TOKEN.finditer(text, start):
        kind, at = token.lastgroup, token.start()
        if kind == "tag" and (token["bare"] is None or not begun):
            name = token["name"].lower()
            if begun:
                return at
            # Of games that have only tags, the next shows by a tag that comes again.
            if name in tags and name in ("event", *_PLAYERS, next(iter(tags))):
                # An Event after the players opens the next game.
                players = [tags[one] for one in _PLAYERS if one in tags]
                opens = name != "event" and players and tags.get("event", 0) > max(players)
                return tags["event"] if opens else at
            tags.setdefault(name, at)
        elif kind in ("open", "close"):
            depth = max(depth + (1 if kind == "open" else -1), 0)
        elif depth:
            continue
        elif kind == "result":
            begun = over = True
        elif kind == "number":
            first = token["count"] == "1" and token["dots"].strip() == "."
            if first and (over or (moves > 1 and text[at - 1] == "\n")):
                return at
        elif kind == "word" and MOVE_LIKE.search(token[0]):
            begun, moves = True, moves + 1
    return len(text)


SYNTAX = Syntax(
    "pgn", re.compile(_TAG_START), game_end, re.compile(rf"\b1\s*[.\uff0e]\s*\S{{0,2}}?(?:{_MOVE})")
)
