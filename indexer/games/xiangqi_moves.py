"""Moves on a xiangqi board: which are legal (by cchess), how each is written, and what it chases.

The pieces are held as the first field of a FEN.
"""

import re
import unicodedata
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


# WXF, such as `C2=5`, and the Chinese notation of which it is a transcription: 炮二平五.
#
# Both name a piece and its file, counted from the player's right. Then comes advance, retreat or
# traverse, and the file that it goes to or, along a file, the number of steps. Where a file holds
# two of a kind, front or rear stands in for the file. Western programs also write algebraic moves.


LETTERS = dict(zip("kabnrcp", "KAEHRCP", strict=True))
_SPELLINGS = {
    "K": "帅帥将將G",
    "A": "仕士",
    "E": "相象B",
    "H": "马馬傌㐷N",
    "R": "车車俥伡",
    "C": "炮砲包礮",
    "P": "兵卒S",
    "+": "进進上前",
    "-": "退下后後\u2013\u2212",
    "=": "平中.",
} | {str(number): numeral for number, numeral in enumerate("一二三四五六七八九", 1)}
_TO_WXF = str.maketrans({sign: wxf for wxf, signs in _SPELLINGS.items() for sign in signs})
# The piece is `C2`, `C+` or `+C`. One of several soldiers is also `2P`, or `+7` or `27` on file 7.
_WXF = re.compile("([KAEHRCP][1-9+=-]|[1-9+=-][KAEHRCP1-9])([+=-])([1-9])")
ALGEBRAIC = re.compile(
    "(?P<piece>[KGAEBHNRCPS])?(?P<file>[a-i])?(?P<rank>10|[0-9])?[-x:]?([a-i])(10|[0-9])"
)

Point = tuple[int, int]
"""The file from 1 at the mover's right, and the rank from 0 at the mover's side."""


def to_wxf(ranks: list[str], move: str) -> str:
    """A legal move in ICCS as WXF. `ranks` is the board before it."""
    piece = ranks[9 - int(move[1])][FILES.index(move[0])]
    red, letter = piece.isupper(), LETTERS[piece.lower()]
    (file, rank), (to_file, to_rank) = _point(move[:2], red), _point(move[2:], red)
    alike = _points_of(ranks, piece)
    tandem = _tandem(alike, file)
    who = f"{letter}{file}"
    if len(tandem) > 2 or (len(tandem) == 2 and len(_stacked(alike)) > 2):
        who = f"{tandem.index((file, rank)) + 1}{file}"
    elif len(tandem) == 2:
        # The file is enough if the same move would take the other piece out of its bounds.
        [other] = (one for _, one in tandem if one != rank)
        if 0 <= other + to_rank - rank <= {"A": 2, "E": 4}.get(letter, 9):
            who = letter + "+-"[rank < other]
    way = "=" if rank == to_rank else "+-"[to_rank < rank]
    return f"{who}{way}{abs(to_rank - rank) if file == to_file else to_file}"


def is_wxf(typed: str) -> bool:
    return _match(typed) is not None


def wxf_meanings(ranks: list[str], red: bool, typed: str) -> list[str] | None:
    """The moves in ICCS that the text could stand for, legal or not. None if it is no move."""
    match = _match(typed)
    if match is None:
        return None
    who, way, count = match[1], match[2], int(match[3])
    letter = next((sign for sign in who if sign.isalpha()), "P")
    [kind] = (kind for kind, known in LETTERS.items() if known == letter)
    found = []
    for file, rank in _named(_points_of(ranks, kind.upper() if red else kind), who):
        forward = {"+": 1, "-": -1, "=": 0}[way]
        if letter in "AEH":
            steps = 3 - abs(count - file) if letter == "H" else abs(count - file)
            target = count, rank + forward * max(steps, 0)
        else:
            target = (file, rank + forward * count) if forward else (count, rank)
        if 0 <= target[1] <= 9:
            found.append(_iccs((file, rank), red) + _iccs(target, red))
    return found


def algebraic_meanings(ranks: list[str], red: bool, typed: str, lowest: int) -> list[str] | None:
    """As `wxf_meanings`, for `Che2`, `c4` or `h2e2`. `lowest` is the number of Red's first rank."""
    match = ALGEBRAIC.fullmatch(typed)
    if match is None:
        return None
    anything = not match["piece"] and match["file"] and match["rank"]
    letter, to_rank = (match["piece"] or "P").translate(_TO_WXF), int(match[5]) - lowest
    return [
        f"{file}{9 - row}{match[4]}{to_rank}"
        for row, pieces in enumerate(ranks)
        for file, piece in zip(FILES, pieces, strict=True)
        if piece != "." and piece.isupper() == red and 0 <= to_rank <= 9
        if anything or LETTERS[piece.lower()] == letter
        if match["file"] in (None, file) and match["rank"] in (None, str(9 - row + lowest))
    ]


def _match(typed: str) -> re.Match[str] | None:
    return _WXF.fullmatch(unicodedata.normalize("NFKC", typed).upper().translate(_TO_WXF))


def _named(alike: list[Point], who: str) -> Iterator[Point]:
    if who[0].isalpha() and who[1].isdigit():
        yield from _tandem(alike, int(who[1]))
        return
    place, rest = (who[1], who[0]) if who[0].isalpha() else (who[0], who[1])
    if place.isdigit() and rest.isalpha():
        # Soldiers that share files are counted through, from the right and from the front.
        yield from _stacked(alike)[int(place) - 1 : int(place)]
        return
    for file in [int(rest)] if rest.isdigit() else range(1, 10):
        if len(tandem := _tandem(alike, file)) > 1:
            middle = 1 if len(tandem) == 3 else len(tandem)
            at = int(place) - 1 if place.isdigit() else {"+": 0, "=": middle, "-": -1}[place]
            yield from tandem[at:][:1]


def _points_of(ranks: list[str], piece: str) -> list[Point]:
    """From the right, and on a file from the front."""
    found = (divmod(at.start(), 9) for at in re.finditer(piece, "".join(ranks)))
    points = (_point(f"{FILES[file]}{9 - row}", piece.isupper()) for row, file in found)
    return sorted(points, key=lambda point: (point[0], -point[1]))


def _tandem(alike: list[Point], file: int) -> list[Point]:
    return [point for point in alike if point[0] == file]


def _stacked(alike: list[Point]) -> list[Point]:
    return [point for point in alike if len(_tandem(alike, point[0])) > 1]


def _point(iccs: str, red: bool) -> Point:
    file, rank = FILES.index(iccs[0]), int(iccs[1])
    return (9 - file, rank) if red else (file + 1, 9 - rank)


def _iccs(point: Point, red: bool) -> str:
    file, rank = point
    return f"{FILES[9 - file]}{rank}" if red else f"{FILES[file - 1]}{9 - rank}"


# Which pieces a move chases, by the Asian rules (AXF) as Fairy-Stockfish reads them.
#
# Here a board is the ranks of `grid` joined, and a point is an index into it.


_STRONGER = {"n": "r", "c": "r", "a": "rnc", "b": "rnc"}
"""The pieces that each kind chases even if they are protected."""


def point_index(name: str) -> int:
    return 9 * (9 - int(name[1])) + FILES.index(name[0])


def chased(before: str, origin: int, target: int) -> set[int]:
    """The other side's pieces that a legal move newly threatens to win."""
    board = _put(_put(before, origin, "."), target, before[origin])
    red = before[origin].isupper()
    ours, theirs = _side(board, red), _side(board, not red)
    prey = [at for at in theirs if _may_be_chased(board[at], at)]
    general = board.index("k" if red else "K")
    shields = _shields(board, general)
    pinned = shields | _between_generals(board, theirs)
    found = set()
    for hunter in ours:
        if board[hunter] in "KkPp":
            continue
        for at in prey:
            if not _attacks(board, hunter, at):
                continue
            if hunter != target:
                new = not _attacks(before, hunter, at)
            else:
                # A chariot or a cannon that only comes closer makes no new threat.
                closer = target in (_on_line(board, origin, at) or ())
                new = not (closer and board[hunter] in "RrCc")
            if new and _wins(board, hunter, at, theirs, pinned):
                found.add(at)
    for shield in shields - _shields(before, general):
        attacked = [at for at in prey if _attacks(board, shield, at)]
        if shield in theirs:
            # It is newly pinned, so it no longer protects.
            free = set(ours) - _shields(board, board.index("K" if red else "k"))
            found |= {at for at in attacked if any(_attacks(board, one, at) for one in free)}
        else:
            # It can now capture with a discovered check, which only the general can punish.
            bare = _put(_put(board, shield, "."), general, ".")
            found |= {
                at
                for at in theirs
                if _attacks(board, shield, at)
                and (
                    not _attacks(board, general, at)
                    or any(_attacks(bare, one, at) for one in ours if one != shield)
                )
            }
    return found


def _wins(board: str, hunter: int, at: int, theirs: list[int], pinned: set[int]) -> bool:
    kind, victim = board[hunter].lower(), board[at].lower()
    if victim in _STRONGER.get(kind, ""):
        return True
    if kind == victim and at not in pinned and _attacks(board, at, hunter):
        return False  # It offers an exchange.
    left = _put(board, hunter, ".")
    guards = [one for one in theirs if one not in pinned and _attacks(left, one, at)]
    if [board[one].lower() for one in guards] == ["k"]:
        # A general can't recapture where it would face the other.
        return _on_line(left, board.index(board[guards[0]].swapcase()), at) == []
    return not guards


def _may_be_chased(piece: str, at: int) -> bool:
    return piece not in "Kk" and (piece not in "Pp" or not _at_home(piece, at))


def _shields(board: str, general: int) -> set[int]:
    """The pieces of either side that can't step aside without leaving the general in check."""
    found: set[int] = set()
    for enemy in _side(board, board[general].islower()):
        way = _in_the_way(board, enemy, general)
        if way and len(way) == 1 + (board[enemy] in "Cc"):
            found.update(way)
    return found


def _between_generals(board: str, side: list[int]) -> set[int]:
    way = _on_line(board, board.index("k"), board.index("K"))
    return set(way) if way and len(way) == 1 and way[0] in side else set()


def _attacks(board: str, origin: int, target: int) -> bool:
    way = _in_the_way(board, origin, target)
    return way is not None and len(way) == (board[origin] in "Cc")


def _in_the_way(board: str, origin: int, target: int) -> list[int] | None:
    """The pieces that one must pass to reach the target. None if it never could."""
    piece = board[origin]
    kind = piece.lower()
    if kind in "rc":
        return _on_line(board, origin, target)
    down, across = target // 9 - origin // 9, target % 9 - origin % 9
    steps = sorted((abs(down), abs(across)))
    if kind in "nb":
        if steps != ([1, 2] if kind == "n" else [2, 2]):
            return None
        if kind == "b" and not _at_home(piece, target):
            return None
        leg = origin + 9 * int(down / 2) + int(across / 2)
        return [leg] if board[leg] != "." else []
    if steps != ([1, 1] if kind == "a" else [0, 1]):
        return None
    if kind == "p":
        forward = down == (-1 if piece.isupper() else 1)
        return [] if forward or (across and not _at_home(piece, origin)) else None
    return [] if 3 <= target % 9 <= 5 and not 3 <= target // 9 <= 6 else None


def _on_line(board: str, origin: int, target: int) -> list[int] | None:
    """The pieces between two points of a rank or a file."""
    if origin == target or (origin % 9 != target % 9 and origin // 9 != target // 9):
        return None
    step = 9 if origin % 9 == target % 9 else 1
    low, high = sorted((origin, target))
    return [at for at in range(low + step, high, step) if board[at] != "."]


def _at_home(piece: str, at: int) -> bool:
    return (at >= 45) == piece.isupper()


def _side(board: str, red: bool) -> list[int]:
    return [at for at, piece in enumerate(board) if piece != "." and piece.isupper() == red]


def _put(board: str, at: int, piece: str) -> str:
    return board[:at] + piece + board[at + 1 :]
