import random

import pytest
from sgfmill import boards

from indexer.games.go import Go
from indexer.games.rules import BadOptions, IllegalMove
from tests.support.spec import alice, bob


def go(moves="", **options):
    position = Go.start(2, {name.replace("_", "-"): value for name, value in options.items()}, "")
    for typed in moves.split():
        position = position.play(position.read(typed))
    return position


@pytest.mark.parametrize("seed", range(6))
def test_captures_ko_and_area_agree_with_sgfmill(seed):
    dice, size = random.Random(seed), 5 + seed
    ours, theirs, ko = go(board_width=size, komi=0), boards.Board(size), None
    for _ in range(500):
        row, column, colour = dice.randrange(size), dice.randrange(size), "bw"[ours.turn]
        trial, legal = theirs.copy(), theirs.get(row, column) is None and (row, column) != ko
        if legal:
            next_ko = trial.play(row, column, colour)
            legal = trial.get(row, column) == colour
        move = ours.read(f"{'ABCDEFGHJK'[column]}{row + 1}")
        if not legal:
            with pytest.raises(IllegalMove):
                ours.play(move)
            continue
        ours, theirs, ko = ours.play(move), trial, next_ko
        marks = {None: ".", "b": "X", "w": "O"}
        rows = ["".join(marks[theirs.get(r, c)] for c in range(size)) for r in range(size)]
        assert ours.describe()[:-2] == "/".join(reversed(rows))
        assert ours.goban.area(ours.stones) == theirs.area_score()


def test_a_ko_may_be_retaken_after_a_threat():
    ko = "A2 B2 B1 C1 pass A1"
    with pytest.raises(IllegalMove, match="retakes the ko"):
        go(f"{ko} B1", board_width=5)
    assert go(f"{ko} E5 D5 B1", board_width=5).describe() == "...OX/...../...../XO.../.XO.. w"


def test_superko_forbids_a_longer_cycle():
    cycle = "A1 B2 B1 A2 A1 B1 A1"
    assert go(cycle, board_width=2).describe() == "../X. w"
    with pytest.raises(IllegalMove, match="repeats an earlier board"):
        go(cycle, board_width=2, ko="superko")


@pytest.mark.parametrize(
    ("size", "points"),
    [
        (19, "D4 Q16"),
        (19, "D4 Q16 D16"),
        (19, "D4 Q16 D16 Q4 K10"),
        (19, "D4 Q16 D16 Q4 D10 Q10"),
        (19, "D4 Q16 D16 Q4 D10 Q10 K10"),
        (13, "D4 K10 D10 K4 D7 K7 G4 G10"),
        (9, "C3 G7 C7 G3 C5 G5 E3 E7 E5"),
        (7, "C3 E5 C5 E3"),
    ],
)
def test_handicap_stones_lie_where_gtp_puts_them(size, points):
    position = go(board_width=size, handicap=len(points.split()))
    stones = {position.goban.name(at) for at, one in enumerate(position.stones) if one == ord("X")}
    assert (stones, position.turn) == (set(points.split()), 1)


def test_a_rectangular_board_with_free_handicap():
    position = go("D1", board_width=4, board_height=2, black_stones=["aa", "cb"])
    assert (position.describe(), position.notation) == ("X.../..XO b", "D1")
    for typed in ("E1", "A3", "I1"):
        with pytest.raises(IllegalMove, match="from A1 to D2"):
            position.read(typed)
    assert go().read("q16") == b";B[pd]"


@pytest.mark.parametrize(
    "options",
    [
        *({"board_width": width} for width in (1, 26, "9", 9.0, True)),
        *({"komi": komi} for komi in ("6.5", 1e9, 0.001, True, 10**300)),
        *({"black_stones": stones} for stones in (["aa", "aa"], ["zz"], "aa", [1], [[]], None)),
        {"handicap": -1},
        {"handicap": 5, "board_width": 8},
        {"handicap": 3, "black_stones": ["aa"]},
        {"ko": []},
        *({"rules": rules, "rules_edition": 2} for rules in ("ing", "Chinese", [], None)),
    ],
    ids=lambda options: str(options)[:40],
)
def test_bad_options(options):
    with pytest.raises(BadOptions):
        go(**options)


@pytest.mark.parametrize(
    "move", [";W[aa]", ";B[zz]", ";B[aa];W[bb]", ";", ";B[aa]C[\\]", ";RE[B+1]"]
)
def test_a_move_is_one_node_of_the_right_colour(desk, move):
    assert desk.table(game="go").move(alice, move).ruling == "illegal-move"


def test_a_comment_alone_takes_no_turn(desk):
    table = desk.table(game="go")
    assert table.move(alice, ";C[have fun \\] ]").ruling == "accepted"
    assert (table.game.play.turn, table.game.plies) == (0, 0)


@pytest.fixture
def passed(desk):
    """Black holds two columns of three, and White one."""
    table = desk.table(game="go", board_width=3, komi=0.5)
    table.moves([";B[ba]", ";W[ca]", ";B[bb]", ";W[]", ";B[bc]"])
    table.move(bob, ";W[]")
    assert table.send("WIN", alice, ";RE[B+8.5]").ruling == "false-claim"
    table.move(alice, ";B[]")
    return table


@pytest.mark.parametrize(
    ("type", "score", "winner"), [("WIN", "W+2", 1), ("LUZ", "B+8.5", 0), ("DRW", "0", "draw")]
)
def test_after_two_passes_acceptance_settles_the_score(passed, type, score, winner):
    wrong = "WIN" if type == "LUZ" else "LUZ"
    assert passed.send(wrong, bob, f";RE[{score}]").ruling == "false-claim"
    passed.send(type, bob, f";RE[{score}]")
    assert passed.standing == "claimed"
    passed.send("ACC", alice)
    assert (passed.standing, passed.game.plies) == (f"finished/{winner}/agreement/{score}", 7)


def test_a_dispute_resumes_play_once_and_then_the_area_decides(passed):
    passed.send("WIN", bob, ";RE[W+2]")
    passed.send("DIS", alice)
    assert (passed.standing, passed.game.play.turn) == ("playing", 1)
    passed.move(bob, ";W[]")
    passed.move(alice, ";B[cb]")
    passed.move(bob, ";W[]")
    passed.send("WIN", alice, ";B[]")
    passed.send("DIS", bob)
    assert passed.standing == "disputed/0/rules/B+8.5"


@pytest.mark.parametrize(
    ("data", "score"), [(";RE[W+Time]", "/W+Time"), (";RE[B+9]", ""), ("gg", "")]
)
def test_whoever_gives_up_may_state_the_winners_score(desk, data, score):
    table = desk.table(game="go")
    table.send("CCD", alice, data)
    assert table.standing == f"claimed/1/concession{score}"


def test_remarks_neither_outrun_a_timeout_claim_nor_touch_a_draw_offer(desk):
    table = desk.table(game="go", time_control={"type": "fixed", "seconds-per-move": 10})
    _, last = table.moves([";B[aa]", ";W[bb]"])
    table.send("PTD", bob)
    remarks = [table.move(alice, ";C[]").ruling for _ in range(5)]
    assert (remarks, table.game.play.offer.seat) == (["accepted"] * 4 + ["too-large"], 1)
    desk.time += 11
    assert table.send("WIN", bob, to=last).ruling == "accepted"


def test_each_move_allows_four_remarks_anew(desk):
    table = desk.table(game="go")
    for who, move in [(alice, ";B[aa]"), (bob, ";W[bb]"), (alice, ";B[cc]")]:
        remarks = [table.move(who, ";C[hm]").ruling for _ in range(5)]
        assert remarks == ["accepted"] * 4 + ["too-large"]
        assert table.move(who, move).ruling == "accepted"


@pytest.mark.parametrize(
    ("edition", "rules", "handicap", "score"),
    [
        *[(2, "chinese", 4, "B+76.5"), (2, "aga", 4, "B+77.5"), (2, "japanese", 4, "B+80.5")],
        *[(2, "tromp-taylor", 4, "B+80.5"), (1, "chinese", 4, "B+80.5"), (1, [], 4, "B+80.5")],
        *[(2, "chinese", 1, "W+0.5"), (2, "aga", 0, "W+0.5")],
    ],
)
def test_white_is_compensated_for_handicap_stones(edition, rules, handicap, score):
    terms = {"rules_edition": edition, "rules": rules, "handicap": handicap, "komi": 0.5}
    position = go("pass pass", board_width=9, **terms)
    assert position.prompt.suggestion == score
    position = position.resume()
    for _ in range(2):
        position = position.play(position.read("pass"))
    assert position.outcome.score == score


@pytest.mark.parametrize("typed", ["score", "B+3.5", "jigo"])
def test_a_score_typed_in_mid_game_is_no_concession(typed):
    with pytest.raises(IllegalMove, match="after two passes"):
        go("E5").read(typed)
    assert go("E5 pass pass").read(typed).startswith(b";RE[")
