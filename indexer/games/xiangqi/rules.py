"""Xiangqi. A move is ICCS: `h2e2`."""

import re
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple, Self

from indexer.games import repetition
from indexer.games.editions import edition_of
from indexer.games.parts import BadPosition, Choice, Numbering, key_of
from indexer.games.record import RecordFormat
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
from indexer.games.svg import Picture
from indexer.games.trail import Trail
from indexer.games.xiangqi import chase, notation
from indexer.games.xiangqi.board import FILES, SIDES, START, Board, grid, read_fen
from indexer.games.xiangqi.picture import draw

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
    seen: Trail | None = None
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
        seen = Trail().then(start.describe().encode())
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
        if (step := _step(self.pieces, self.mover, move.decode())) is None:
            raise IllegalMove(f"{move.decode()} is not possible in this position")
        run = self.checks[self.mover] + 1 if step.checks else 0
        checks = (self.checks[0], run) if self.mover else (run, self.checks[1])
        mover, seen = 1 - self.mover, self.seen
        if seen is not None:
            seen = (Trail() if step.captures else seen).then(
                f"{step.pieces} {SIDES[mover]}".encode()
            )
        chases = self._chases_after(move.decode())
        return type(self)(step.pieces, mover, step.ending, seen, checks, step.wxf, chases)

    def _chases_after(self, move: str) -> tuple[_Chases | None, _Chases | None] | None:
        if self.chases is None:
            return None
        origin, target = chase.point(move[:2]), chase.point(move[2:])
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

    def _due(self, seat: int) -> Claim | None:
        ending = self._by_repetition()
        claim = ending.claim_of(seat) if ending else None
        return None if claim is Claim.LOSS else claim

    def claim(self, claim: Claim, move: bytes) -> Self:
        after = self.play(move) if move else self
        granted = claim is after._due(self.mover)
        return replace(after, ending=after._by_repetition()) if granted else after

    def claim_for(self, move: bytes) -> Claim | None:
        if not move:
            return self._due(self.mover)
        after = self.play(move)
        return Claim.WIN if after.ending or after._due(self.mover) is Claim.WIN else None

    def read(self, typed: str) -> bytes:
        if repetition.is_claim(typed, self._due(self.mover)):
            return b""
        text = "".join(typed.split())
        iccs = text.replace("-", "").lower()
        if iccs.isascii() and _ICCS.fullmatch(iccs.encode()):
            return iccs.encode()
        meanings = notation.meanings(grid(self.pieces), self.mover == 0, text)
        if meanings is None:
            raise UnreadableMove(f"{typed!r} is no move: write h2e2, C2=5 or 炮二平五")
        return self.only_legal(meanings, text)

    def only_legal(self, meanings: list[str], text: str) -> bytes:
        """The one legal move among those that a text could stand for. Raises IllegalMove."""
        legal = [move for move in meanings if _step(self.pieces, self.mover, move)]
        if len(legal) > 1:
            raise IllegalMove(f"{text} is ambiguous: write {' or '.join(legal)}")
        if not legal:
            raise IllegalMove(f"{text} is not possible in this position")
        return legal[0].encode()

    def choices(self) -> list[Choice]:
        found = repetition.claim_choices(self._due(self.mover))
        for move in () if self.ending else list(Board(self.pieces, self.mover).legal_moves()):
            after = self.play(move.encode())
            found += repetition.move_choices(move, after.wxf or move, after._due(self.mover))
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
        # Imported here, since the format builds on these rules.
        from indexer.games.xiangqi.pgn import FORMAT

        return FORMAT

    @classmethod
    def picture(cls, described: str, last: str, turned: bool) -> Picture:
        return draw(described, last, turned)


class _Step(NamedTuple):
    pieces: str
    wxf: str
    captures: bool
    checks: bool
    ending: Outcome | None


# A move is costly, and is often made again: as it is read, to learn its claim, and as it is judged.
@lru_cache(1024)
def _step(pieces: str, mover: int, move: str) -> _Step | None:
    """None if the move is illegal."""
    board, ranks = Board(pieces, mover), grid(pieces)
    if not board.is_legal(move):
        return None
    captures, checks = ranks[9 - int(move[3])][FILES.index(move[2])] != ".", board.push(move)
    wxf = notation.write(ranks, move)
    return _Step(board.pieces, wxf, captures, checks, _ending(board, 1 - mover))


@lru_cache(1024)
def _chased(pieces: str, origin: int, target: int) -> tuple[int, ...]:
    return tuple(sorted(chase.chased("".join(grid(pieces)), origin, target)))


def _ending(board: Board, mover: int) -> Outcome | None:
    return None if any(board.legal_moves()) else Outcome(winner=1 - mover)
