"""The options that say how a game of chess begins."""

import re
from hashlib import sha256

import chess

from indexer.games.editions import edition_of
from indexer.games.rules import BadOptions, Options

CHESS960 = "chess960"

_FEN = "[1-8pnbrqkPNBRQK/]{15,71} [wb] (-|%s) (-|[a-h][36])( [0-9]{1,4}){0,2}"
_FORMS = {False: re.compile(_FEN % "K?Q?k?q?"), True: re.compile(_FEN % "[KQA-H]{0,2}[kqa-h]{0,2}")}


def is_chess960(options: Options) -> bool:
    if "variant" not in options or not edition_of(options).chess_variants:
        return False
    if options["variant"] not in ("standard", CHESS960):
        raise BadOptions(f'"variant" must be "standard" or "{CHESS960}"')
    return bool(options["variant"] == CHESS960)


def opening_board(options: Options, game_id: str) -> chess.Board:
    chess960 = is_chess960(options)
    if "fen" in options:
        board = read_fen(options["fen"], chess960)
        if board is None:
            raise BadOptions('"fen" must be a legal position in FEN')
        return board
    if chess960:
        return chess.Board.from_chess960_pos(int(sha256(game_id.encode()).hexdigest(), 16) % 960)
    return chess.Board()


def read_fen(fen: object, chess960: bool) -> chess.Board | None:
    if not isinstance(fen, str) or not _FORMS[chess960].fullmatch(fen):
        return None
    try:
        board = chess.Board(fen, chess960=chess960)
    except ValueError:
        return None
    return board if board.is_valid() else None
