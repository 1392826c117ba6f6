"""WXF, such as `C2=5`, and the Chinese notation of which it is a transcription: 炮二平五.

Both name a piece and its file, counted from the player's right, then advance, retreat or traverse,
then the file that it goes to or, along a file, the number of steps. Where a file holds two of a
kind, front or rear stands in for the file. Western programs also write algebraic moves.
"""

import re
import unicodedata
from collections.abc import Iterator

from indexer.games.xiangqi.board import FILES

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
_MOVE = re.compile("([KAEHRCP][1-9+=-]|[1-9+=-][KAEHRCP1-9])([+=-])([1-9])")
ALGEBRAIC = re.compile(
    "(?P<piece>[KGAEBHNRCPS])?(?P<file>[a-i])?(?P<rank>10|[0-9])?[-x:]?([a-i])(10|[0-9])"
)

Point = tuple[int, int]
"""The file from 1 at the mover's right, and the rank from 0 at the mover's side."""


def write(ranks: list[str], move: str) -> str:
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


def is_move(typed: str) -> bool:
    return _match(typed) is not None


def meanings(ranks: list[str], red: bool, typed: str) -> list[str] | None:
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
    """As `meanings`, for `Che2`, `c4` or `h2e2`. `lowest` is the number of Red's first rank."""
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
    return _MOVE.fullmatch(unicodedata.normalize("NFKC", typed).upper().translate(_TO_WXF))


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
