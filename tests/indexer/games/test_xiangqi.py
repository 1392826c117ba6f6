import random
import re

import pyffish
import pytest

from indexer.games.rules import BadOptions, IllegalMove
from indexer.games.xiangqi import FILES, Xiangqi, grid
from indexer.games.xiangqi.board import Board
from tests.support.data import scale
from tests.support.spec import alice, bob

# Soldiers that share files, and pairs of every other piece.
CROWDED = "2bak4/4a4/2P1c1P2/2P1c1P2/2P6/1p5p1/1p5p1/1R2B1N2/1R2A1N2/2BAK4 w"
CHECKS = ["a8a9", "e9e8", "a9a8", "e8e9"]


def at(fen):
    return Xiangqi.start(2, {"fen": fen, "rules-edition": 2}, "")


def legal_by_pyffish(position):
    # Fairy-Stockfish numbers the ranks from 1.
    moves = pyffish.legal_moves("xiangqi", position.describe() + " - - 0 1", [])
    return {re.sub("[0-9]+", lambda rank: str(int(rank[0]) - 1), move) for move in moves}


def legal_by_us(position):
    board, found = Board(position.pieces, position.turn), set()
    for row, pieces in enumerate(grid(position.pieces)):
        for x, piece in enumerate(pieces):
            if piece == "." or piece.islower() != position.turn:
                continue
            for tx in range(9):
                for ty in range(10):
                    if tx == x or ty == 9 - row or max(abs(tx - x), abs(ty - 9 + row)) <= 2:
                        move = f"{FILES[x]}{9 - row}{FILES[tx]}{ty}"
                        if board.is_legal(move):
                            found.add(move)
    return found


@pytest.mark.parametrize("seed", range(scale("XIANGQI_GAMES", 2)))
def test_legal_moves_agree_with_pyffish_through_a_random_game(seed):
    dice, position = random.Random(seed), Xiangqi.start(2, {}, "")
    for _ in range(120):
        ours = legal_by_us(position)
        assert ours == legal_by_pyffish(position), position
        assert bool(position.outcome) == (not ours)
        if not ours:
            break
        position = position.play(dice.choice(sorted(ours)).encode())


@pytest.mark.parametrize(
    ("pieces", "move"),
    [("4k4/R8/8R/9/9/9/9/9/9/3K5", "i7i9"), ("3k5/9/R8/9/9/9/9/9/9/4K4", "a7a8")],
    ids=["mate", "stalemate"],
)
def test_having_no_legal_move_loses(pieces, move):
    assert Xiangqi(pieces).play(move.encode()).outcome.winner == 0


def test_moves_as_players_type_them():
    position = Xiangqi.start(2, {}, "")
    assert position.read(" H2-E2 ") == b"h2e2"
    for move in (b"h2e3", b"h7e7", b"e4e5", b"h2h2", b"h2", b"j0j1", b"a0i9"):
        with pytest.raises(IllegalMove):
            position.play(move)
    for typed in ("C2=5", "c2.5", "炮二平五", "砲 2 平 5", "包\uff12平\uff15"):
        assert position.read(typed) == b"h2e2"
    black = position.play(b"h2e2")
    assert {black.read(typed) for typed in ("H8+7", "n8+7", "马8进7", "馬\uff18進\uff17")} == {
        b"h9g7"
    }


@pytest.mark.parametrize(
    ("spellings", "move"),
    [
        ("R+=7 +R=7 前车平七 車前平七", "b2c2"),
        ("R-=9 -R=9 后车平九 後俥平九", "b1a1"),
        # Only the front one can, so people write the file.
        ("R8+1 R++1", "b2b3"),
        ("27=8 中兵平八 中七平八 四兵平八", "c6b6"),
        ("13+1 +3+1 前三进一 一兵进一", "g7g8"),
    ],
)
def test_pieces_that_share_a_file(spellings, move):
    assert {at(CROWDED).read(typed).decode() for typed in spellings.split()} == {move}


@pytest.mark.parametrize(
    ("typed", "words"),
    [("R8=9", "write b2a2 or b1a1"), ("C2=5", "not possible"), ("H3=4", "not"), ("e4", "no move")],
)
def test_what_is_no_move_is_explained(typed, words):
    with pytest.raises(IllegalMove, match=words):
        at(CROWDED).read(typed)


@pytest.mark.parametrize("seed", range(scale("XIANGQI_GAMES", 2)))
def test_wxf_is_written_as_pyffish_writes_it_and_is_read_back(seed):
    dice, position = random.Random(seed), at(CROWDED)
    for _ in range(30):
        choices = [choice for choice in position.choices() if not choice.claim]
        assert {choice.text for choice in choices} == legal_by_pyffish(position)
        move = dice.choice(choices).text
        for choice in choices:
            assert position.read(choice.label).decode() == choice.text
        for choice in dice.sample(choices, min(4, len(choices))):
            uci = re.sub("[0-9]", lambda rank: str(int(rank[0]) + 1), choice.text)
            fen, wxf = position.describe() + " - - 0 1", pyffish.NOTATION_XIANGQI_WXF
            assert choice.label == pyffish.get_san("xiangqi", fen, uci, False, wxf)
        if (position := position.play(move.encode())).outcome:
            break


@pytest.mark.parametrize(
    "fen",
    [
        *("", 7, None, "9/9/9/9/9/9/9/9/9/4K4 w", "3k5/9/9/9/9/9/9/9/4K4 w"),
        *("4k4/9/9/9/9/9/9/9/9/4K4 w", "3k5/9/9/9/9/9/9/9/3R5/4K4 w"),
        *("k8/9/9/9/9/9/9/9/9/4K4 w", "3k5/9/9/9/9/9/9/9/P8/4K4 w", "3k5/9/9/9/9/9/9/9/B8/4K4 w"),
        *("3k5/9/9/9/9/9/9/9/RRR6/4K4 w", "3k5/9/9/9/9/9/9/9/3A5/4K4 w"),
    ],
)
def test_a_fen_must_be_a_legal_position_and_counts_from_the_second_edition(fen):
    with pytest.raises(BadOptions):
        at(fen)
    assert Xiangqi.start(2, {"fen": fen}, "") == Xiangqi.start(2, {}, "")


def test_a_fen_as_other_programs_write_it():
    fen = "rheakaehr/9/1c5c1/p1p1p1p1p/9/9/P1P1P1P1P/1C5C1/9/RHEAKAEHR r - - 0 1"
    assert at(fen).key == Xiangqi.start(2, {}, "").key


@pytest.mark.parametrize(
    ("moves", "type", "who", "data", "standing"),
    [
        (3, "WIN", bob, "e8e9", "playing"),
        (7, "WIN", bob, "e8e9", "claimed/1/rules"),
        (7, "DRW", bob, "e8e9", "playing"),
        (8, "DRW", alice, "", "playing"),
        (8, "WIN", alice, "", "playing"),
        (8, "DRW", alice, "a8a9", "playing"),
        (9, "WIN", bob, "", "claimed/1/rules"),
        (201, "WIN", bob, "", "claimed/1/rules"),
    ],
)
def test_perpetual_check_loses(desk, moves, type, who, data, standing):
    table = desk.table(game="xiangqi", fen="4k4/R8/9/9/9/9/9/9/9/3K5 w", rules_edition=2)
    table.moves((CHECKS * 51)[:moves])
    ruling = table.send(type, who, data).ruling
    assert (table.standing, ruling == "false-claim") == (standing, standing == "playing")


@pytest.mark.parametrize(
    ("fen", "cycle", "due"),
    [
        # Black checks, from a position in which Black is to move.
        ("5k3/9/9/9/9/9/9/9/r8/4K4 b", "a1a0 e0e1 a0a1 e1e0", [None, "win"]),
        # A check with only every other move.
        ("5k3/9/R8/9/9/9/9/9/9/3K5 w", "a7a9 f9f8 a9a7 f8f9", ["draw"] * 2),
        # Checks along two files.
        ("4k4/9/9/9/9/5R3/9/9/9/3K5 w", "f4e4 e9f9 e4f4 f9e9", [None, "win"]),
    ],
)  # fmt: skip
def test_who_may_claim_a_repetition(fen, cycle, due):
    position, claims = at(fen), []
    for move in cycle.split() * 3:
        position = position.play(move.encode())
        claims.append(position.claim_for(b""))
    assert claims[-1:-3:-1] == due
    assert not any(claims[:7])


def test_the_wallet_claims_that_win_unasked():
    position = at("4k4/R8/9/9/9/9/9/9/9/3K5 w")
    for move in (CHECKS * 2)[:7]:
        position = position.play(move.encode())
    assert position.claim_for(b"e8e9") == "win"
    assert [one.claim for one in position.choices() if one.text == "e8e9"] == ["win"]


def test_one_quiet_move_since_the_first_occurrence_makes_it_a_draw(desk):
    table = desk.table(game="xiangqi", fen="4k4/R8/9/9/9/9/9/9/9/3K5 w", rules_edition=2)
    table.moves(["a8a7", "e9f9", "a7a8", "f9e9", *CHECKS[:3]])
    assert table.send("WIN", bob, "e8e9").ruling == "false-claim"
    table.send("DRW", bob, "e8e9")
    assert table.standing == "claimed/draw/rules"


@pytest.mark.parametrize(("edition", "standing"), [(1, "playing"), (2, "claimed/draw/rules")])
def test_repetition_is_a_draw_from_the_second_edition(desk, edition, standing):
    table = desk.table(game="xiangqi", rules_edition=edition)
    table.moves(["h0g2", "h9g7", "g2h0", "g7h9"] * 2)
    table.send("DRW", alice)
    assert table.standing == standing
