import random
import re
from collections import Counter

import pyffish
import pytest

from indexer.games import xiangqi_moves
from indexer.games.rules import BadOptions, IllegalMove
from indexer.games.xiangqi import Xiangqi
from indexer.games.xiangqi_moves import FILES, Board, grid
from tests.support.data import scale
from tests.support.spec import alice, bob

# Soldiers that share files, and pairs of every other piece.
CROWDED = "2bak4/4a4/2P1c1P2/2P1c1P2/2P6/1p5p1/1p5p1/1R2B1N2/1R2A1N2/2BAK4 w"
CHECKS = ["a8a9", "e9e8", "a9a8", "e8e9"]


def at(fen, edition=2):
    return Xiangqi.start(2, {"fen": fen, "rules-edition": edition}, "")


def from_1(move):
    return re.sub("[0-9]", lambda rank: str(int(rank[0]) + 1), move)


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
            uci = from_1(choice.text)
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


@pytest.mark.parametrize(
    ("edition", "type", "who", "plies", "standing"),
    [
        (2, "DRW", alice, 8, "claimed/draw/rules"),
        (2, "WIN", bob, 9, "playing"),
        (3, "DRW", alice, 8, "playing"),
        (3, "WIN", bob, 7, "playing"),
        (3, "WIN", bob, 9, "claimed/1/rules"),
    ],
)
def test_perpetual_chase_loses_from_the_third_edition(desk, edition, type, who, plies, standing):
    fen = "4k4/9/9/1c7/9/9/R8/9/9/3K5 w"
    table = desk.table(game="xiangqi", fen=fen, rules_edition=edition)
    table.moves((["a3b3", "b6a6", "b3a3", "a6b6"] * 3)[:plies])
    table.send(type, who)
    assert table.standing == standing


def attacked(board, at):
    return any(
        xiangqi_moves._attacks(board, one, at)
        for one in xiangqi_moves._side(board, board[at].islower())
    )


def moved(board, red, origin, target):
    """None if the move is illegal. It is far quicker than cchess, and `rulings` checks it."""
    if board[target] != "." and board[target].isupper() == red:
        return None
    if board[target] != "." and not xiangqi_moves._attacks(board, origin, target):
        return None
    if board[target] == "." and xiangqi_moves._in_the_way(board, origin, target) != []:
        return None
    board = xiangqi_moves._put(xiangqi_moves._put(board, origin, "."), target, board[origin])
    facing = xiangqi_moves._on_line(board, board.index("k"), board.index("K")) == []
    return None if facing or attacked(board, board.index("kK"[red])) else board


def random_moves(board, red, dice, origins=None):
    origins = xiangqi_moves._side(board, red) if origins is None else origins
    for origin in dice.sample(origins, len(origins)):
        for target in dice.sample(range(90), 90):
            if after := moved(board, red, origin, target):
                yield origin, target, after


def repeating_game(dice):
    """Some of the pieces, random moves, and four moves that come back, in which a piece flees from
    an attack twice. Whether that is a chase is left to the rules."""
    share, moves, red = dice.uniform(0.3, 1), [], True
    ranks = "/".join(grid(Xiangqi.start(2, {}, "").pieces))
    ranks = re.sub("[^Kk/]", lambda one: one[0] if dice.random() < share else ".", ranks)
    fen, board = re.sub(r"\.+", lambda run: str(len(run[0])), ranks), ranks.replace("/", "")
    if Board(fen, 0).gives_check():
        return None
    for _ in range(dice.randrange(60)):
        if not (step := next(random_moves(board, red, dice), None)):
            return None
        moves, board, red = [*moves, step[:2]], step[2], not red
    kinds = dice.choice(["rnc"] * 8 + ["ab", "p", "k"])
    for a, b, first in random_moves(board, red, dice):
        prey = [at for at in xiangqi_moves._side(first, not red) if first[at].lower() in kinds]
        prey = [at for at in prey if attacked(first, at) and not attacked(board, at)]
        for c, d, second in random_moves(first, not red, dice, prey):
            third = second[b] == first[b] and moved(second, red, b, a)
            back = third and attacked(third, d) and moved(third, not red, d, c) == board
            if back and (not attacked(second, d) or dice.random() < 0.1):
                return fen, iccs(moves), iccs([(a, b), (c, d), (b, a), (d, c)])
    return None


def iccs(moves):
    return ["".join(f"{FILES[at % 9]}{9 - at // 9}" for at in move) for move in moves]


def by_pyffish(fen, moves):
    """What may be claimed, as the seat on turn sees it."""
    over, value = pyffish.is_optional_game_end("xiangqi", f"{fen} - - 0 1", [*map(from_1, moves)])
    return ("win" if value > 0 else "loss" if value else "draw") if over else None


def rulings(seed):
    """Ours and pyffish's after each move of the cycles, and what kind of ruling ours is."""
    dice = random.Random(seed)
    while not (game := repeating_game(dice)):
        pass
    fen, moves, cycle = game
    position, played = at(fen, 3), []
    for move in moves + cycle * 3:
        position = position.play(move.encode())
        played.append(move)
        if len(played) - len(moves) not in (7, 8, 9, 12):
            continue
        theirs, ending = by_pyffish(f"{fen} w", played), position._by_repetition()
        ours = ending and ending.claim_of(position.turn)
        kind = ours if ours in (None, "draw") else "check" if max(position.checks) > 3 else "chase"
        yield ours, theirs, kind, f"{position.describe()} from {fen}: {' '.join(played)}"


def test_repetitions_are_ruled_as_pyffish_rules_them():
    kinds = Counter()
    for seed in range(scale("XIANGQI_CYCLES", 12)):
        for ours, theirs, kind, game in rulings(seed):
            assert ours == theirs, game
            kinds[kind] += 1
    assert min(kinds["chase"], kinds["draw"], kinds[None]) >= 5


@pytest.mark.parametrize(
    ("fen", "cycle", "ours", "theirs"),
    [
        # An offer to exchange chariots.
        ("4k4/9/9/1r7/9/9/R8/9/9/3K5 w", "a3b3 b6a6 b3a3 a6b6", "draw", "draw"),
        # A soldier may chase.
        ("4k4/9/9/1c7/P8/9/9/9/9/3K5 w", "a5b5 b6a6 b5a5 a6b6", "draw", "draw"),
        # A chariot that only draws back still makes a new threat.
        ("4k4/4a4/7P1/9/cn4c2/4p4/p5C2/N8/4K4/2R2AB2 w", "c0c5 b5c7 c5c0 c7b5", "loss", "loss"),
        # A threat to capture with a discovered check.
        ("4k4/r8/P2C1c2b/9/9/2p3p2/8p/4B3R/4A4/R4K3 b", "a8f8 a0e0 f8a8 e0a0", "loss", "loss"),
        # A move that pins the protector.
        ("4k4/4a4/n2a5/r4P3/1C3Pb2/1pp3B2/6N2/B1N6/4A1Cc1/2RAK3R b",
         "a6e6 b5a5 e6a6 a5b5", "loss", "loss"),
        # pyffish takes the adviser on e1 for pinned, though two more pieces part the generals.
        ("2b1kabn1/4a4/1c7/2P6/4p4/6p2/8r/B2C5/3cA3R/1N1AK4 b",
         "i3i2 d2d3 i2i3 d3d2", "draw", "loss"),
    ],
)  # fmt: skip
def test_what_is_a_chase(fen, cycle, ours, theirs):
    position, moves = at(fen, 3), cycle.split() * 2
    for move in moves:
        position = position.play(move.encode())
    assert position._by_repetition().claim_of(position.turn) == ours
    assert by_pyffish(fen, moves) == theirs
