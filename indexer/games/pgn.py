"""PGN, which chess and xiangqi share. Each adds its own tags and moves.

The reader takes PGN as people write it. python-chess's ends a game at a blank line, and passes over
what it does not know.
"""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import pairwise

from indexer.games.parts import Numbering
from indexer.games.record import Record, Sheet, Syntax, is_tag, name_of
from indexer.games.rules import IllegalMove, Outcome

MEDIA_TYPE = "application/x-chess-pgn"
OUTCOMES = {"1-0": Outcome(0), "0-1": Outcome(1), "1/2-1/2": Outcome(draw=True)}

_RESULTS = {outcome.winner: text for text, outcome in OUTCOMES.items()}
_TERMINATIONS = {"timeout": "time forfeit", "forfeit": "rules infraction"}
_WIDTH = 79


def write(
    game: Sheet,
    sides: tuple[str, ...],
    setup: Mapping[str, str],
    numbering: Numbering,
    moves: Iterable[str],
) -> str:
    """One game, with a blank line after it. `setup` holds the tags by which a reader knows the game
    and its opening position."""
    result = _RESULTS[game.outcome.winner] if game.outcome else "*"
    tags = {"Event": "?", "Site": "?", "Date": "????.??.??", "Round": "?"}
    tags |= {side: game.player(seat) for seat, side in enumerate(sides)} | {"Result": result}
    if not game.imported:
        tags |= _game_info(game, sides)
    if game.ending:
        tags["Termination"] = "normal"
    tags |= game.tags
    if game.ending in _TERMINATIONS:
        tags["Termination"] = _TERMINATIONS[game.ending]
    if game.opening:
        tags.setdefault("ECO", game.opening.eco)
        tags.setdefault("Opening", game.opening.name)
    for side, seat in zip(sides, game.seats, strict=True):
        tags |= {f"{side}Key": seat.key} if game.by_name else {f"{side}Name": seat.name or ""}
    tags |= {"GameId": game.id, "LastTxid": game.head or "", "Auth": game.auth, **setup}
    head = [f'[{name} "{_escape(value)}"]' for name, value in tags.items() if value]
    lines = _with_txids(game, numbering, moves) if game.head else _wrapped(numbering, moves)
    return "\n".join([*head, "", *lines, result, "", ""])


def _game_info(game: Sheet, sides: tuple[str, ...]) -> dict[str, str]:
    """Of a game that was played on the chain."""
    tags = {"Event": "GameChain game", "Site": "GameChain", "Round": "-"}
    if game.first_time:
        tags["Date"] = f"{game.first_time:%Y.%m.%d}"
    for side, seat in zip(sides, game.seats, strict=True):
        if seat.rating is not None:
            tags[f"{side}Elo"] = str(seat.rating)
    if game.clock:
        type, seconds = game.clock
        tags["TimeControl"] = f"{'1/' * (type == 'fixed')}{seconds}"
    return tags


def _with_txids(game: Sheet, numbering: Numbering, moves: Iterable[str]) -> Iterator[str]:
    for ply, (text, move) in enumerate(zip(moves, game.moves, strict=True), 1):
        number, second = numbering.of(ply)
        yield f"{number}{'...' if second else '.'} {text} {{[%txid {move.txid.hex()}]}}"


def _wrapped(numbering: Numbering, moves: Iterable[str]) -> Iterator[str]:
    line = ""
    for ply, text in enumerate(moves, 1):
        move = f" {numbering.label(ply)} {text}".replace("  ", " ")
        if len(line) + len(move) > _WIDTH:
            yield line[1:]
            line = ""
        line += move
    if line:
        yield line[1:]


def _escape(value: str) -> str:
    return value.replace("\\", "\\\\").replace('"', '\\"')


# Reading: the tokens, and where one game ends

_TAG_START = r"\[[ \t]*[A-Za-z][\w+#=:-]{0,63}[ \t]*[\"\u201c\u201e]"
_WITHIN_GAME = rf"(?:(?!\n{_TAG_START})[^}}])*+"
_DASH = r"[ ]?[-\u2010-\u2014\u2212:][ ]?"
_HALF = r"(?:1/2|\u00bd|0[.,]5)"
_DOT = r"[.\u2026\uff0e\u3001]"
_TOKEN = re.compile(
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
_MOVE_LIKE = re.compile(_MOVE)
_PLAYERS = ("white", "black", "red")
_BEFORE_PLAYERS = ("event", "site", "date", "round")
_BLANK_LINE = re.compile(r"\n[ \t]*\n")


def _game_end(text: str, start: int) -> int:
    """A game ends before the next one's tags or, where it has none, its first move."""
    tags: list[re.Match[str]] = []
    names: dict[str, None] = {}
    moves = depth = 0
    begun = over = False
    for token in _TOKEN.finditer(text, start):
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
        elif kind == "word" and _MOVE_LIKE.search(token[0]):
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
    "pgn",
    re.compile(_TAG_START),
    _game_end,
    re.compile(rf"\b1\s*[.\uff0e]\s*\S{{0,2}}?(?:{_MOVE})"),
)


# Reading: one game's tags, main line and result

# What word processors and chess fonts make of a game.
_TYPOGRAPHY = str.maketrans(
    dict(
        zip(
            "\u2654\u2655\u2656\u2657\u2658\u265a\u265b\u265c\u265d\u265e", "KQRBN" * 2, strict=True
        )
    )
    | dict.fromkeys("\u2659\u265f ", "")
    | dict.fromkeys("\u2010\u2011\u2012\u2013\u2014\u2212", "-")
    | {"\u00bd": "1/2", "\u00d7": "x"}
)
_NULL_MOVE = re.compile(r"(?:---?|Z0|0000|@@@@|<>|null|pass)[!?]*|(?:Z0|0000)[+#]", re.IGNORECASE)
# An annotator's signs: +-, !?, N for a novelty, and their like.
_SIGN = re.compile(r"[\W_]*|N|e\.?p\.?\W*")
_PROSE = re.compile(
    r"[A-Za-z][a-z]{2,}\W*|\w{0,3}[胜勝负負和]\w?|https?:.*|[^\x00-\x7f进進退平]{5,}"
)
_UNKNOWN = re.compile(r"[?.\s-]*")
_ROSTER = ("Event", "Site", "Date", "Round", "WhiteElo", "BlackElo", "TimeControl", "Termination")
# The file's id, whoever gave it, must not pose as that of the game on this chain.
_RENAMED = {name.lower(): name for name in _ROSTER} | {"gameid": "SourceId"}


@dataclass
class Parsed:
    tags: dict[str, str] = field(default_factory=dict)
    """By their names in lower case."""
    spellings: dict[str, str] = field(default_factory=dict)
    words: list[str] = field(default_factory=list)
    """The main line."""
    numbers: dict[int, int] = field(default_factory=dict)
    """The move numbers that are written, by how many of the words come before each."""
    result: str | None = None
    fault: str | None = None
    warnings: list[str] = field(default_factory=list)

    def record(
        self, game: str, sides: tuple[str, str], outcomes: Mapping[str, Outcome] = OUTCOMES
    ) -> Record:
        """All but the options and the moves. `sides` are the tags that name the players."""
        first, second = (
            name_of(self.tags.get(s, ""), self.tags.get(f"{s}name", "")) for s in sides
        )
        record = Record(game, (first, second), fault=self.fault, warnings=[*self.warnings])
        for lower, value in self.tags.items():
            name = _RENAMED.get(lower) or re.sub(r"\W", "_", self.spellings[lower])[:32]
            if is_tag(name) and not _UNKNOWN.fullmatch(value):
                record.tags[name] = value
        stated = _result(self.tags.get("result", ""))
        record.outcome = outcomes.get(stated) or outcomes.get(self.result or "")
        if stated not in outcomes and stated.strip("*?"):
            record.warnings.append(f"its Result, {stated[:20]}, is none that PGN knows")
        elif outcomes.get(self.result or "", record.outcome) != record.outcome:
            record.warnings.append(
                f"its moves end with {self.result}, but its Result {stated} holds"
            )
        elif record.outcome and self.words and self.result is None:
            record.warnings.append("no result follows its moves, so they may be cut short")
        record.warnings += self._miscounts()
        return record

    def _miscounts(self) -> Iterator[str]:
        """What is left of a game that has lost a line may still be legal."""
        for (before, last), (at, number) in pairwise(self.numbers.items()):
            if abs(2 * (number - last) - (at - before)) > 1 and at < len(self.words):
                yield f"its move {number} follows move {last}, so moves may be missing"
                break
        plies = self.tags.get("plycount", "")
        if re.fullmatch("[0-9]{1,5}", plies) and int(plies) > len(self.words) + 1:
            yield f"its PlyCount is {plies}, but it has {len(self.words)} half-moves"

    def play(self, record: Record, push: Callable[[str], bytes]) -> None:
        """Fill in the moves. `push` makes one, or raises IllegalMove."""
        for number, word in enumerate(self.words, 1):
            if _NULL_MOVE.fullmatch(word):
                # Annotators end a game with one, to show a threat.
                if number > 1:
                    cut = f"half-move {number} is a null move, so the game is cut before it"
                    record.warnings.append(cut)
                else:
                    record.broken_move = "it begins with a null move: give its position as a FEN"
                return
            try:
                record.moves.append(push(word))
            except IllegalMove as fault:
                record.broken_move = f"half-move {number} can't be read: {fault}"
                return


def parse(text: str) -> Parsed | None:
    """None if the text holds no game."""
    game, depth = Parsed(), 0
    if not SYNTAX.start.search(text):
        # With no tags, all before the first move is prose.
        first = SYNTAX.hint.search(text) if SYNTAX.hint else None
        if first is None:
            return None
        text = text[first.start() :]
    for token in _TOKEN.finditer(text):
        kind = token.lastgroup
        if kind == "tag" and (token["bare"] is None or not any(map(_MOVE_LIKE.search, game.words))):
            _add_tag(game, token)
            game.words, game.numbers, game.fault, depth = [], {}, None, 0
        elif kind == "unclosed" and game.result is None:
            game.fault = "a comment is never closed"
        elif kind == "open":
            depth += 1
        elif kind == "close" and depth:
            depth -= 1
        elif kind == "close" and game.words and game.result is None:
            game.fault = "a variation is closed that was never opened"
        elif kind == "result" and not depth:
            game.result = game.result or _result(token[0])
        elif kind == "number" and not depth and token["dots"]:
            game.numbers[len(game.words)] = int(token["count"])
        elif kind == "word" and '"' in token[0] and game.tags and not (game.numbers or game.result):
            game.warnings.append("one of its tags is damaged, and is left out")
        elif kind == "word" and not depth:
            _add_word(game, token[0].translate(_TYPOGRAPHY))
    if depth and game.result is None:
        game.fault = game.fault or "a variation is never closed"
    _drop_trailing_prose(game)
    return game


def _add_tag(game: Parsed, token: re.Match[str]) -> None:
    value = token["strict"] or token["loose"] or token["bare"] or ""
    if token["strict"]:
        value = re.sub(r'\\(["\\])', r"\1", value)
    name = token["name"]
    if token["strict"] is None and token[0].count('"') and not re.search(r'".*"\s*\]', token[0]):
        value = value.strip('"] ')
        game.warnings.append(f"its tag {name} is damaged")
    game.tags[name.lower()], game.spellings[name.lower()] = value.strip(), name


def _add_word(game: Parsed, word: str) -> None:
    if game.result is not None:
        if re.fullmatch(r"\w{0,3}x?[a-i][0-9]\W*", word):
            game.fault = game.fault or f"moves follow its result, from {word} on"
    elif _NULL_MOVE.fullmatch(word) or not _SIGN.fullmatch(word):
        game.words.append(word)


def _drop_trailing_prose(game: Parsed) -> None:
    """Such as `Black resigns`. Before a move, a word may be a move that we can't read."""
    words = []
    while game.words and _PROSE.fullmatch(word := game.words[-1]):
        if _NULL_MOVE.fullmatch(word):
            break
        words.append(game.words.pop())
    if words:
        game.warnings.append(f"words after its moves are left out: {' '.join(words[::-1])[:40]}")


def _result(text: str) -> str:
    text = re.sub("0[.,]5", "1/2", text.translate(_TYPOGRAPHY).replace(":", "-"))
    # Xiangqi's tournaments give two points for a win.
    return {"1/2": "1/2-1/2", "2-0": "1-0", "0-2": "0-1"}.get(text, text)
