import math

import pytest

from indexer.records import archive
from indexer.referee.ratings import Rating, rate
from tests.support.spec import alice, bob, carol, mallory
from tests.support.table import X_WINS


def test_ratings_follow_the_chain_order_through_a_reorg(chain, sync, api, afresh):
    tables = [
        chain.table(pair, ranked=True, how={"hold": True}) for pair in [(alice, bob), (bob, carol)]
    ]
    moves = [table.moves(X_WINS) for table in tables]
    chain.mine(*(table.stt for table in tables), *moves[0][:-1], *moves[1][:-1])
    wins = [its[-1] for its in moves]
    won, lost = (rate(Rating(), [(Rating(), score)]) for score in (1, 0))

    def bobs():
        sync()
        return [
            (one["score"], one["rating"])
            for one in api.get(f"/v1/players/{bob.hex}")["history"]["tic-tac-toe"]
        ]

    chain.mine(wins[0])
    chain.mine(wins[1])
    assert bobs() == [(0, 1337.69), (1, round(rate(lost, [(Rating(), 1)]).rating, 2))]
    chain.reorg(1)
    assert bobs() == [(0, 1337.69)]
    chain.reorg(3, wins[1], wins[0])
    assert bobs() == [(1, 1662.31), (0, round(rate(won, [(Rating(), 0)]).rating, 2))]
    board = api.items("/v1/leaderboard", game="tic-tac-toe", limit=1)
    assert [(row["rank"], row["key"], row["games"]) for row in board] == [
        (1, alice.hex, 1),
        (2, bob.hex, 2),
        (3, carol.hex, 1),
    ]
    history = api.items(f"/v1/players/{board[1]['address']}/ratings", game="tic-tac-toe", limit=1)
    assert [one["game_id"] for one in history] == [table.id for table in tables]
    assert api.items("/v1/leaderboard") == []
    assert api.everything() == afresh()


def test_a_players_record_and_flags(chain, sync, api):
    unsigned, disputed, conceded, doubled = (chain.table() for _ in range(4))
    forgeable = chain.table(auth=None)
    for table in (unsigned, disputed, forgeable):
        table.moves(X_WINS)
    disputed.send("DIS", bob)
    conceded.moves(X_WINS[:2])
    conceded.send("CCD", alice)
    first, _ = doubled.moves(X_WINS[:2])
    doubled.move(bob, "X--|---|--O", to=first)
    timed = chain.table(game="other", time_control={"type": "fixed", "seconds-per-move": 60})
    timed.moves("abc")
    # A stranger can seat bob where he is mated in one. He never took part, so it is not his loss.
    chain.table((mallory, bob), game="chess", fen="7k/8/6K1/8/8/8/8/R7 w - - 0 1").move(
        mallory, "a1a8"
    )
    chain.confirm()
    chain.pass_time(1000)
    timed.send("WIN", alice)
    chain.confirm()
    sync()
    player = api.get(f"/v1/players/{bob.hex}")
    assert player["record"] == {
        "games": 5,
        "wins": 1,
        "losses": 3,
        "draws": 0,
        "undecided": 1,
        "forgeable": 1,
    }
    assert (list(player["records"]), player["ratings"]) == (["other", "tic-tac-toe"], {})
    assert player["flags"] == {
        "left_lost_game_unsigned": 2,
        "left_won_game_unsigned": 1,
        "disputed_proven_result": 1,
        "signed_two_replies": 1,
        "lost_on_time": 1,
    }


@pytest.mark.parametrize(
    ("control", "after_a_move"),
    [
        ({"type": "fixed", "seconds-per-move": 600}, [600, 600]),
        ({"type": "absolute", "seconds-per-player": 600}, [500, 600]),
    ],
)
def test_a_game_shows_its_clocks_and_deadline(chain, sync, api, control, after_a_move):
    chain.pass_time(1000)
    table = chain.table(time_control=control)
    chain.confirm()
    chain.pass_time(100)
    sync()
    clocks = api.game(table)["clocks"]
    assert (clocks["control"], clocks["remaining"], clocks["running"]) == (control, [500, 600], [0])
    table.move(alice, X_WINS[0])
    sync()
    assert api.game(table)["clocks"]["remaining"] == after_a_move
    chain.confirm()
    chain.pass_time(601)
    sync()
    game = api.game(table)
    assert (game["status"], game["clocks"]["remaining"][1]) == ("playing", 0)
    assert game["clocks"]["deadline"] < api.get("/v1/status")["time"]


def test_a_career_and_how_it_ages(chain, sync, api):
    chain.stock([alice, bob], 100)
    winners = [alice, alice, alice, bob, bob, None, *[alice, bob] * 7, alice, alice]
    tables, txs = [], []
    for winner in winners:
        tables.append(table := chain.table(game="chess", ranked=True, how={"hold": True}))
        txs += table.stt, *table.moves(["e2e4", "c7c5"])
        if winner:
            txs.append(table.send("CCD", bob if winner is alice else alice))
        else:
            txs += table.send("PTD", alice), table.send("ATD", bob)
    newcomer = chain.table((carol, bob), game="chess", ranked=True, how={"hold": True})
    chain.mine(*txs, newcomer.stt, *newcomer.moves(["d2d4", "d7d5"]), newcomer.send("CCD", bob))
    accepted = tables[0].send("ACC", alice, hold=False)
    sync()
    first = api.game(tables[0])
    assert (first["head"], first["confirmations"], first["result"]["confirmations"]) == (
        accepted.id,
        0,
        1,
    )
    ratings = [{"before": 1500, "change": sign * 162.31, "provisional": True} for sign in (1, -1)]
    for game in (first, api.game(tables[0], min_confirmations=1)):
        assert [one["rating"] for one in game["players"]] == ratings

    player = api.get(f"/v1/players/{alice.hex}")
    career, history = player["ratings"]["chess"], player["history"]["chess"]
    seats = [api.game(table)["players"] for table in tables]
    assert [one[0]["rating"]["before"] for one in seats[1:]] == [
        one["rating"] for one in history[:-1]
    ]
    assert career["peak"] == history[2]["rating"] == max(one["rating"] for one in history)
    assert career["streaks"] == {"current": 2, "longest_wins": 3, "longest_losses": 2}
    beaten = [
        one[1]["rating"]["before"] for one, won in zip(seats, winners, strict=True) if won is alice
    ]
    assert [win["opponent_rating"] for win in career["best_wins"]] == sorted(beaten)[::-1][:5]
    [opening] = player["openings"]
    assert (opening["eco"], opening["seat"], opening["games"], opening["wins"]) == (
        "B20",
        0,
        22,
        12,
    )
    assert api.ids(min_rating=1500) == [tables[0].id]

    def board(**filters):
        return [(one["key"], one["provisional"]) for one in api.items("/v1/leaderboard", **filters)]

    assert board() == [(carol.hex, True), (alice.hex, False), (bob.hex, False)]
    assert (board(established=True), board(established=False)) == (board()[1:], board()[:1])
    assert "established" in (page := api.request("/leaderboard").text) and carol.hex not in page
    chain.pass_time(2 * 365 * 86400)
    sync()
    aged = api.get(f"/v1/players/{alice.hex}")["ratings"]["chess"]
    # 146 periods at about the first volatility.
    assert aged["deviation"] == pytest.approx(math.hypot(career["deviation"], 126), abs=2)
    assert (aged["rating"], aged["provisional"], board(established=True)) == (
        career["rating"],
        True,
        [],
    )
    assert carol.hex in api.request("/leaderboard").text
    comeback = chain.table(game="chess", ranked=True)
    comeback.moves(["e2e4", "c7c5"])
    comeback.send("CCD", bob)
    chain.confirm()
    sync()
    assert api.game(comeback)["players"][0]["rating"]["change"] > 1.5 * history[-1]["change"]


def test_a_strangers_table_counts_for_nothing(chain, sync, api):
    played = chain.table()
    played.moves(X_WINS)
    fen = "7k/8/6K1/8/8/8/8/R7 w - - 0 1"
    ambush = chain.table((mallory, bob), game="chess", fen=fen, ranked=True)
    ambush.move(mallory, "a1a8")
    ambush.send("DIS", bob)
    chain.confirm()
    sync()
    game = api.game(ambush)
    assert ([one["consented"] for one in game["players"]], game["rated"]) == ([True, False], False)
    player = api.get(f"/v1/players/{bob.hex}")
    assert (list(player["records"]), player["flags"]["disputed_proven_result"]) == (
        ["tic-tac-toe"],
        0,
    )
    assert api.ids(player=bob.hex, result="loss") == [played.id]
    assert api.get(f"/v1/players/{bob.hex}/vs/{mallory.hex}")["games"] == 0
    assert api.get("/v1/positions", position=fen, player=bob.hex)["games"] == 0
    archived = archive.check(api.request(f"/v1/players/{bob.hex}/archive.car").content).games
    assert [one.game.id.hex() for one in archived] == [played.id]
    assert "has not consented" in api.request(f"/games/{ambush.id}").text


def test_any_name_of_a_game_is_counted_as_it_is(chain, sync, api):
    names = ['a","b\\', "NULL", " {x}, "]
    for name in names:
        chain.table(game=name).moves("ab")
    chain.confirm()
    sync()
    assert sorted(api.get(f"/v1/players/{alice.hex}/vs/{bob.hex}")["by_game"]) == sorted(names)


def test_a_reply_lapses_at_its_own_time_limit(chain, sync, api):
    offer = chain.lobby("LFG", alice, data="play chess")
    replies = [
        chain.lobby("WTP", who, offer, f"until={chain.time + left}")
        for who, left in ((bob, -1), (carol, 10**6))
    ]
    chain.mine(offer, *replies)
    sync()
    assert [one["state"] for one in api.get(f"/v1/lobby/{offer.id}")["replies"]] == [
        "lapsed",
        "pending",
    ]
