"""Chess, by python-chess. A move is UCI: `e7e8q`."""

import re
from dataclasses import dataclass, replace
from functools import cache
from typing import Self

import chess

from indexer.games import repetition
from indexer.games.chess.bitboards import advance, pack, unpack, white_to_move
from indexer.games.chess.openings import CREDIT, openings
from indexer.games.chess.picture import draw
from indexer.games.chess.setup import opening_board, read_fen
from indexer.games.parts import BadPosition, Choice, Numbering, Opening, key_of
from indexer.games.record import RecordFormat
from indexer.games.rules import (
    Claim,
    IllegalMove,
    Options,
    Outcome,
    Position,
    UnreadableMove,
    require_seats,
)
from indexer.games.svg import Picture

_UCI = re.compile(rb"[a-h][1-8][a-h][1-8][qrbn]?")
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
    quiet: int
    """The plies since then, which a FEN may put at more."""
    number: int
    """That of the move to come."""
    chess960: bool
    ending: Outcome | None
    san: str | None = None

    @classmethod
    def start(cls, seats: int, options: Options, game_id: str) -> Self:
        require_seats(seats, 2)
        return cls._at(opening_board(options, game_id), ())

    @classmethod
    def restore(cls, described: str) -> Self:
        fields = described.replace("_", " ").split()
        fen = " ".join(fields + ["w", "-", "-"][max(len(fields) - 1, 0) :])
        board = read_fen(fen, chess960=False) or read_fen(fen, chess960=True)
        if board is None:
            raise BadPosition("a position of chess is a legal position in FEN")
        return cls._at(board, ())

    @classmethod
    def _at(cls, board: chess.Board, before: tuple[bytes, ...], san: str | None = None) -> Self:
        packed, quiet = pack(board), board.halfmove_clock
        seen = (*before, packed) if quiet else (packed,)
        ending = None
        if not any(board.generate_legal_moves()):
            ending = Outcome(winner=int(board.turn)) if board.is_check() else _DRAW
        elif _drags_on(seen, quiet) or board.is_insufficient_material():
            ending = _DRAW
        return cls(seen, quiet, board.fullmove_number, board.chess960, ending, san)

    @property
    def board(self) -> chess.Board:
        """A new one each time, with no move stack. It tells a UCI engine of Chess960."""
        board = unpack(self.seen[-1], self.chess960)
        board.halfmove_clock, board.fullmove_number = self.quiet, self.number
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
        seen, quiet = ((packed,), 0) if irreversible else ((*self.seen, packed), self.quiet + 1)
        number, ending = self.number + white_to_move(packed), _drags_on(seen, quiet)
        return type(self)(seen, quiet, number, self.chess960, ending, san)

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
        granted = self.quiet >= 100 or self.seen.count(self.seen[-1]) >= 3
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
        # Imported here, since the format builds on these rules.
        from indexer.games.chess.pgn import FORMAT

        return FORMAT

    @classmethod
    def picture(cls, described: str, last: str, turned: bool) -> Picture:
        return draw(described, last, turned)

    @classmethod
    def opening_at(cls, key: int) -> Opening | None:
        return openings().get(key)


@cache
def _parse(move: bytes) -> chess.Move:
    if not _UCI.fullmatch(move):
        raise UnreadableMove("a move is UCI in lower case, such as e2e4 or e7e8q")
    return chess.Move.null() if move[:2] == move[2:4] else chess.Move.from_uci(move.decode())


def _drags_on(seen: tuple[bytes, ...], quiet: int) -> Outcome | None:
    """The draw after 75 moves, or at the fifth occurrence of a position."""
    return _DRAW if quiet >= 150 or (quiet >= 16 and seen.count(seen[-1]) >= 5) else None
