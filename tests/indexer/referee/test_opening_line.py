"""What an opening line says depends on its moves alone."""

import pytest

from indexer.games.chess import Chess
from indexer.referee.opening_line import OpeningLine

START = Chess.start(2, {}, "")


def follow(line, position, moves):
    for move in moves.encode().split():
        position = position.play(move)
        line.add(move, position)
    return position


def test_a_copy_goes_its_own_way():
    line = OpeningLine.begin(START)
    position = follow(line, START, "e2e4")
    twin = line.copy()
    follow(twin, position, "c7c5")
    follow(line, position, "e7e6")
    assert [(one.moves[1:], one.opening(Chess).eco) for one in (line, twin)] == [
        ([b"\4e7e6"], "C00"),
        ([b"\4c7c5"], "B20"),
    ]


@pytest.mark.parametrize(("fails_at", "eco"), [(None, "B20"), (1, "B20"), (4, None)])
def test_the_opening_is_the_same_however_often_it_was_asked_for(fails_at, eco):
    line = ["e2e4", "c7c5", "e1e2", "h7h5", "e2e1"]

    class Faulty(Chess):
        @classmethod
        def opening_at(cls, key):
            if fails_at and key == follow(OpeningLine(), START, " ".join(line[:fails_at])).key:
                raise KeyError
            return Chess.opening_at(key)

    once, often, position = OpeningLine.begin(START), OpeningLine.begin(START), START
    follow(once, START, " ".join(line))
    for move in line:
        position = follow(often, position, move)
        often.opening(Faulty)
    found = once.opening(Faulty)
    assert (found and found.eco, often.opening(Faulty)) == (eco, found)
