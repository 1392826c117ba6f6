"""Xiangqi: the rules, the picture and PGN. A move is ICCS: `h2e2`."""

import re
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple, Self

from indexer.games import pgn, repetition
from indexer.games.editions import edition_of
from indexer.games.parts import BadPosition, Choice, Numbering, key_of
from indexer.games.pgn import OUTCOMES, Parsed
from indexer.games.record import Record, RecordFormat, Sheet
from indexer.games.repetition import PositionHistory
from indexer.games.rules import (
    BadOptions,
    Claim,
    IllegalMove,
    Options,
    Outcome,
    Position,
    UnreadableMove,
    require_seats,
)
from indexer.games.svg import BLUE, INK, PAPER, RED, WOOD, Grid, Picture, disc, label, line, tag
from indexer.games.xiangqi_moves import (
    ALGEBRAIC,
    FILES,
    LETTERS,
    SIDES,
    START,
    Board,
    algebraic_meanings,
    chased,
    grid,
    is_wxf,
    point_index,
    read_fen,
    to_wxf,
    wxf_meanings,
)

_ICCS = re.compile(rb"[a-i][0-9][a-i][0-9]")

_Chases = tuple[tuple[int, int], ...]
"""The point of each piece that a seat chases, and with how many moves in a row it has."""


@dataclass(frozen=True, slots=True)
class Xiangqi(Position):
    version = 3
    options = ("fen",)
    sides = ("Red", "Black")

    pieces: str
    """The first field of a FEN."""
    mover: int = 0
    ending: Outcome | None = None
    seen: PositionHistory | None = None
    """Where repetition is ruled on: the positions since the last capture, this one last."""
    checks: tuple[int, int] = (0, 0)
    """How many of each seat's latest moves in a row have given check."""
    wxf: str | None = None
    chases: tuple[_Chases | None, _Chases | None] | None = None
    """Each seat's, where chasing is ruled on. A seat has None until it has moved."""

    @classmethod
    def start(cls, seats: int, options: Options, game_id: str) -> Self:
        require_seats(seats, 2)
        edition = edition_of(options)
        start = cls(START)
        if edition.xiangqi_fen and "fen" in options:
            try:
                start = cls._from_fen(options["fen"])
            except BadPosition:
                raise BadOptions('"fen" must be a legal position in FEN') from None
        if edition.xiangqi_chase:
            start = replace(start, chases=(None, None))
        seen = PositionHistory().then(start.describe().encode())
        return replace(start, seen=seen) if edition.xiangqi_repetition else start

    @classmethod
    def restore(cls, described: str) -> Self:
        return cls._from_fen(" ".join(described.replace("_", " ").split()))

    @classmethod
    def _from_fen(cls, fen: object) -> Self:
        if (read := read_fen(fen)) is None:
            raise BadPosition("a position of xiangqi is a legal position in FEN")
        pieces, mover = read
        return cls(pieces, mover, _ending(Board(pieces, mover), mover))

    @property
    def turn(self) -> int:
        return self.mover

    @property
    def outcome(self) -> Outcome | None:
        return self.ending

    @property
    def notation(self) -> str | None:
        return self.wxf

    @property
    def key(self) -> int:
        return key_of(self.describe().encode())

    def play(self, move: bytes) -> Self:
        if not _ICCS.fullmatch(move):
            raise UnreadableMove("a move is two points from a0 to i9, such as h2e2")
        if (made := _make_move(self.pieces, self.mover, move.decode())) is None:
            raise IllegalMove(f"{move.decode()} is not possible in this position")
        run = self.checks[self.mover] + 1 if made.checks else 0
        checks = (self.checks[0], run) if self.mover else (run, self.checks[1])
        mover, seen = 1 - self.mover, self.seen
        if seen is not None:
            seen = (PositionHistory() if made.captures else seen).then(
                f"{made.pieces} {SIDES[mover]}".encode()
            )
        chases = self._chases_after(move.decode())
        return type(self)(made.pieces, mover, made.ending, seen, checks, made.wxf, chases)

    def _chases_after(self, move: str) -> tuple[_Chases | None, _Chases | None] | None:
        if self.chases is None:
            return None
        origin, target = point_index(move[:2]), point_index(move[2:])
        ours, theirs = self.chases[self.mover], self.chases[1 - self.mover]
        # No move of the seat led to the opening position, so its first counts for that one too.
        runs = dict(ours or ())
        ours = tuple(
            (at, 2 if ours is None else runs.get(at, 0) + 1)
            for at in _chased(self.pieces, origin, target)
        )
        theirs = theirs and tuple((target if at == origin else at, run) for at, run in theirs)
        return (theirs, ours) if self.mover else (ours, theirs)

    def _by_repetition(self) -> Outcome | None:
        """The ending that may be claimed from a position's third occurrence on."""
        if self.ending or not self.seen or self.seen.occurrences < 3:
            return None
        plies = self.seen.since_third_last if self.chases else self.seen.since_first
        red, black = (2 * run >= plies for run in self.checks)
        if self.chases and not (red or black):
            # The move that led to the first of the three occurrences counts too.
            red, black = (
                any(run >= plies // 2 + (seat != self.mover) for _, run in chases or ())
                for seat, chases in enumerate(self.chases)
            )
        return Outcome(draw=True) if red == black else Outcome(winner=int(red))

    def _claimable_by(self, seat: int) -> Claim | None:
        ending = self._by_repetition()
        claim = ending.claim_of(seat) if ending else None
        return None if claim is Claim.LOSS else claim

    def claim(self, claim: Claim, move: bytes) -> Self:
        after = self.play(move) if move else self
        granted = claim is after._claimable_by(self.mover)
        return replace(after, ending=after._by_repetition()) if granted else after

    def claim_for(self, move: bytes) -> Claim | None:
        if not move:
            return self._claimable_by(self.mover)
        after = self.play(move)
        return Claim.WIN if after.ending or after._claimable_by(self.mover) is Claim.WIN else None

    def read(self, typed: str) -> bytes:
        if repetition.is_claim(typed, self._claimable_by(self.mover)):
            return b""
        text = "".join(typed.split())
        iccs = text.replace("-", "").lower()
        if iccs.isascii() and _ICCS.fullmatch(iccs.encode()):
            return iccs.encode()
        meanings = wxf_meanings(grid(self.pieces), self.mover == 0, text)
        if meanings is None:
            raise UnreadableMove(f"{typed!r} is no move: write h2e2, C2=5 or 炮二平五")
        return self.only_legal(meanings, text)

    def only_legal(self, meanings: list[str], text: str) -> bytes:
        """The one legal move among those that a text could stand for. Raises IllegalMove."""
        legal = [move for move in meanings if _make_move(self.pieces, self.mover, move)]
        if len(legal) > 1:
            raise IllegalMove(f"{text} is ambiguous: write {' or '.join(legal)}")
        if not legal:
            raise IllegalMove(f"{text} is not possible in this position")
        return legal[0].encode()

    def choices(self) -> list[Choice]:
        found = repetition.claim_choices(self._claimable_by(self.mover))
        for move in () if self.ending else list(Board(self.pieces, self.mover).legal_moves()):
            after = self.play(move.encode())
            found += repetition.move_choices(
                move, after.wxf or move, after._claimable_by(self.mover)
            )
        return found

    def describe(self) -> str:
        return f"{self.pieces} {SIDES[self.mover]}"

    def diagram(self) -> list[str]:
        ranks = [f"{9 - at} {' '.join(rank)}" for at, rank in enumerate(grid(self.pieces))]
        return [*ranks[:5], "  " + "~" * 17, *ranks[5:], "  " + " ".join(FILES)]

    @classmethod
    def numbering(cls, options: Options) -> Numbering:
        return Numbering(2, skipped=cls.start(2, options, "").mover)

    @classmethod
    def record_format(cls) -> RecordFormat:
        return RecordFormat(pgn.SYNTAX, pgn.MEDIA_TYPE, _write_pgn, _read_pgn, _is_xiangqi_pgn)

    @classmethod
    def picture(cls, described: str, last: str, turned: bool) -> Picture:
        return _draw(described, last, turned)


class _MoveResult(NamedTuple):
    pieces: str
    wxf: str
    captures: bool
    checks: bool
    ending: Outcome | None


# A move is costly, and is often made again: as it is read, to learn its claim, and as it is judged.
@lru_cache(1024)
def _make_move(pieces: str, mover: int, move: str) -> _MoveResult | None:
    """None if the move is illegal."""
    board, ranks = Board(pieces, mover), grid(pieces)
    if not board.is_legal(move):
        return None
    captures, checks = ranks[9 - int(move[3])][FILES.index(move[2])] != ".", board.push(move)
    wxf = to_wxf(ranks, move)
    return _MoveResult(board.pieces, wxf, captures, checks, _ending(board, 1 - mover))


@lru_cache(1024)
def _chased(pieces: str, origin: int, target: int) -> tuple[int, ...]:
    return tuple(sorted(chased("".join(grid(pieces)), origin, target)))


def _ending(board: Board, mover: int) -> Outcome | None:
    return None if any(board.legal_moves()) else Outcome(winner=1 - mover)


# The picture, with each piece's character and its letter in WXF

# Strokes of 帅仕相兵, 将士象卒 and 马车炮 in a square of 20: many machines have no such font.
_STROKES = {
    "K": "M2 4V13M6 1V12Q6 17 2 19M10 15V6H18V14H16.5M14 1V19",
    "A": "M6 1Q4 7 1 10M4 7V19M7 8H19M13 1V18M8 18H18",
    "B": "M1 6H9M5 1V19M5 6Q4 12 1 15M5 9L8 12M11 19V2H18V19M11 7H18M11 12H18M11 17H18",
    "P": "M16 1L5 3V13M5 7H17M13 7V13M1 13H19M7 15L3 19M13 15L17 19",
    "k": "M5 1V19M1 5L3 8M1 15L5 12M13 1L8 5M12 3H18Q15 8 8 10M11 5L13 7M7 12H19M16 9V19H13"
    "M10 14L12 16",
    "a": "M1 8H19M10 1V18M3 18H17",
    "b": "M8 0L3 5M7 2H13L11 5M4 5H16V9H4ZM10 5Q9 10 2 12M8 10Q13 14 11 19H8M10 12L2 15M11 15L2 19"
    "M17 11L12 13M12 11Q14 16 19 18",
    "p": "M10 0V3M2 4H18M7 5Q6 9 2 11M6 8L9 10M14 5Q13 9 10 11M13 8L18 11M1 14H19M10 12V20",
    "n": "M3 2H14L13 10M6 5L5 10H18Q18 17 16 19H12M1 15H14",
    "r": "M2 4H18M9 1L4 10H17M1 15H19M11 7V20",
    "c": "M1 6V10M8 5L6 8M4 1V11Q4 16 1 19M4 13L7 16M12 1L9 7M11 4H18V13H16M11 8H14.5V12H11"
    "M11 8V18H19V16",
}
_KINDS = ("general", "advisor", "elephant", "horse", "chariot", "cannon", "soldier")
_NAMES = dict(zip("kabnrcp", _KINDS, strict=True))


def _draw(position: str, last: str, turned: bool) -> Picture:
    points = Grid(9, 10, 50, 48, turned)

    def at(file: int, rank: int) -> tuple[float, float]:
        return points.at(file, 9 - rank)

    parts: list[str] = []
    for rank in range(10):
        parts += line(*at(0, rank), *at(8, rank)), label(12, at(0, rank)[1], str(rank), 14)
    for file in range(9):
        spans = [(0, 9)] if file in (0, 8) else [(0, 4), (5, 9)]
        parts += (line(*at(file, low), *at(file, high)) for low, high in spans)
        parts.append(label(at(file, 0)[0], points.size[1] - 13, FILES[file], 14))
    for low in (0, 7):
        parts += line(*at(3, low), *at(5, low + 2)), line(*at(5, low), *at(3, low + 2))
    for point, radius in ((last[:2], 7), (last[2:4], 26.5)):
        if point:
            parts.append(disc(*at(FILES.index(point[0]), int(point[1])), radius, BLUE))
    spots = []
    for row, pieces in enumerate(grid(position)):
        for file, piece in enumerate(pieces):
            holds = ""
            if piece != ".":
                side, colour = ("red", RED) if piece.isupper() else ("black", INK)
                (x, y), holds = points.at(file, row), f"{side} {_NAMES[piece.lower()]}"
                parts.append(disc(x, y, 23, PAPER, colour, 2))
                parts.append(_character(x, y - 6, piece, colour))
                parts.append(label(x, y + 13.5, LETTERS[piece.lower()], 14, colour))
            spots.append(points.spot(f"{FILES[file]}{9 - row}", file, row, holds))
    return Picture(*points.size, WOOD, parts, spots)


def _character(x: float, y: float, piece: str, colour: str) -> str:
    strokes = _STROKES.get(piece) or _STROKES[piece.lower()]
    pen = {"stroke": colour, "stroke_width": 1.6, "stroke_linecap": "round", "fill": "none"}
    return tag("path", "", d=strokes, transform=f"translate({x - 11} {y - 11}) scale(1.1)", **pen)


# PGN. It is read in ICCS, algebraic, WXF and Chinese, and written in ICCS.

_GAME_NAMES = re.compile(
    r"chinese\W*chess|xiang\W*qi|(?<!际|際)象棋|^iccs$|^wxf$|^chinese$", re.IGNORECASE
)
# With a file or a rank that a chessboard lacks.
_OFF_A_CHESSBOARD = re.compile(
    r"(?=.*[iI09])(?:(?i:[a-i]1?[0-9]-?[a-i]1?[0-9])|[AEHRC][a-i]?[0-9]{0,2}[-x]?[a-i]1?[0-9]\+?)"
)
# A first move that no chess player can make: a soldier's, or a cannon's other than a pawn's made.
_FIRST_MOVE = re.compile(
    r"([aceg])(?:3-?\1[4]|4-?\1[5])|([bh])2-?(?!\2[34])([a-h]2|\2[1-6])"
    r"|C?[bh]3-?[a-h]3|C[bh]2?-?[a-h][23]",
    re.IGNORECASE,
)
_ARABIC, _NUMERAL = re.compile(r".*[进進退平]\d"), re.compile(".*[一二三四五六七八九]")
_OUTCOMES = OUTCOMES | {
    f"{side}{way}": outcome
    for sides, ways, outcome in [
        ("红 紅 红先 紅先", "胜 勝", Outcome(0)),
        ("红 紅 红先 紅先", "负 負", Outcome(1)),
        ("黑", "胜 勝", Outcome(1)),
        (" 红先 紅先", "和 和棋 和局", Outcome(draw=True)),
    ]
    for side in sides.split(" ")
    for way in ways.split()
}


def _write_pgn(game: Sheet) -> str:
    setup, start = {"Format": "ICCS"}, Xiangqi.start(2, game.options, game.id)
    if (start.pieces, start.mover) != (START, 0):
        setup |= {"SetUp": "1", "FEN": f"{start.describe()} - - 0 1"}
    moves = (f"{m.data[:2].decode()}-{m.data[2:].decode()}".upper() for m in game.moves)
    text = pgn.write(game, Xiangqi.sides, setup, Xiangqi.numbering(game.options), moves)
    # Xiangqi's programs want this tag first.
    return f'[Game "Chinese Chess"]\n{text}'


def _is_xiangqi_pgn(text: str) -> bool:
    if (game := pgn.parse(text)) is None:
        return False
    tags, words = game.tags, game.words
    return (
        any(_GAME_NAMES.search(tags.get(name, "")) for name in ("game", "variant", "format"))
        or "red" in tags
        or tags.get("fen", "").count("/") == 9
        or any(map(is_wxf, words[:1]))
        or ("fen" not in tags and any(map(_FIRST_MOVE.fullmatch, words[:1])))
        or any(map(_OFF_A_CHESSBOARD.fullmatch, words))
    )


def _read_pgn(text: str) -> Record | None:
    if (game := pgn.parse(text)) is None:
        return None
    red = "white" if "white" in game.tags and "red" not in game.tags else "red"
    record = game.record("xiangqi", (red, "black"), _OUTCOMES)
    if (
        not _GAME_NAMES.fullmatch(variant := game.tags.get("variant", "xiangqi"))
        and variant != "Standard"
    ):
        record.fault = f"it is of the variant {variant[:40]}"
    pieces, side, *_ = *(game.tags.get("fen") or START).split(), "w", "w"
    first, second, *_ = *game.words[:2], "", ""
    # Red's moves are written in Chinese numerals, and Black's in Arabic ones.
    if side != "b" and _ARABIC.match(first) and _NUMERAL.match(second):
        side = "b"
        record.warnings.append("by its numerals Black moves first, so it is read that way")
    try:
        position = Xiangqi.restore(f"{pieces} {side}")
    except BadPosition as fault:
        record.fault = record.fault or str(fault)
        return record
    if position != Xiangqi(START):
        record.options["fen"] = position.describe()

    # ICCS and XBoard number the ranks from 0, and Fairy-Stockfish from 1.
    from_0, from_1 = (_played(game, record, position, lowest) for lowest in (0, 1))
    if game.tags.get("format", "").upper() == "ICCS" and not from_0.broken_move:
        return from_0
    if from_0.moves != from_1.moves and not (from_0.broken_move or from_1.broken_move):
        from_0.warnings.append("its ranks are read from 0, but its moves are legal from 1 too")
    return from_1 if len(from_1.moves) > len(from_0.moves) else from_0


def _played(game: Parsed, record: Record, position: Xiangqi, lowest: int) -> Record:
    def push(word: str) -> bytes:
        nonlocal position
        word = word[:20].rstrip("!?#*+,")
        # In capitals it is ICCS, and H2 is a point. H2g4 is a horse's move from rank 2.
        text = word.lower() if word.isupper() else word
        found = algebraic_meanings(grid(position.pieces), not position.turn, text, lowest)
        if found is None or (word[0].isupper() and not found and not lowest):
            move = position.read(word)
        else:
            move = position.only_legal(found, word)
        if not move:
            raise IllegalMove(f"{word} is no move")
        position = position.play(move)
        return move

    record = replace(record, moves=[], warnings=[*record.warnings])
    if not lowest or any(ALGEBRAIC.search(word.lower()) for word in game.words[:1]):
        game.play(record, push)
    else:
        record.broken_move = "it names no ranks"
    return record
