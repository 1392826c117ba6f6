"""What a trail says depends on its moves alone."""

import pytest

from indexer.games.chess.rules import Chess
from indexer.referee.trail import Trail

START = Chess.start(2, {}, "")


def follow(trail, position, moves):
    for move in moves.encode().split():
        position = position.play(move)
        trail.add(move, position)
    return position


def test_a_copy_goes_its_own_way():
    trail = Trail.begin(START)
    position = follow(trail, START, "e2e4")
    twin = trail.copy()
    follow(twin, position, "c7c5")
    follow(trail, position, "e7e6")
    assert [(one.moves[1:], one.opening(Chess).eco) for one in (trail, twin)] == [
        ([b"\4e7e6"], "C00"),
        ([b"\4c7c5"], "B20"),
    ]


@pytest.mark.parametrize(("fails_at", "eco"), [(None, "B20"), (1, "B20"), (4, None)])
def test_the_opening_is_the_same_however_often_it_was_asked_for(fails_at, eco):
    line = ["e2e4", "c7c5", "e1e2", "h7h5", "e2e1"]

    class Faulty(Chess):
        @classmethod
        def opening_at(cls, key):
            if fails_at and key == follow(Trail(), START, " ".join(line[:fails_at])).key:
                raise KeyError
            return Chess.opening_at(key)

    once, often, position = Trail.begin(START), Trail.begin(START), START
    follow(once, START, " ".join(line))
    for move in line:
        position = follow(often, position, move)
        often.opening(Faulty)
    found = once.opening(Faulty)
    assert (found and found.eco, often.opening(Faulty)) == (eco, found)
