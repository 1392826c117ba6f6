import math
import random

import pytest

from indexer.referee.ratings import Rating, rate
from tests.support.spec import alice, bob, carol


def test_glickmans_worked_example():
    games = [(Rating(1400, 30), 1), (Rating(1550, 100), 0), (Rating(1700, 300), 0)]
    after = rate(Rating(1500, 200, 0.06), games)
    # The paper rounds as it goes, which moves its last digits.
    assert after.rating == pytest.approx(1464.06, abs=0.01)
    assert after.deviation == pytest.approx(151.52, abs=0.01)
    assert after.volatility == pytest.approx(0.05999, abs=0.00001)


def test_no_run_of_results_breaks_the_arithmetic():
    dice = random.Random(2)
    players = [Rating(rating, 30) for rating in (-(10**6), 0, 1500, 1500, 10**6)]
    for _ in range(3000):
        a, b = dice.sample(range(5), 2)
        players[a] = rate(players[a], [(players[b], float(players[a] < players[b]))])
        assert all(map(math.isfinite, players[a])) and 0 < players[a].deviation <= 350


@pytest.mark.parametrize(
    ("terms", "rated"),
    [
        ({"ranked": True}, True),
        ({}, False),
        ({"ranked": True, "auth": None}, False),
        ({"ranked": True, "players": (alice, bob, carol)}, False),
    ],
)
def test_which_games_are_rated(desk, terms, rated):
    table = desk.table(game="other", **terms)
    table.moves("m" * len(table.players))
    table.send("WIN", alice, "x")
    assert not table.game.rated
    for who in table.players[1:]:
        table.send("ACC", who)
    assert (table.standing, table.game.rated) == ("finished/0/agreement", rated)


def test_a_game_is_rated_once(desk):
    table = desk.table(game="other", ranked=True)
    messages = [*table.moves("ab"), table.send("CCD", alice), table.send("ACC", bob)]
    assert [message.rates for message in messages] == [False, False, True, False]
