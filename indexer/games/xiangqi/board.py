"""The pieces of xiangqi as the first field of a FEN, and their moves, by cchess."""

import re
from collections import Counter
from collections.abc import Iterator
from typing import Any

import cchess

FILES = "abcdefghi"
START: str = cchess.FULL_INIT_BOARD
SIDES = "wb"

_FEN = re.compile(r"([1-9kabnrcpehKABNRCPEH/]{19,99})(?: ([wrb])(?: - -(?: \d{1,4}){0,2})?)?")
# WXF calls the elephant E and the horse H, and some programs do so in a FEN.
_LETTERS = str.maketrans("EHeh", "BNbn")
_MOST = {"k": 1, "p": 5}
# Where a piece can ever stand, with ranks counted from its own side.
_POINTS = {
    "k": "[d-f][0-2]",
    "a": "[df][02]|e1",
    "b": "[cg][04]|[aei]2",
    "p": "[acegi][34]|.[5-9]",
}


def grid(fen: str) -> list[str]:
    """The ranks from Black's side down, with a dot for an empty point."""
    return re.sub("[1-9]", lambda run: "." * int(run[0]), fen.split(" ")[0]).split("/")


def read_fen(fen: object) -> tuple[str, int] | None:
    """The pieces and the seat to move, if the FEN is that of a legal position."""
    match = _FEN.fullmatch(fen) if isinstance(fen, str) and fen.isascii() else None
    ranks = grid(match[1].translate(_LETTERS)) if match else []
    if not match or list(map(len, ranks)) != [9] * 10:
        return None
    counts = Counter("".join(ranks).replace(".", ""))
    if not (counts["K"] and counts["k"]):
        return None
    for row, rank in enumerate(ranks):
        for file, piece in zip(FILES, rank, strict=True):
            point, kind = f"{file}{9 - row if piece.isupper() else row}", piece.lower()
            placed = re.fullmatch(_POINTS.get(kind, ".."), point)
            if not placed or counts[piece] > _MOST.get(kind, 2):
                return None
    pieces = re.sub(r"\.+", lambda run: str(len(run[0])), "/".join(ranks))
    mover = int(match[2] == "b")
    return None if Board(pieces, mover).gives_check() else (pieces, mover)


class Board:
    def __init__(self, pieces: str, mover: int) -> None:
        self._board: Any = cchess.ChessBoard(f"{pieces} {SIDES[mover]}")

    @property
    def pieces(self) -> str:
        return str(self._board.to_fen().split(" ")[0])

    def gives_check(self) -> bool:
        """Whether the side to move could take the other's general."""
        return bool(self._board.is_checking())

    def legal_moves(self) -> Iterator[str]:
        for origin, target in self._board.create_moves():
            if self._is_legal(origin, target):
                yield cchess.pos2iccs(origin, target)

    def is_legal(self, move: str) -> bool:
        return self._is_legal(*cchess.iccs2pos(move))

    def push(self, move: str) -> bool:
        """Make a legal move, and say whether it gives check."""
        origin, target = cchess.iccs2pos(move)
        self._board.put_fench(self._board.pop_fench(origin), target)
        checks = self.gives_check()
        self._board.next_turn()
        return checks

    def _is_legal(self, origin: tuple[int, int], target: tuple[int, int]) -> bool:
        """As cchess's `is_checked_move` judges it, without the deep copy of the board."""
        board = self._board
        if origin == target or not board.is_valid_move(origin, target):
            return False
        captured = board.get_fench(target)
        board.put_fench(board.pop_fench(origin), target)
        board.next_turn()
        exposed = board.is_checking()
        board.next_turn()
        board.put_fench(board.pop_fench(target), origin)
        board.put_fench(captured, target)
        return not exposed
