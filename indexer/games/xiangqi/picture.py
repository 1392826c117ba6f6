"""The board, with each piece's character and, for those who lack the font, its letter."""

from indexer.games.svg import BLUE, INK, PAPER, RED, WOOD, Grid, Picture, disc, label, line
from indexer.games.xiangqi.board import FILES, grid
from indexer.games.xiangqi.notation import LETTERS

_CHARACTERS = dict(zip("KABNRCPkabnrcp", "帥仕相傌俥炮兵將士象馬車砲卒", strict=True))
_KINDS = ("general", "advisor", "elephant", "horse", "chariot", "cannon", "soldier")
_NAMES = dict(zip("kabnrcp", _KINDS, strict=True))


def draw(position: str, last: str, turned: bool) -> Picture:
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
                parts.append(label(x, y - 8, _CHARACTERS[piece], 20, colour))
                parts.append(label(x, y + 12, LETTERS[piece.lower()], 18, colour))
            spots.append(points.spot(f"{FILES[file]}{9 - row}", file, row, holds))
    return Picture(*points.size, WOOD, parts, spots)
