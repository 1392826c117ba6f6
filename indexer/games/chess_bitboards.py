"""A chess position as a few bytes, and the ordinary moves made straight on them.

`advance` is a second path, for speed. It declines every move that is illegal or in any way special,
and python-chess then judges that. A move takes 10 µs by it and 44 µs by python-chess's `Board`,
where a whole message of a sync takes about 120 µs. So it gains well over a tenth.
"""

import struct

import chess
from chess import (
    BB_DIAG_ATTACKS,
    BB_DIAG_MASKS,
    BB_FILE_ATTACKS,
    BB_FILE_MASKS,
    BB_KING_ATTACKS,
    BB_KNIGHT_ATTACKS,
    BB_PAWN_ATTACKS,
    BB_RANK_ATTACKS,
    BB_RANK_MASKS,
    SQUARE_NAMES,
)

# Pawns, knights, bishops, rooks, queens, kings, White's pieces, the rooks that may castle, whether
# White is to move, and the square for a legal capture en passant, or -1.
_LAYOUT = struct.Struct("<8Q?b")
_pack, _unpack = _LAYOUT.pack, _LAYOUT.unpack
_BACK_RANKS = (chess.BB_RANK_8, chess.BB_RANK_1)
_LAST_RANKS = chess.BB_BACKRANKS
_GAPS = str.maketrans({str(count): "." * count for count in range(1, 9)})
# For each of the layout's first seven boards, a table that turns its pieces to 1, all else to 0.
_BITS = [
    bytes(b"01"[byte in pieces] for byte in range(256))
    for pieces in (b"pP", b"nN", b"bB", b"rR", b"qQ", b"kK", b"PNBRQK")
]
_CORNERS = {"K": chess.BB_H1, "Q": chess.BB_A1, "k": chess.BB_H8, "q": chess.BB_A8, "-": 0}


def pack(board: chess.Board) -> bytes:
    """Equal for two positions exactly when the second repeats the first."""
    return _pack(
        *(board.pawns, board.knights, board.bishops, board.rooks, board.queens, board.kings),
        *(board.occupied_co[chess.WHITE], board.clean_castling_rights(), board.turn),
        board.ep_square if board.has_legal_en_passant() else -1,
    )


def pack_fen(fen: str) -> bytes:
    """As `pack`, but several times as fast, for a FEN of standard chess that is surely legal."""
    placement, side, rights, en_passant, *_ = fen.split()
    if en_passant != "-":
        return pack(chess.Board(fen))
    squares = "".join(reversed(placement.translate(_GAPS).split("/")))[::-1].encode()
    boards = (int(squares.translate(bits), 2) for bits in _BITS)
    return _pack(*boards, sum(_CORNERS[right] for right in rights), side == "w", -1)


def unpack(packed: bytes, chess960: bool) -> chess.Board:
    board = chess.Board(None, chess960=chess960)
    *pieces, white, board.castling_rights, board.turn, en_passant = _unpack(packed)
    board.pawns, board.knights, board.bishops, board.rooks, board.queens, board.kings = pieces
    board.occupied = sum(pieces)
    board.occupied_co = [board.occupied ^ white, white]
    board.ep_square = None if en_passant < 0 else en_passant
    return board


def white_to_move(packed: bytes) -> bool:
    return packed[64] == 1


def advance(packed: bytes, origin: int, target: int) -> tuple[bytes, str, bool] | None:
    """The next position, the move's SAN, and whether it is a capture or a pawn's move. It gives
    them only if the move is legal, and the other side then has a move and both enough material."""
    pawns, knights, bishops, rooks, queens, kings, whites, castling, white, _ = _unpack(packed)
    occupied = pawns | knights | bishops | rooks | queens | kings
    own = whites if white else occupied ^ whites
    source, goal = 1 << origin, 1 << target
    if not own & source or (own | kings) & goal:
        return None
    both, captures, san = source | goal, occupied & goal, SQUARE_NAMES[target]
    if captures:
        keep, san = ~goal, "x" + san
        pawns, knights, bishops = pawns & keep, knights & keep, bishops & keep
        rooks, queens = rooks & keep, queens & keep
    by_pawn, other = pawns & source, (occupied ^ own) & ~goal
    if by_pawn:
        step = 8 if white else -8
        if captures:
            possible = bool(BB_PAWN_ATTACKS[white][origin] & goal)
            san = SQUARE_NAMES[origin][0] + san
        elif target == origin + 2 * step and origin >> 3 == (1 if white else 6):
            en_passant = BB_PAWN_ATTACKS[white][origin + step] & pawns & other
            possible = not (occupied >> origin + step & 1 or en_passant)
        else:
            possible = target == origin + step
        if not possible or goal & _LAST_RANKS:
            return None
        pawns ^= both
    else:
        if knights & source:
            letter, alike, reach = "N", knights, BB_KNIGHT_ATTACKS[target]
            knights ^= both
        elif bishops & source:
            letter, alike, reach = "B", bishops, _diagonals(target, occupied)
            bishops ^= both
        elif rooks & source:
            letter, alike, reach = "R", rooks, _lines(target, occupied)
            rooks ^= both
        elif queens & source:
            letter, alike = "Q", queens
            reach = _diagonals(target, occupied) | _lines(target, occupied)
            queens ^= both
        else:
            letter, alike, reach = "K", kings, BB_KING_ATTACKS[target]
            kings, castling = kings ^ both, castling & ~_BACK_RANKS[white]
        if not reach & source:
            return None
        if rivals := reach & alike & own ^ source:
            king, pieces = kings & own, (pawns, knights, bishops | queens, rooks | queens, kings)
            letter += _origin(origin, rivals, king, white, other, occupied | goal, pieces)
        san = letter + san
    own ^= both
    occupied = own | other
    pieces = pawns, knights, bishops | queens, rooks | queens, kings
    if not pawns | rooks | queens or _attacked(
        (kings & own).bit_length() - 1, white, other, occupied, pieces
    ):
        return None
    king = (kings & other).bit_length() - 1
    if checks := _attacked(king, not white, own, occupied, pieces):
        san += "+"
    # Nearly always a pawn can advance that is off the king's rank and diagonals, so unpinned.
    unpinned = pawns & other & ~(BB_RANK_ATTACKS[king][0] | BB_DIAG_ATTACKS[king][0])
    if checks or not unpinned & ~(occupied << 8 if white else occupied >> 8):
        flights, through = BB_KING_ATTACKS[king] & ~other, occupied ^ 1 << king
        if all(
            _attacked(at, not white, own, through, pieces) for at in chess.scan_reversed(flights)
        ):
            return None
    whites, castling = own if white else other, castling & ~both
    after = _pack(pawns, knights, bishops, rooks, queens, kings, whites, castling, not white, -1)
    return after, san, bool(by_pawn or captures)


def _origin(
    origin: int,
    rivals: int,
    king: int,
    white: bool,
    enemy: int,
    occupied: int,
    pieces: tuple[int, ...],
) -> str:
    """What SAN needs to tell a piece from those of its kind that could make the move legally."""
    for rival in chess.scan_reversed(rivals):
        if _attacked(king.bit_length() - 1, white, enemy, occupied ^ 1 << rival, pieces):
            rivals ^= 1 << rival
    file, rank = SQUARE_NAMES[origin][0], SQUARE_NAMES[origin][1]
    if not rivals & chess.BB_FILES[origin & 7]:
        return file if rivals else ""
    return file + rank if rivals & chess.BB_RANKS[origin >> 3] else rank


def _diagonals(square: int, occupied: int) -> int:
    return BB_DIAG_ATTACKS[square][BB_DIAG_MASKS[square] & occupied]


def _lines(square: int, occupied: int) -> int:
    rank = BB_RANK_ATTACKS[square][BB_RANK_MASKS[square] & occupied]
    return rank | BB_FILE_ATTACKS[square][BB_FILE_MASKS[square] & occupied]


def _attacked(square: int, white: bool, enemy: int, occupied: int, pieces: tuple[int, ...]) -> int:
    """The enemy's pieces that would give check to a king of that colour on the square."""
    pawns, knights, diagonal, straight, kings = pieces
    return enemy & (
        BB_PAWN_ATTACKS[white][square] & pawns
        | BB_KNIGHT_ATTACKS[square] & knights
        | BB_KING_ATTACKS[square] & kings
        | _diagonals(square, occupied) & diagonal
        | _lines(square, occupied) & straight
    )
