"""Tic-tac-toe. A move is the whole board after it: `O--|-X-|---`."""

import re
from dataclasses import dataclass, replace
from typing import Self

from indexer.games.parts import BadPosition, Choice, key_of
from indexer.games.rules import (
    IllegalMove,
    Options,
    Outcome,
    Position,
    UnreadableMove,
    require_seats,
)
from indexer.games.svg import BLUE, INK, PAPER, RED, Grid, Picture, disc, label, line

_MARKS = "XO"
_BOARD = re.compile(rb"[XO-]{3}\|[XO-]{3}\|[XO-]{3}")
_SQUARES = [column + row for row in "123" for column in "ABC"]
_LINES = ((0, 1, 2), (3, 4, 5), (6, 7, 8), (0, 3, 6), (1, 4, 7), (2, 5, 8), (0, 4, 8), (2, 4, 6))


@dataclass(frozen=True, slots=True)
class TicTacToe(Position):
    options = ()
    sides = ("X", "O")

    cells: str = "-" * 9
    last: int | None = None

    @classmethod
    def start(cls, seats: int, options: Options, game_id: str) -> Self:
        require_seats(seats, 2)
        return cls()

    @property
    def turn(self) -> int:
        return (9 - self.cells.count("-")) % 2

    @property
    def outcome(self) -> Outcome | None:
        for a, b, c in _LINES:
            if self.cells[a] == self.cells[b] == self.cells[c] != "-":
                return Outcome(winner=_MARKS.index(self.cells[a]))
        return None if "-" in self.cells else Outcome(draw=True)

    @property
    def notation(self) -> str | None:
        return None if self.last is None else _SQUARES[self.last]

    def play(self, move: bytes) -> Self:
        if not _BOARD.fullmatch(move):
            raise UnreadableMove("a move is a square from A1 to C3, sent as a board: O--|-X-|---")
        cells, mark = move.decode().replace("|", ""), _MARKS[self.turn]
        changed = [at for at in range(9) if cells[at] != self.cells[at]]
        if len(changed) != 1 or self.cells[changed[0]] != "-" or cells[changed[0]] != mark:
            raise IllegalMove(f"a move puts one {mark} on an empty square and changes nothing else")
        return replace(self, cells=cells, last=changed[0])

    def read(self, typed: str) -> bytes:
        typed = typed.strip().upper()
        if typed not in _SQUARES:
            return typed.encode()
        at = _SQUARES.index(typed)
        if self.cells[at] != "-":
            raise IllegalMove(f"{typed} is taken")
        return "|".join(_rows(self.cells[:at] + _MARKS[self.turn] + self.cells[at + 1 :])).encode()

    def describe(self) -> str:
        return "|".join(_rows(self.cells))

    @classmethod
    def restore(cls, described: str) -> Self:
        board = described.strip().upper()
        ahead = board.count("X") - board.count("O")
        if not (board.isascii() and _BOARD.fullmatch(board.encode()) and ahead in (0, 1)):
            raise BadPosition("a position of tic-tac-toe is a board such as O--|-X-|---")
        return cls(board.replace("|", ""))

    @property
    def key(self) -> int:
        return key_of(self.cells.encode())

    def choices(self) -> list[Choice]:
        free = (name for name, mark in zip(_SQUARES, self.cells, strict=True) if mark == "-")
        return [] if self.outcome else [Choice(name, (name,), name) for name in free]

    @classmethod
    def picture(cls, described: str, last: str, turned: bool) -> Picture:
        grid, spots = Grid(3, 3, 100, 80, turned), []
        parts: list[str] = []
        for at in (130, 230):
            parts += line(at, 36, at, 324, INK, 4), line(36, at, 324, at, INK, 4)
        for number in range(3):
            x, y = grid.at(number, number)
            parts += label(x, 15, "ABC"[number], 13), label(14, y, str(number + 1), 13)
        for cell, mark in enumerate(described.replace("|", "")):
            spots.append(spot := grid.spot(_SQUARES[cell], cell % 3, cell // 3, mark.strip("-")))
            x, y = spot.x, spot.y
            if mark == "X":
                parts += (line(x - 26, y - dy, x + 26, y + dy, RED, 11) for dy in (26, -26))
            elif mark == "O":
                parts.append(disc(x, y, 28, "none", BLUE, 11))
        return Picture(*grid.size, PAPER, parts, spots)

    def diagram(self) -> list[str]:
        rows = _rows(self.cells.replace("-", "."))
        return ["  A B C", *(f"{number} {' '.join(row)}" for number, row in enumerate(rows, 1))]


def _rows(cells: str) -> list[str]:
    return [cells[:3], cells[3:6], cells[6:]]
