"""Xiangqi in PGN. It is read in ICCS, algebraic, WXF and Chinese, and written in ICCS."""

import re
from dataclasses import replace

from indexer.games import pgn
from indexer.games.parts import BadPosition
from indexer.games.pgn.reader import OUTCOMES, Parsed
from indexer.games.record import Record, RecordFormat, Sheet
from indexer.games.rules import IllegalMove, Outcome
from indexer.games.xiangqi import notation
from indexer.games.xiangqi.board import START, grid
from indexer.games.xiangqi.rules import Xiangqi

_NAMED = re.compile(
    r"chinese\W*chess|xiang\W*qi|(?<!际|際)象棋|^iccs$|^wxf$|^chinese$", re.IGNORECASE
)
# With a file or a rank that a chessboard lacks.
_OFF_A_CHESSBOARD = re.compile(
    r"(?=.*[iI09])(?:(?i:[a-i]1?[0-9]-?[a-i]1?[0-9])|[AEHRC][a-i]?[0-9]{0,2}[-x]?[a-i]1?[0-9]\+?)"
)
# A first move that no chess player can make: a soldier's, or a cannon's other than a pawn's step.
_FIRST_MOVE = re.compile(
    r"([aceg])(?:3-?\1[4]|4-?\1[5])|([bh])2-?(?!\2[34])([a-h]2|\2[1-6])"
    r"|C?[bh]3-?[a-h]3|C[bh]2?-?[a-h][23]",
    re.IGNORECASE,
)
_ARABIC, _NUMERAL = re.compile(r".*[进進退平]\d"), re.compile(".*[一二三四五六七八九]")
_OUTCOMES = OUTCOMES | {
    f"{side}{way}": outcome
    for sides, ways, outcome in [
        ("红 紅 红先 紅先", "胜 勝", Outcome(0)),
        ("红 紅 红先 紅先", "负 負", Outcome(1)),
        ("黑", "胜 勝", Outcome(1)),
        (" 红先 紅先", "和 和棋 和局", Outcome(draw=True)),
    ]
    for side in sides.split(" ")
    for way in ways.split()
}


def write(game: Sheet) -> str:
    setup, start = {"Format": "ICCS"}, Xiangqi.start(2, game.options, game.id)
    if (start.pieces, start.mover) != (START, 0):
        setup |= {"SetUp": "1", "FEN": f"{start.describe()} - - 0 1"}
    moves = (f"{m.data[:2].decode()}-{m.data[2:].decode()}".upper() for m in game.moves)
    text = pgn.write(game, Xiangqi.sides, setup, Xiangqi.numbering(game.options), moves)
    # Xiangqi's programs want this tag first.
    return f'[Game "Chinese Chess"]\n{text}'


def claims(text: str) -> bool:
    if (game := pgn.parse(text)) is None:
        return False
    tags, words = game.tags, game.words
    return (
        any(_NAMED.search(tags.get(name, "")) for name in ("game", "variant", "format"))
        or "red" in tags
        or tags.get("fen", "").count("/") == 9
        or any(map(notation.is_move, words[:1]))
        or ("fen" not in tags and any(map(_FIRST_MOVE.fullmatch, words[:1])))
        or any(map(_OFF_A_CHESSBOARD.fullmatch, words))
    )


def read(text: str) -> Record | None:
    if (game := pgn.parse(text)) is None:
        return None
    red = "white" if "white" in game.tags and "red" not in game.tags else "red"
    record = game.record("xiangqi", (red, "black"), _OUTCOMES)
    if (
        not _NAMED.fullmatch(variant := game.tags.get("variant", "xiangqi"))
        and variant != "Standard"
    ):
        record.fault = f"it is of the variant {variant[:40]}"
    pieces, side, *_ = *(game.tags.get("fen") or START).split(), "w", "w"
    first, second, *_ = *game.words[:2], "", ""
    # Red's moves are written in Chinese numerals, and Black's in Arabic ones.
    if side != "b" and _ARABIC.match(first) and _NUMERAL.match(second):
        side = "b"
        record.warnings.append("by its numerals Black moves first, so it is read that way")
    try:
        position = Xiangqi.restore(f"{pieces} {side}")
    except BadPosition as fault:
        record.fault = record.fault or str(fault)
        return record
    if position != Xiangqi(START):
        record.options["fen"] = position.describe()

    # ICCS and XBoard number the ranks from 0, and Fairy-Stockfish from 1.
    from_0, from_1 = (_played(game, record, position, lowest) for lowest in (0, 1))
    if game.tags.get("format", "").upper() == "ICCS" and not from_0.broken_move:
        return from_0
    if from_0.moves != from_1.moves and not (from_0.broken_move or from_1.broken_move):
        from_0.warnings.append("its ranks are read from 0, but its moves are legal from 1 too")
    return from_1 if len(from_1.moves) > len(from_0.moves) else from_0


def _played(game: Parsed, record: Record, position: Xiangqi, lowest: int) -> Record:
    def push(word: str) -> bytes:
        nonlocal position
        word = word[:20].rstrip("!?#*+,")
        # In capitals it is ICCS, and H2 is a point. H2g4 is a horse's move from rank 2.
        text = word.lower() if word.isupper() else word
        found = notation.algebraic_meanings(grid(position.pieces), not position.turn, text, lowest)
        if found is None or (word[0].isupper() and not found and not lowest):
            move = position.read(word)
        else:
            move = position.only_legal(found, word)
        if not move:
            raise IllegalMove(f"{word} is no move")
        position = position.play(move)
        return move

    record = replace(record, moves=[], warnings=[*record.warnings])
    if not lowest or any(notation.ALGEBRAIC.search(word.lower()) for word in game.words[:1]):
        game.play(record, push)
    else:
        record.broken_move = "it names no ranks"
    return record


FORMAT = RecordFormat(pgn.SYNTAX, pgn.MEDIA_TYPE, write, read, claims)
