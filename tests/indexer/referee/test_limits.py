"""However it is filled, a game can end."""

import pytest

from indexer.referee import game as game_module
from tests.support import spec
from tests.support.spec import alice, bob
from tests.support.table import X_WINS

FIXED = {"type": "fixed", "seconds-per-move": 100}


@pytest.fixture(autouse=True)
def small_limits(monkeypatch):
    monkeypatch.setattr(game_module, "MAX_MESSAGES", 6)
    monkeypatch.setattr(game_module, "MAX_PARTS", 12)


def padded(desk, parts):
    text = spec.conditions()
    table = desk.table(data=text[:-1])
    for _ in range(parts):
        table.send("STC", alice)
    return table, table.send("STC", alice, "}")


def test_empty_stcs_take_no_room_from_the_moves(desk):
    table, _ = padded(desk, 10)
    table.moves(X_WINS)
    table.send("ACC", bob)
    assert table.standing == "finished/0/rules"


def test_stcs_have_a_limit_of_their_own(desk):
    assert padded(desk, 11)[1].ruling == "too-large"


@pytest.mark.parametrize("edition", [1, 2])
@pytest.mark.parametrize(
    ("type", "who", "other", "result"),
    [
        ("CCD", alice, bob, "1/concession"),
        ("LUZ", bob, alice, "0/concession"),
        ("WIN", alice, bob, "0/timeout"),
        ("DRW", alice, bob, "draw/rules"),
        ("DRW", bob, alice, "draw/rules"),
    ],
)
def test_a_full_game_takes_what_ends_it(desk, edition, type, who, other, result):
    table = desk.table(game="other", time_control=FIXED, rules_edition=edition)
    table.moves("abcde")
    for refused, data in [("TMT", "f"), ("PTD", ""), ("WIN", ""), ("DRW", "f"), ("LUZ", "f")]:
        assert table.send(refused, bob, data).ruling == "too-large"
    desk.wait(101)
    table.send(type, who)
    table.send("ACC", other)
    assert table.standing == f"finished/{result}"


def test_a_game_with_room_is_not_drawn_by_asking(desk):
    table = desk.table()
    table.moves(X_WINS[:4])
    assert table.send("DRW", alice).ruling == "false-claim"
