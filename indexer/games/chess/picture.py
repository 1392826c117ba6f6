"""The board, with Colin M. L. Burnett's pieces as python-chess holds them."""

import re
from functools import cache

import chess

from indexer.games.svg import INK, Grid, Picture, disc, label, tag

_LIGHT = "#eedfc2"
_SQUARES = (("#b3885f", "#aca455"), (_LIGHT, "#d9d68a"))
"""Dark and light, each plain and under the last move."""
_SIDE, _MARGIN = 45, 15


def draw(position: str, last: str, turned: bool) -> Picture:
    board, grid = chess.Board(position), Grid(8, 8, _SIDE, _MARGIN + _SIDE / 2, turned)
    checked = board.king(board.turn) if board.is_check() else None
    shapes = map(_shape, sorted({piece.symbol() for piece in board.piece_map().values()}))
    parts, spots = [f"<defs>{''.join(shapes)}</defs>"], []
    for number in range(8):
        x, y = grid.at(number, 7 - number)
        for edge in (_MARGIN / 2, grid.size[0] - _MARGIN / 2):
            parts.append(label(x, edge, chess.FILE_NAMES[number], 11, _LIGHT))
            parts.append(label(edge, y, chess.RANK_NAMES[number], 11, _LIGHT))
    for square, name in enumerate(chess.SQUARE_NAMES):
        (rank, file), piece = divmod(square, 8), board.piece_at(square)
        holds = _name(piece) if piece else ""
        spots.append(spot := grid.spot(name, file, 7 - rank, holds))
        x, y = spot.x - _SIDE / 2, spot.y - _SIDE / 2
        fill = _SQUARES[(rank + file) % 2][name in (last[:2], last[2:4])]
        parts.append(tag("rect", x=x, y=y, width=_SIDE, height=_SIDE, fill=fill))
        if square == checked:
            parts.append(disc(spot.x, spot.y, 21, "#e2553f"))
        if piece:
            parts.append(tag("use", href=f"#{holds.replace(' ', '-')}", x=x, y=y))
    return Picture(*grid.size, INK, parts, spots)


def _name(piece: chess.Piece) -> str:
    return f"{chess.COLOR_NAMES[piece.color]} {chess.piece_name(piece.piece_type)}"


@cache
def _shape(symbol: str) -> str:
    """The piece, with each property of an inline style as an attribute."""
    # Imported here, since only a drawing needs its XML library.
    from chess.svg import PIECES

    def restyled(element: re.Match[str]) -> str:
        given = dict(re.findall(r'([\w:-]+)="([^"]*)"', element[2]))
        given |= dict(re.findall(r"([\w-]+)\s*:\s*([^;]+)", given.pop("style", "")))
        return f"<{element[1]}" + "".join(f' {name}="{value}"' for name, value in given.items())

    return re.sub(r'<(\w+)((?:\s+[\w:-]+="[^"]*")+)', restyled, PIECES[symbol])
