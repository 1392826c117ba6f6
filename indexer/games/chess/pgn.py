"""Chess and Chess960 in PGN."""

import re
from contextlib import suppress
from functools import partial

import chess

from indexer.games import pgn
from indexer.games.chess.rules import Chess
from indexer.games.chess.setup import CHESS960, is_chess960, read_fen
from indexer.games.record import Record, RecordFormat, Sheet
from indexer.games.rules import IllegalMove

_STANDARD = ("", "standard", "chess", "classical", "normal", "fromposition")
_CHESS960 = re.compile("(chess)?(960|frc|fischer(r?andom)?|freestyle|wildfr)(chess)?(960)?")


def write(game: Sheet) -> str:
    setup = {"Variant": "Chess960"} if is_chess960(game.options) else {}
    if setup or "fen" in game.options:
        setup |= {"SetUp": "1", "FEN": Chess.start(2, game.options, game.id).describe()}
    moves = (move.notation or "" for move in game.moves)
    return pgn.write(game, Chess.sides, setup, Chess.numbering(game.options), moves)


def read(text: str) -> Record | None:
    if (game := pgn.parse(text)) is None:
        return None
    record = game.record("chess", ("white", "black"))
    variant = re.sub(r"[\W_]", "", game.tags.get("variant", "").lower())
    chess960 = bool(_CHESS960.fullmatch(variant))
    if variant not in _STANDARD and not chess960:
        record.fault = f"it is of the variant {game.tags['variant'][:40]}"
        return record
    fields = game.tags.get("fen", "").split()
    fen = " ".join(fields + ["-"] * (4 - len(fields))) if fields else chess.STARTING_FEN
    if not chess960 and fen != chess.STARTING_FEN and not read_fen(fen, False):
        if chess960 := bool(read_fen(fen, True)):
            record.warnings.append("its FEN has the castling rights of Chess960, so it is read so")
        elif mended := _mended(fen):
            record.warnings.append(f"its FEN is not quite legal, so it is read as {mended}")
            fen = mended
    if chess960:
        record.options["variant"] = CHESS960
    if chess960 or fen != chess.STARTING_FEN:
        record.options["fen"] = fen
    if board := read_fen(fen, chess960):
        game.play(record, partial(_push, board))
    return record


def _mended(fen: str) -> str | None:
    """Editors of positions often leave KQkq, or a square for en passant, as it was."""
    with suppress(ValueError):
        # python-chess writes only the rights that hold.
        if read_fen(mended := chess.Board(fen).fen(), False):
            return mended
    return None


def _push(board: chess.Board, word: str) -> bytes:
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


FORMAT = RecordFormat(pgn.SYNTAX, pgn.MEDIA_TYPE, write, read)
