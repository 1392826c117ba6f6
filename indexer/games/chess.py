"""Chess and Chess960, by python-chess: the rules, opening names, picture and PGN.

A move is UCI: `e7e8q`.
"""

import csv
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, partial
from hashlib import sha256
from importlib import resources
from operator import itemgetter
from typing import Self

import chess

from indexer.games import pgn, repetition
from indexer.games.chess_bitboards import advance, pack, pack_fen, unpack, white_to_move
from indexer.games.editions import edition_of
from indexer.games.parts import BadPosition, Choice, Numbering, Opening, key_of
from indexer.games.record import Record, RecordFormat, Sheet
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
from indexer.games.svg import INK, Grid, Picture, disc, label, tag

CHESS960 = "chess960"
CREDIT = (
    "Opening names: Open Chess Naming by Club d'Escacs Figueres, "
    "https://github.com/escacsfigueres/ocn, CC BY 4.0, https://creativecommons.org/licenses/by/4.0/"
)

_UCI = re.compile(rb"[a-h][1-8][a-h][1-8][qrbn]?")
_FEN = "[1-8pnbrqkPNBRQK/]{15,71} [wb] (-|%s) (-|[a-h][36])( [0-9]{1,4}){0,2}"
_FEN_FORMS = {
    False: re.compile(_FEN % "K?Q?k?q?"),
    True: re.compile(_FEN % "[KQA-H]{0,2}[kqa-h]{0,2}"),
}
_DRAW = Outcome(draw=True)


# Nothing changes a position, but `frozen` would add a sixth to the cost of a move.
@dataclass(slots=True, unsafe_hash=True)
class Chess(Position):
    version = 2
    options = ("fen", "variant")
    sides = ("White", "Black")
    engine = "uci"
    credit = CREDIT

    seen: tuple[bytes, ...]
    """The packed positions since the last capture or pawn move, this one last."""
    halfmove_clock: int
    """The plies since then. A FEN may start it higher."""
    number: int
    """The number of the move to come."""
    chess960: bool
    ending: Outcome | None
    san: str | None = None

    @classmethod
    def start(cls, seats: int, options: Options, game_id: str) -> Self:
        require_seats(seats, 2)
        return cls._at(_start_board(options, game_id), ())

    @classmethod
    def restore(cls, described: str) -> Self:
        fields = described.replace("_", " ").split()
        fen = " ".join(fields + ["w", "-", "-"][max(len(fields) - 1, 0) :])
        board = _read_fen(fen, chess960=False) or _read_fen(fen, chess960=True)
        if board is None:
            raise BadPosition("a position of chess is a legal position in FEN")
        return cls._at(board, ())

    @classmethod
    def _at(cls, board: chess.Board, before: tuple[bytes, ...], san: str | None = None) -> Self:
        packed, halfmove_clock = pack(board), board.halfmove_clock
        seen = (*before, packed) if halfmove_clock else (packed,)
        ending = None
        if not any(board.generate_legal_moves()):
            ending = Outcome(winner=int(board.turn)) if board.is_check() else _DRAW
        elif _automatic_draw(seen, halfmove_clock) or board.is_insufficient_material():
            ending = _DRAW
        return cls(seen, halfmove_clock, board.fullmove_number, board.chess960, ending, san)

    @property
    def board(self) -> chess.Board:
        """A new one each time, with no move stack. It tells a UCI engine of Chess960."""
        board = unpack(self.seen[-1], self.chess960)
        board.halfmove_clock, board.fullmove_number = self.halfmove_clock, self.number
        return board

    @property
    def turn(self) -> int:
        return 0 if white_to_move(self.seen[-1]) else 1

    @property
    def outcome(self) -> Outcome | None:
        return self.ending

    @property
    def notation(self) -> str | None:
        return self.san

    @property
    def key(self) -> int:
        return key_of(self.seen[-1])

    def play(self, move: bytes) -> Self:
        parsed, now = _parse(move), self.seen[-1]
        step = None if parsed.promotion else advance(now, parsed.from_square, parsed.to_square)
        if step is None:
            return self._play_on_board(move)
        packed, san, irreversible = step
        seen, halfmove_clock = (
            ((packed,), 0) if irreversible else ((*self.seen, packed), self.halfmove_clock + 1)
        )
        number, ending = self.number + white_to_move(packed), _automatic_draw(seen, halfmove_clock)
        return type(self)(seen, halfmove_clock, number, self.chess960, ending, san)

    def _play_on_board(self, move: bytes) -> Self:
        parsed, board = _parse(move), self.board
        # Chess960 writes castling as the king's capture of its rook. python-chess takes that in
        # standard chess too, where it would be a second spelling.
        own_piece = board.occupied_co[board.turn] >> parsed.to_square & 1
        if (own_piece and not self.chess960) or not board.is_legal(parsed):
            raise IllegalMove(f"{move.decode()} is not possible in this position")
        return self._at(board, self.seen, board.san_and_push(parsed))

    @property
    def claimable(self) -> Claim | None:
        granted = self.halfmove_clock >= 100 or self.seen.count(self.seen[-1]) >= 3
        return Claim.DRAW if granted and not self.ending else None

    def claim(self, claim: Claim, move: bytes) -> Self:
        after = self.play(move) if move else self
        return replace(after, ending=_DRAW) if claim is after.claimable else after

    def claim_for(self, move: bytes) -> Claim | None:
        return Position.claim_for(self, move) if move else self.claimable

    def can_win(self, seat: int) -> bool:
        return not self.board.has_insufficient_material(seat == 0)

    def read(self, typed: str) -> bytes:
        if repetition.is_claim(typed, self.claimable):
            return b""
        text, board = re.sub(r"\s|e\.p\.|[!?]", "", typed).replace("\u2013", "-"), self.board
        fault: IllegalMove = UnreadableMove(f"{typed!r} is no move: write Nf3, O-O or e2e4")
        # As typed first, since bxc3 and Bxc3 are two moves.
        for spelling in (text, text.capitalize(), text.lower(), text.upper()):
            try:
                if move := board.parse_san(spelling):
                    return move.uci().encode()
            except chess.AmbiguousMoveError:
                raise IllegalMove(f"{text} is ambiguous: name the file or rank it leaves") from None
            except chess.IllegalMoveError:
                fault = IllegalMove(f"{text} is not possible in this position")
            except ValueError:
                continue
        raise fault

    def choices(self) -> list[Choice]:
        found = repetition.claim_choices(self.claimable)
        for move in () if self.ending else self.board.legal_moves:
            text = move.uci()
            after = self.play(text.encode())
            label = chess.piece_name(move.promotion).title() if move.promotion else after.san
            found += repetition.move_choices(text, label or text, after.claimable)
        return found

    def describe(self) -> str:
        return self.board.fen()

    def diagram(self) -> list[str]:
        ranks = str(self.board).split("\n")
        return [*(f"{8 - at} {rank}" for at, rank in enumerate(ranks)), "  a b c d e f g h"]

    @classmethod
    def numbering(cls, options: Options) -> Numbering:
        if "fen" not in options:
            return Numbering(2)
        start = cls.start(2, options, "")
        return Numbering(2, start.number, start.turn)

    @classmethod
    def record_format(cls) -> RecordFormat:
        return RecordFormat(pgn.SYNTAX, pgn.MEDIA_TYPE, _write_pgn, _read_pgn)

    @classmethod
    def picture(cls, described: str, last: str, turned: bool) -> Picture:
        return _draw(described, last, turned)

    @classmethod
    def opening_at(cls, key: int) -> Opening | None:
        return openings().get(key)


@cache
def _parse(move: bytes) -> chess.Move:
    if not _UCI.fullmatch(move):
        raise UnreadableMove("a move is UCI in lower case, such as e2e4 or e7e8q")
    return chess.Move.null() if move[:2] == move[2:4] else chess.Move.from_uci(move.decode())


def _automatic_draw(seen: tuple[bytes, ...], halfmove_clock: int) -> Outcome | None:
    """The draw after 75 moves, or at the fifth occurrence of a position."""
    return (
        _DRAW
        if halfmove_clock >= 150 or (halfmove_clock >= 16 and seen.count(seen[-1]) >= 5)
        else None
    )


def _is_chess960(options: Options) -> bool:
    if "variant" not in options or not edition_of(options).chess_variants:
        return False
    if options["variant"] not in ("standard", CHESS960):
        raise BadOptions(f'"variant" must be "standard" or "{CHESS960}"')
    return bool(options["variant"] == CHESS960)


def _start_board(options: Options, game_id: str) -> chess.Board:
    chess960 = _is_chess960(options)
    if "fen" in options:
        board = _read_fen(options["fen"], chess960)
        if board is None:
            raise BadOptions('"fen" must be a legal position in FEN')
        return board
    if chess960:
        return chess.Board.from_chess960_pos(int(sha256(game_id.encode()).hexdigest(), 16) % 960)
    return chess.Board()


def _read_fen(fen: object, chess960: bool) -> chess.Board | None:
    if not isinstance(fen, str) or not _FEN_FORMS[chess960].fullmatch(fen):
        return None
    try:
        board = chess.Board(fen, chess960=chess960)
    except ValueError:
        return None
    return board if board.is_valid() else None


# Opening names, from the catalogue in the package ocn-chess


@cache
def openings() -> dict[int, Opening]:
    """By position key."""
    lichess = {
        id: rest for id, *rest in _catalogue("lichess-xref", "ocn1", "lichess_eco", "match_kind")
    }
    found: dict[int, Opening] = {}
    exact: dict[int, str] = {}
    columns = "transposes_to", "depth", "ocn1", "fen", "eco_legacy", "canonical_name"
    # Of several names for a position the catalogue prefers the deepest that is no transposition.
    for _, _, id, fen, own, name in sorted(
        _catalogue("positions", *columns), key=lambda row: (bool(row[0]), -int(row[1]), row[2])
    ):
        key, (code, match) = key_of(pack_fen(fen)), lichess[id]
        if match == "exact":
            exact[key] = code
        # The code of a line's beginning misses what the line turns into, as a Ragozin by 3. Nc3.
        elif own and code not in own:
            code = own[:3]
        found.setdefault(key, Opening(code, name))
    return {key: Opening(exact.get(key, one.eco), one.name) for key, one in found.items()}


def _catalogue(name: str, *columns: str) -> Iterator[tuple[str, ...]]:
    text = resources.files("ocn").joinpath("data", f"ocn-1.{name}.tsv").read_text(encoding="utf-8")
    header, *rows = csv.reader(text.splitlines(), csv.excel_tab)
    return map(itemgetter(*map(header.index, columns)), rows)


# The picture, with Colin M. L. Burnett's pieces as python-chess holds them

_LIGHT = "#eedfc2"
_SQUARES = (("#b3885f", "#aca455"), (_LIGHT, "#d9d68a"))
"""Dark and light, each plain and under the last move."""
_SIDE, _MARGIN = 45, 15


def _draw(position: str, last: str, turned: bool) -> Picture:
    board, grid = chess.Board(position), Grid(8, 8, _SIDE, _MARGIN + _SIDE / 2, turned)
    checked = board.king(board.turn) if board.is_check() else None
    shapes = map(_piece_svg, sorted({piece.symbol() for piece in board.piece_map().values()}))
    parts, spots = [f"<defs>{''.join(shapes)}</defs>"], []
    for number in range(8):
        x, y = grid.at(number, 7 - number)
        for edge in (_MARGIN / 2, grid.size[0] - _MARGIN / 2):
            parts.append(label(x, edge, chess.FILE_NAMES[number], 11, _LIGHT))
            parts.append(label(edge, y, chess.RANK_NAMES[number], 11, _LIGHT))
    for square, name in enumerate(chess.SQUARE_NAMES):
        (rank, file), piece = divmod(square, 8), board.piece_at(square)
        holds = _piece_name(piece) if piece else ""
        spots.append(spot := grid.spot(name, file, 7 - rank, holds))
        x, y = spot.x - _SIDE / 2, spot.y - _SIDE / 2
        fill = _SQUARES[(rank + file) % 2][name in (last[:2], last[2:4])]
        parts.append(tag("rect", x=x, y=y, width=_SIDE, height=_SIDE, fill=fill))
        if square == checked:
            parts.append(disc(spot.x, spot.y, 21, "#e2553f"))
        if piece:
            parts.append(tag("use", href=f"#{holds.replace(' ', '-')}", x=x, y=y))
    return Picture(*grid.size, INK, parts, spots)


def _piece_name(piece: chess.Piece) -> str:
    return f"{chess.COLOR_NAMES[piece.color]} {chess.piece_name(piece.piece_type)}"


@cache
def _piece_svg(symbol: str) -> str:
    """The piece, with each property of an inline style as an attribute."""
    # Imported here, since only a drawing needs its XML library.
    from chess.svg import PIECES

    def restyled(element: re.Match[str]) -> str:
        given = dict(re.findall(r'([\w:-]+)="([^"]*)"', element[2]))
        given |= dict(re.findall(r"([\w-]+)\s*:\s*([^;]+)", given.pop("style", "")))
        return f"<{element[1]}" + "".join(f' {name}="{value}"' for name, value in given.items())

    return re.sub(r'<(\w+)((?:\s+[\w:-]+="[^"]*")+)', restyled, PIECES[symbol])


# PGN

_STANDARD_NAMES = ("", "standard", "chess", "classical", "normal", "fromposition")
_CHESS960_NAMES = re.compile("(chess)?(960|frc|fischer(r?andom)?|freestyle|wildfr)(chess)?(960)?")


def _write_pgn(game: Sheet) -> str:
    setup = {"Variant": "Chess960"} if _is_chess960(game.options) else {}
    if setup or "fen" in game.options:
        setup |= {"SetUp": "1", "FEN": Chess.start(2, game.options, game.id).describe()}
    moves = (move.notation or "" for move in game.moves)
    return pgn.write(game, Chess.sides, setup, Chess.numbering(game.options), moves)


def _read_pgn(text: str) -> Record | None:
    if (game := pgn.parse(text)) is None:
        return None
    record = game.record("chess", ("white", "black"))
    variant = re.sub(r"[\W_]", "", game.tags.get("variant", "").lower())
    chess960 = bool(_CHESS960_NAMES.fullmatch(variant))
    if variant not in _STANDARD_NAMES and not chess960:
        record.fault = f"it is of the variant {game.tags['variant'][:40]}"
        return record
    fields = game.tags.get("fen", "").split()
    fen = " ".join(fields + ["-"] * (4 - len(fields))) if fields else chess.STARTING_FEN
    if not chess960 and fen != chess.STARTING_FEN and not _read_fen(fen, False):
        if chess960 := bool(_read_fen(fen, True)):
            record.warnings.append("its FEN has the castling rights of Chess960, so it is read so")
        elif mended := _mended_fen(fen):
            record.warnings.append(f"its FEN is not quite legal, so it is read as {mended}")
            fen = mended
    if chess960:
        record.options["variant"] = CHESS960
    if chess960 or fen != chess.STARTING_FEN:
        record.options["fen"] = fen
    if board := _read_fen(fen, chess960):
        game.play(record, partial(_push_san, board))
    return record


def _mended_fen(fen: str) -> str | None:
    """Editors of positions often leave KQkq, or a square for en passant, as it was."""
    with suppress(ValueError):
        # python-chess writes only the rights that hold.
        if _read_fen(mended := chess.Board(fen).fen(), False):
            return mended
    return None


def _push_san(board: chess.Board, word: str) -> bytes:
    """Stricter than `Chess.read`, since nobody sees what it makes of a move."""
    san = re.sub(r"(?:e\.?p\.?)?[\W_]*$", "", word[:20]).removeprefix("P").replace(":", "x")
    san = re.sub("(?<=[18])[(/]", "=", san)
    try:
        move = board.parse_san(san.upper() if san.startswith("o-") else san)
    except chess.InvalidMoveError:
        raise IllegalMove(f"{word[:20]} is not a move in English SAN") from None
    except chess.AmbiguousMoveError:
        raise IllegalMove(f"{word[:20]} is ambiguous") from None
    except ValueError:
        move = chess.Move.null()
    if not move:
        raise IllegalMove(f"{word[:20]} is not possible in this position")
    board.push(move)
    return move.uci().encode()
