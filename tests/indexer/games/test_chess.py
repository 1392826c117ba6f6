import random
from contextlib import suppress

import chess
import pytest

from indexer.games.chess import Chess
from indexer.games.chess_bitboards import pack, pack_fen
from indexer.games.rules import BadOptions, IllegalMove, UnreadableMove
from tests.support.data import scale
from tests.support.spec import alice, bob

SHUFFLE = ["g1f3", "g8f6", "f3g1", "f6g8"]
BUSY = "r3k2r/1P6/8/3pP3/8/2n5/1P1B4/RN2K1NR w KQkq d6 0 1"
CHESS960 = {"variant": "chess960", "rules-edition": 2}


def at(fen, **more):
    return Chess.start(2, {"fen": fen, **more}, "")


def after(moves):
    position = Chess.start(2, {}, "")
    for typed in moves.split():
        position = position.play(position.read(typed))
    return position


@pytest.mark.parametrize("seed", range(12))
def test_random_games_end_as_python_chess_ends_them_from_the_whole_history(seed):
    dice, board, position = random.Random(seed), chess.Board(), Chess.start(2, {}, "")
    while not board.outcome():
        assert position.outcome is None
        moves = list(board.legal_moves)
        back = len(board.move_stack) > 1 and board.move_stack[-2]
        undo = [one for one in moves if back and one.to_square == back.from_square]
        move = dice.choice(undo if undo and dice.random() < seed / 16 else moves)
        position = position.play(position.read(board.san(move)))
        assert position.notation == board.san_and_push(move)
        assert position.describe() == board.fen()
    assert position.outcome.winner == {True: 0, False: 1, None: None}[board.outcome().winner]


@pytest.mark.parametrize(
    ("typed", "uci"),
    [
        *[("Nf3", "g1f3"), ("nf3", "g1f3"), (" Ng1-f3!? ", "g1f3"), ("G1F3", "g1f3")],
        *[("bxc3", "b2c3"), ("Bxc3", "d2c3"), ("exd6 e.p.", "e5d6"), ("E6", "e5e6")],
        *[("b8=Q+", "b7b8q"), ("bxa8n", "b7a8n"), ("b7b8r", "b7b8r")],
    ],
)
def test_moves_as_players_type_them(typed, uci):
    assert at(BUSY).read(typed) == uci.encode()


@pytest.mark.parametrize("typed", ["O-O", "0-0", "o-o", "e1g1", "e1h1"])
def test_castling_has_many_spellings_at_the_keyboard_and_one_on_the_chain(typed):
    position = at("4k3/8/8/8/8/8/8/4K2R w K - 0 1")
    assert position.read(typed) == b"e1g1"
    with pytest.raises(IllegalMove):
        position.play(b"e1h1")


@pytest.mark.parametrize(
    ("typed", "words"),
    [("Qd4", "not possible"), ("b8", "not possible"), ("--", "is no move"), ("\0", "is no move")],
)
def test_what_is_no_move_is_explained(typed, words):
    with pytest.raises(IllegalMove, match=words):
        at(BUSY).read(typed)


def test_unreadable_and_illegal_are_told_apart():
    for move, unreadable in [(b"e4", True), (b"0000", True), (b"e2e5", False), (b"e2e2", False)]:
        with pytest.raises(IllegalMove) as fault:
            Chess.start(2, {}, "").play(move)
        assert isinstance(fault.value, UnreadableMove) == unreadable


@pytest.mark.parametrize(
    "fen", ["", 7, "8/8/8/8/8/8/8/8 w - - 0 1", "k7/8/8/8/8/8/8/KR6 w K - 0 1"]
)
def test_a_fen_must_be_a_legal_position(fen):
    with pytest.raises(BadOptions):
        at(fen)


@pytest.mark.parametrize(("moves", "who", "data"), [(7, bob, "f6g8"), (8, alice, "")])
def test_threefold_is_claimed_with_or_without_a_move(desk, moves, who, data):
    table = desk.table(game="chess")
    table.moves(SHUFFLE)
    assert table.send("DRW", alice).ruling == "false-claim"
    table.moves((SHUFFLE * 2)[4:moves])
    assert table.standing == "playing"
    table.send("DRW", who, data)
    assert table.standing == "claimed/draw/rules"


def test_fivefold_ends_the_game_by_itself(desk):
    moves = desk.table(game="chess").moves(SHUFFLE * 4 + SHUFFLE[:1])
    assert [move.standing for move in moves[-3:-1]] == ["playing", "claimed/draw/rules"]


@pytest.mark.parametrize(
    ("clock", "type", "move", "expected"),
    [
        (98, "DRW", "a1a2", "playing"),
        (99, "DRW", "a1a2", "claimed/draw/rules"),
        (148, "TMT", "a1a2", "playing"),
        (149, "TMT", "a1a2", "claimed/draw/rules"),
        (149, "TMT", "a1a8", "claimed/0/rules"),
    ],
)
def test_fifty_and_seventy_five_moves(desk, clock, type, move, expected):
    table = desk.table(game="chess", fen=f"7k/8/6K1/8/8/8/8/R7 w - - {clock} 90")
    table.send(type, alice, move)
    assert table.standing == expected


@pytest.mark.parametrize("seed", range(4))
def test_exactly_python_chesss_legal_moves_are_taken(seed):
    dice, position = random.Random(seed), at("r3k2r/1P3pp1/8/b2pP3/7q/8/3P1PP1/R3K2R w KQkq d6 0 1")
    for _ in range(40):
        taken = set()
        for move in position.board.pseudo_legal_moves:
            with suppress(IllegalMove):
                position.play(move.uci().encode())
                taken.add(move.uci())
        assert taken == {move.uci() for move in position.board.legal_moves}
        position = position.play(dice.choice(sorted(taken)).encode())
        if position.outcome:
            break


def test_a_pinned_pawn_does_not_lift_a_stalemate():
    assert at("k7/1p1N4/8/8/8/8/5B2/K2B4 w - - 0 1").play(b"d1f3").outcome.draw


@pytest.mark.parametrize("seed", range(scale("CHESS_GAMES", 3)))
def test_every_pair_of_squares_is_judged_as_python_chess_judges_it(seed):
    dice = random.Random(seed)
    position = Chess.start(2, CHESS960 if seed % 2 else {}, str(seed))
    if seed % 3 == 2:
        position = at("1q2k1q1/r6r/1q1n1n2/8/8/1Q1N1N2/R6R/1Q2K1Q1 w - - 0 1")
    board = position.board
    while not board.outcome() and board.ply() < 160:
        legal = {move.uci(): move for move in board.legal_moves}
        origin = dice.choice(chess.SQUARE_NAMES if dice.random() < 0.2 else sorted(legal))[:2]
        pseudo = {move.uci() for move in board.pseudo_legal_moves}
        for text in (pseudo | {origin + name for name in chess.SQUARE_NAMES}) - legal.keys():
            with pytest.raises(IllegalMove):
                position.play(text.encode())
        for text, move in legal.items():
            ours, san = position.play(text.encode()), board.san_and_push(move)
            assert (ours.notation, ours.describe()) == (san, board.fen())
            assert bool(ours.outcome) == bool(board.outcome())
            board.pop()
        text = dice.choice(sorted(legal))
        position = position.play(text.encode())
        board.push(legal[text])
        assert Chess.restore(board.fen(en_passant="fen")).key == position.key


@pytest.mark.parametrize(
    ("pieces", "white", "black"),
    [
        ("k7/8/8/8/8/8/8/K6R", True, False),
        ("kn6/8/8/8/8/8/8/K5Q1", True, False),
        # A pawn or a rook can hem in its own king, so a lone knight may yet mate.
        ("kn6/8/8/8/8/8/7P/K7", True, True),
        ("kb6/8/8/8/8/8/8/K6R", True, False),
        ("kn6/8/8/8/8/8/8/K6R", True, True),
        ("knn5/8/8/8/8/8/8/K7", False, True),
        ("kb6/8/8/8/8/8/8/KN6", True, True),
        # Bishops on squares of two colours, and then of one.
        ("kb6/8/8/8/8/8/8/KB6", True, True),
        ("kb1b4/8/8/8/8/8/8/K1B4R", True, False),
    ],
)
def test_who_has_the_material_to_mate(pieces, white, black):
    position = at(f"{pieces} w - - 0 1")
    assert (position.can_win(0), position.can_win(1)) == (white, black)


def test_chess960_castles_by_taking_its_rook():
    position = at("1r4kr/pppppppp/8/8/8/8/PPPPPPPP/1R4KR w HBhb - 0 1", **CHESS960)
    assert (position.read("O-O"), position.read("O-O-O")) == (b"g1h1", b"g1b1")
    castled = position.play(b"g1h1").play(b"g8b8")
    assert castled.describe() == "2kr3r/pppppppp/8/8/8/8/PPPPPPPP/1R3RK1 w - - 2 2"
    assert (castled.notation, castled.board.chess960) == ("O-O-O", True)


def test_chess960_without_a_fen_begins_where_the_games_id_says():
    starts = [Chess.start(2, CHESS960, id).describe() for id in ("a", "a", "b")]
    assert [fen[:8] for fen in starts] == ["nrkrbnqb", "nrkrbnqb", "rqnbkrbn"]


def test_the_first_edition_knows_no_variant():
    for variant in ("chess960", "atomic", []):
        assert Chess.start(2, {"variant": variant}, "") == Chess.start(2, {}, "")
    with pytest.raises(BadOptions, match="variant"):
        Chess.start(2, CHESS960 | {"variant": "atomic"}, "")
    with pytest.raises(BadOptions):
        at("bbqnnrkr/pppppppp/8/8/8/8/PPPPPPPP/BBQNNRKR w KQkq - 0 1", variant="chess960")


def test_a_draw_is_offered_as_a_choice_once_it_can_be_claimed():
    position = after("Nf3 Nf6 Ng1 Ng8 Nf3 Nf6 Ng1")
    back = [(one.label, one.claim) for one in position.choices() if one.spots == ("f6", "g8")]
    assert back == [("Ng8", None), ("Ng8, and claim the draw", "draw")]
    with pytest.raises(IllegalMove, match="no draw or win to claim"):
        position.read("claim")
    position = position.play(b"f6g8")
    assert position.choices()[0] == ("claim", (), "Claim the draw", "draw")
    assert position.claim_for(position.read("Claim")) == "draw"


def test_promotions_are_told_apart_by_their_labels():
    labels = [one.label for one in at(BUSY).choices() if one.spots == ("b7", "b8")]
    assert labels == ["Queen", "Rook", "Bishop", "Knight"]


def test_an_opening_is_named_by_any_order_of_moves():
    najdorf = after("Nf3 c5 e4 d6 d4 cxd4 Nxd4 Nf6 Nc3 a6")
    assert Chess.opening_at(najdorf.key) == ("B90", "Sicilian, Najdorf")
    assert Chess.opening_at(after("a4 h5 Ra3 Rh6").key) is None


@pytest.mark.parametrize(
    ("moves", "eco"),
    [
        ("d4 Nf6 c4 e6 Nf3 d5 Nc3 Bb4", "D38"),
        ("e4 e5 Nf3 Nc6 Bb5 Nf6", "C65"),
        ("e4 e6 d4 d5 Nc3 Bb4", "C15"),
        ("d4 Nf6 c4 g6 Nc3 d5", "D80"),
        ("e4 c5 Nf3 Nc6 d4 cxd4 Nxd4 Nf6 Nc3 e5", "B33"),
    ],
)
def test_the_codes_of_ordinary_openings(moves, eco):
    assert Chess.opening_at(after(moves).key).eco == eco


@pytest.mark.parametrize(
    "moves", ["", "e4 e5 Ke2", "h4 a5 Rh3 Ra6", "e4 Nf6 e5 d5", "e4 d5 exd5 Qxd5 Nc3"]
)
def test_a_fen_is_packed_as_its_board_is(moves):
    board = after(moves).board
    assert pack_fen(board.fen(en_passant="fen")) == pack(board)


def test_a_key_tells_castling_and_en_passant_apart():
    assert after("Nf3 Nf6 Rg1 Ng8 Rh1 Nf6").key != after("Nf3 Nf6").key
    assert after("e4 a6 e5 d5").key != after("e4 d5 e5 a6").key
    assert after("e4 a6 h3 d5").key == after("h3 d5 e4 a6").key
