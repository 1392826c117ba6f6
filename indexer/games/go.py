"""Go: turns, ko, scoring by consent, and the picture."""

import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import NamedTuple, Self

from indexer.games import sgf
from indexer.games.goban import (
    BLACK,
    COLOURS,
    COLUMNS,
    EMPTY,
    SCORE,
    WHITE,
    Goban,
    Setup,
    compensation,
    outcome_of,
    read_node,
)
from indexer.games.parts import BadPosition, Choice, Prompt, key_of
from indexer.games.record import RecordFormat
from indexer.games.repetition import PositionHistory
from indexer.games.rules import (
    BadOptions,
    Claim,
    FalseClaim,
    IllegalMove,
    Options,
    Outcome,
    Position,
    UnreadableMove,
    require_seats,
)
from indexer.games.svg import INK, RED, WOOD, Grid, Picture, disc, label, line

_DESCRIBED = re.compile(r"((?:[.XO]{2,25}/){1,24}[.XO]{2,25}) ([BW])")
_HOLDS = {".": "", "X": "black stone", "O": "white stone"}


class Count(NamedTuple):
    """A finished board, counted. Each pair is Black's and White's."""

    territory: tuple[frozenset[int], ...]
    """The empty points that score, those under dead stones too."""
    prisoners: tuple[int, ...]
    """The stones that each has taken, with the dead ones. They score only under territory rules."""
    points: tuple[Decimal, ...]
    """White's hold the komi and the compensation."""

    @property
    def score(self) -> str:
        return _score(self.points[0] - self.points[1])


def _score(lead: Decimal) -> str:
    return f"{COLOURS[lead < 0]}+{abs(lead).normalize():f}" if lead else "0"


@dataclass(frozen=True, slots=True)
class Go(Position):
    version = 2
    options = ("board-width", "board-height", "komi", "handicap", "black-stones", "ko", "rules")
    sides = ("Black", "White")
    engine = "gtp"
    usual_starts = ({}, {"board-width": 13}, {"board-width": 9})

    goban: Goban
    komi: Decimal
    stones: bytes
    mover: int
    before: bytes = b""
    """The stones before the last move, which simple ko forbids bringing back."""
    history: PositionHistory | None = None
    """With superko, every board so far."""
    passes: int = 0
    resumed: bool = False
    claimed: Outcome | None = None
    last: str | None = None
    rules: str | None = None
    compensation: int = 0
    """White's points for the handicap stones."""
    prisoners: tuple[int, int] = (0, 0)
    """The stones that each seat has captured. No verdict depends on them."""

    @classmethod
    def start(cls, seats: int, options: Options, game_id: str) -> Self:
        require_seats(seats, 2)
        goban, given, komi, rules = Setup.of(options)
        if options.get("ko", "simple") not in ("simple", "superko"):
            raise BadOptions('"ko" must be "simple" or "superko"')
        stones = bytes(BLACK if at in given else EMPTY for at in range(goban.width * goban.height))
        history = PositionHistory().then(stones) if options.get("ko") == "superko" else None
        start = cls(goban, komi, stones, int(bool(given)), history=history)
        return replace(start, rules=rules, compensation=compensation(rules, len(given)))

    @classmethod
    def restore(cls, described: str) -> Self:
        match = _DESCRIBED.fullmatch(described.strip().upper())
        rows = match[1].split("/") if match else []
        if not match or len(set(map(len, rows))) != 1:
            raise BadPosition("a position of Go is rows of .XO joined by /, a space, and b or w")
        goban, stones = Goban(len(rows[0]), len(rows)), "".join(rows).encode()
        return cls(goban, Setup.of({}).komi, stones, COLOURS.index(match[2]))

    @property
    def key(self) -> int:
        return key_of(bytes([self.goban.width, self.mover]) + self.stones)

    @property
    def turn(self) -> int:
        return self.mover

    @property
    def outcome(self) -> Outcome | None:
        return outcome_of(self.area_score()) if self.resumed and self.passes >= 2 else None

    @property
    def proposal(self) -> Outcome | None:
        return self.claimed

    @property
    def notation(self) -> str | None:
        return self.last

    def area_score(self) -> str:
        """With every stone alive."""
        return _score(self.goban.area(self.stones) - self.komi - self.compensation)

    @property
    def counts_territory(self) -> bool:
        """Or else area, as under any rules after a dispute."""
        return self.rules == "japanese" and not self.resumed

    def count(self, dead: Iterable[int]) -> Count:
        """By the game's rules, if the chains of those stones are dead. It is for proposing a
        score and for judging one: no verdict depends on it."""
        alive = self.goban.without(self.stones, dead)
        owners = self.goban.owners(alive)
        empty = {at for at, stone in enumerate(alive) if stone == EMPTY}
        if self.counts_territory:
            empty -= self.goban.seki(alive)
        territory, prisoners, points = [], [], []
        for seat, (own, other) in enumerate([(BLACK, WHITE), (WHITE, BLACK)]):
            territory.append(frozenset(at for at in empty if owners[at] == own))
            prisoners.append(self.prisoners[seat] + self.stones.count(other) - alive.count(other))
            stones = prisoners[seat] if self.counts_territory else alive.count(own)
            points.append(len(territory[seat]) + stones + seat * (self.komi + self.compensation))
        return Count(tuple(territory), tuple(prisoners), tuple(points))

    def is_scorable(self, score: str) -> bool:
        """Whether the result can be proposed here: a count, not a resignation, after two passes."""
        return self.passes >= 2 and not (score[1:2] == "+" and score[2:].isalpha())

    def play(self, move: bytes) -> Self:
        node = read_node(move)
        if node is None:
            raise UnreadableMove("a move is one SGF node, such as ;B[dd] or ;W[]")
        if node.score:
            raise IllegalMove("a result goes in a WIN, LUZ or DRW")
        if not node.colour:
            return self
        if node.colour != COLOURS[self.mover]:
            raise IllegalMove(f"the stone to play is {COLOURS[self.mover]}")
        turned = replace(self, mover=1 - self.mover, before=self.stones)
        point = self.goban.point(node.point)
        # SGF's older way to pass is tt, on any board too small to have that point.
        if point is None and node.point in ("", "tt"):
            return replace(turned, passes=self.passes + 1, last="pass")
        if point is None:
            raise IllegalMove(f"{node.point} is off the board")
        stones = self.goban.place(self.stones, point, (BLACK, WHITE)[self.mover])
        name = self.goban.name(point)
        if stones == self.before:
            raise IllegalMove(f"{name} retakes the ko at once")
        history = self.history.then(stones) if self.history else None
        if history and history.occurrences > 1:
            raise IllegalMove(f"{name} repeats an earlier board")
        taken, (black, white) = stones.count(EMPTY) - self.stones.count(EMPTY) + 1, self.prisoners
        held = (black, white + taken) if self.mover else (black + taken, white)
        return replace(turned, stones=stones, history=history, passes=0, last=name, prisoners=held)

    def claim(self, claim: Claim, move: bytes) -> Self:
        node = read_node(move)
        if node is None or not node.score:
            return self.play(move) if move else self
        outcome = outcome_of(node.score)
        if outcome.claim_of(self.mover) is not claim:
            raise FalseClaim(f"{node.score} is not a {claim} for the sender")
        if self.is_scorable(node.score):
            return replace(self, claimed=outcome)
        if claim is not Claim.LOSS:
            raise FalseClaim("a score can be claimed only after two passes")
        return self

    def resume(self) -> Self:
        return replace(self, claimed=None, passes=0, resumed=True)

    def score_in(self, concession: bytes, winner: int) -> str | None:
        node = read_node(concession)
        return node.score if node and node.score.startswith(COLOURS[winner]) else None

    def is_move(self, data: bytes) -> bool:
        return data[1:3] in (b"B[", b"W[")

    def read(self, typed: str) -> bytes:
        text, colour = typed.strip(), COLOURS[self.mover]
        if text.startswith(";"):
            return text.encode()
        if (text := text.upper()) == "PASS":
            return f";{colour}[]".encode()
        text = self.area_score() if text == "SCORE" else "0" if text == "JIGO" else text
        if re.fullmatch(SCORE, text):
            # On the chain a losing score would be a concession here, which nobody means by it.
            if not self.is_scorable(text):
                raise IllegalMove(
                    "a score is proposed after two passes: until then, play or resign"
                )
            return f";RE[{text}]".encode()
        match = re.fullmatch("([A-Z]) ?([0-9]{1,2})", text)
        point = self.goban.named(match[1], int(match[2])) if match else None
        if point is None:
            corner = self.goban.name(self.goban.width - 1)
            raise UnreadableMove(f"write a point from A1 to {corner} (there is no I), or pass")
        return f";{colour}[{self.goban.sgf(point)}]".encode()

    def claim_for(self, move: bytes) -> Claim | None:
        node = read_node(move)
        if node and node.score:
            return outcome_of(node.score).claim_of(self.mover)
        return Position.claim_for(self, move)

    @classmethod
    def bare(cls, move: bytes, notation: str | None = None) -> bytes:
        return move[:3] + b"]" if notation == "pass" else move[: move.index(b"]") + 1]

    def choices(self) -> list[Choice]:
        if self.outcome or self.claimed:
            return []
        found = []
        for name in map(self.goban.name, range(len(self.stones))):
            with suppress(IllegalMove):
                self.play(self.read(name))
                found.append(Choice(name, (name,), name))
        return [*found, Choice("pass", (), "Pass")]

    @property
    def prompt(self) -> Prompt | None:
        if self.passes < 2 or self.resumed or self.claimed:
            return None
        question = "Both passed. Propose a result, such as B+3.5 or jigo, or play on."
        return Prompt(question, self.area_score())

    @classmethod
    def record_format(cls) -> RecordFormat:
        return sgf.FORMAT

    @classmethod
    def picture(cls, described: str, last: str, turned: bool) -> Picture:
        return _draw(described, last, turned)

    def describe(self) -> str:
        return f"{'/'.join(self.goban.rows(self.stones))} {COLOURS[self.mover].lower()}"

    def diagram(self) -> list[str]:
        rows = enumerate(self.goban.rows(self.stones))
        lines = [f"{self.goban.height - at:2} {' '.join(row)}" for at, row in rows]
        lines.append("   " + " ".join(COLUMNS[: self.goban.width]))
        if prompt := self.prompt:
            lines.append(f"Both passed. Claim a result, such as {prompt.suggestion}, or play on.")
        return lines


def _draw(position: str, last: str, turned: bool) -> Picture:
    rows = position.split(" ")[0].split("/")
    goban = Goban(len(rows[0]), len(rows))
    grid = Grid(goban.width, goban.height, 40, 48, turned)
    spots = [
        grid.spot(goban.name(point), point % goban.width, point // goban.width, _HOLDS[stone])
        for point, stone in enumerate("".join(rows))
    ]
    parts: list[str] = []
    for column in range(goban.width):
        top, bottom = grid.at(column, 0), grid.at(column, goban.height - 1)
        parts += line(*top, *bottom), label(top[0], grid.size[1] - 15, COLUMNS[column], 15)
    for row in range(goban.height):
        left, right = grid.at(0, row), grid.at(goban.width - 1, row)
        parts += line(*left, *right), label(15, left[1], str(goban.height - row), 15)
    stars = min(goban.most_handicap, 9 if min(goban.width, goban.height) > 13 else 5)
    parts += (disc(spots[at].x, spots[at].y, 4, INK) for at in goban.handicap_points(stars))
    for spot, stone in zip(spots, "".join(rows), strict=True):
        if stone != ".":
            parts.append(disc(spot.x, spot.y, 18.8, "#1b1b1d" if stone == "X" else "#faf8f2", INK))
    if (marked := goban.point(last[3:5])) is not None:
        parts.append(disc(spots[marked].x, spots[marked].y, 9, "none", RED, 3.5))
    return Picture(*grid.size, WOOD, parts, spots)
