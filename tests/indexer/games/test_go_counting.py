import random
from dataclasses import replace

import pytest

from indexer.games.go import Go

B2_DEAD = "E6 F6 E4 F4 D5 G5 F5 E5 E7 F7 F5 F3 E5 F2 E3 F8 E8 F9 E9 F1 E2 B2 E1 pass pass"
WALLS = "C3 pass C7 pass E1 F1 E2 F2 E3 F3 E4 F4 E5 F5 E6 F6 E7 F7 E8 F8 E9 F9 pass pass"
HANDICAP = {"black-stones": ["cc", "cg", "be", "ce"], "komi": 0.5}
HANDICAP_WALLS = "F1 E1 F2 E2 F3 E3 F4 E4 F5 E5 F6 E6 F7 E7 F8 E8 F9 D8 E9 D9 pass pass"


def played(moves, **options):
    position = Go.start(2, {"board-width": 9, "rules-edition": 2, **options}, "")
    for move in moves.split():
        position = position.play(position.read(move))
    return position


def points(position, names):
    return {position.goban.named(name[0], int(name[1:])) for name in names.split()}


@pytest.mark.parametrize(
    ("moves", "options", "dead", "score"),
    [
        (WALLS, {"rules": "chinese", "komi": 7.5}, "", "B+1.5"),
        (WALLS, {"rules": "japanese", "komi": 7.5}, "", "W+0.5"),
        (WALLS, {"komi": 9}, "", "0"),
        (B2_DEAD, {}, "B2", "B+4.5"),
        (B2_DEAD, {}, "", "W+31.5"),
        # 35 points and 2 prisoners against 26 and 1.
        (B2_DEAD, {"rules": "japanese"}, "B2", "B+3.5"),
        (HANDICAP_WALLS, HANDICAP | {"rules": "chinese"}, "", "B+2.5"),
        (HANDICAP_WALLS, HANDICAP | {"rules": "aga"}, "", "B+3.5"),
        (HANDICAP_WALLS, HANDICAP | {"rules": "tromp-taylor"}, "", "B+6.5"),
    ],
)
def test_a_count_follows_the_rules(moves, options, dead, score):
    position = played(moves, **options)
    assert position.count(points(position, dead)).score == score


def test_prisoners_are_the_captured_and_the_dead_and_one_stone_marks_its_chain():
    position = played(B2_DEAD)
    assert position.count(points(position, "B2")).prisoners == (2, 1)
    assert position.count(points(position, "F1")).prisoners == (5, 1)


def test_after_a_dispute_area_counts_under_any_rules():
    assert played(WALLS, rules="japanese", komi=7.5).resume().count(()).score == "B+1.5"


@pytest.mark.parametrize(
    ("rows", "eyes"),
    [
        # One eye each, and a shared liberty at C7.
        (".X.O.OX/XXXOOOX/OOOXXXX/..OX.../..OX.../..OX.../..OX...", "A7 E7"),
        # Small groups with two eyes, beside an unfilled neutral point.
        (".X.X.O./XXXX.OO/XXXX.O./XXXX.OO/XXXX.OO/XXXX.OO/XXXX.OO", ""),
        # Each side has two eyes only if it connects, on either of two neutral points.
        (".X.X./XX.XX/...../OO.OO/.O.O.", ""),
    ],
)
def test_eyes_in_seki_are_area_but_no_territory(rows, eyes):
    position = Go.restore(f"{rows} b")
    area, territory = (
        frozenset().union(*replace(position, rules=rules).count(()).territory)
        for rules in ("chinese", "japanese")
    )
    assert area and area - territory == points(position, eyes)


def test_in_random_games_every_stone_is_on_the_board_or_a_prisoner():
    chance = random.Random(1)
    for _ in range(5):
        position, placed = played("", **{"board-width": 4}), [0, 0]
        for _ in range(60):
            move = chance.choice(position.choices()).text
            placed[position.turn] += move != "pass"
            position = position.play(position.read(move))
        count = position.count(())
        on_board = [position.stones.count(colour) for colour in b"XO"]
        assert [on_board[seat] + count.prisoners[1 - seat] for seat in (0, 1)] == placed
        assert count.score == position.area_score()
