"""One game's tags, main line and result."""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import pairwise

from indexer.games.pgn.syntax import MOVE_LIKE, SYNTAX, TOKEN
from indexer.games.record import Record, is_tag, name_of
from indexer.games.rules import IllegalMove, Outcome

OUTCOMES = {"1-0": Outcome(0), "0-1": Outcome(1), "1/2-1/2": Outcome(draw=True)}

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
    for token in TOKEN.finditer(text):
        kind = token.lastgroup
        if kind == "tag" and (token["bare"] is None or not any(map(MOVE_LIKE.search, game.words))):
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
    _drop_last_words(game)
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


def _drop_last_words(game: Parsed) -> None:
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
