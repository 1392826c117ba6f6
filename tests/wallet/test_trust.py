import pytest

from tests.support.services import fails, succeeds
from tests.support.spec import Person, alice, bob, carol
from tests.support.table import X_WINS
from tests.support.wallets import wallet
from wallet.trust.ipns import name_of
from wallet.trust.ratings import WebOfTrust, adjusted
from wallet.trust.store import Estimate, Opinion, Statement


def key_of(person):
    return person.secret.public_key.format().hex()


def beats(chain, winner, loser):
    table = chain.table((winner, loser), ranked=True)
    table.moves(X_WINS[:2])
    table.send("CCD", loser)


def ratings(*words):
    items = wallet("me", "ratings", *words)["items"]
    finals = ((one["player-public-key"], one["final-adjusted-rating"]) for one in items)
    return {key: final["tic-tac-toe"] for key, final in finals if final}


def test_a_ring_tops_the_leaderboard_and_moves_no_rating_of_one_who_trusts_none_of_it(
    chain, sync, api, wallet_of
):
    wallet_of("me", coins=0)
    for winner, loser in [(alice, bob), (alice, carol), (bob, carol), (carol, alice)]:
        beats(chain, winner, loser)
        chain.confirm()
    sync()
    assert "once you trust both players" in succeeds("wallet", "ratings", "--as", "me")
    wallet("me", "trust", api.get(f"/v1/players/{key_of(alice)}")["address"], 1)
    wallet("me", "trust", f"/ipns/{name_of(bytes.fromhex(key_of(bob)))}", 1)
    assert wallet("me", "trust", key_of(carol), 0.5) == {
        key_of(alice): 1,
        key_of(bob): 1,
        key_of(carol): 0.5,
    }
    before = ratings()
    assert len(before) == 3

    champion, *ring = (Person(f"ring {number}") for number in range(50))
    chain.stock([champion], coins=110)
    chain.stock(ring, coins=2)
    for loser in [*ring, bob]:
        beats(chain, champion, loser)
    chain.confirm(6)
    sync()
    assert api.get("/v1/leaderboard", game="tic-tac-toe")["items"][0]["key"] == key_of(champion)
    assert ratings() == before

    # Deviations grow while nobody plays, and a rating then moves further.
    chain.pass_time(400 * 86400)
    beats(chain, bob, alice)
    chain.confirm()
    chain.pass_time(100 * 86400)
    sync()
    wallet("me", "trust", key_of(carol), "--forget")
    wallet("me", "trust", "everyone", 1)
    board = api.items("/v1/leaderboard", game="tic-tac-toe")
    expected = {one["key"]: {"R": one["rating"], "RD": one["deviation"]} for one in board}
    assert len(expected) == 53 and ratings() == ratings("tic-tac-toe") == expected
    head, first, *_ = succeeds("wallet", "ratings", "--as", "me").splitlines()
    assert head.split()[:3] == ["game", "final", "estimated"] and board[0]["address"] in first


def test_mistakes_in_stating_trust_take_one_line(wallet_of):
    wallet_of("me", coins=0)
    for words in (["everyone"], ["everyone", "1.5"], ["everyone", "nan"]):
        assert "a number from 0 to 1" in fails("wallet", "trust", *words)
    assert "your own key" in fails("wallet", "trust", "me", 0)
    assert "nobody" in fails("wallet", "trust", "nobody", 1)


def test_trust_fades_along_the_best_path_and_what_one_states_stands():
    def says(keys=(), **trust):
        opinions = {key: Opinion(value, {}, None) for key, value in trust.items()}
        return Statement(keys=list(keys), opinions=opinions)

    ring = {f"ring{n}": says(target=1, friend=1) for n in range(50)}
    statements = ring | {
        "friend": says(["phone"], theirs=1, enemy=1, me=0, **dict.fromkeys(ring, 0.1)),
        "theirs": says(far=0.5, friend=1),
        "enemy": says(henchman=1),
        "stranger": says(["friend"], stranger=1),
    }
    web = WebOfTrust("me", {"friend": 0.8, "enemy": 0}, statements)
    found = [web.trust(key) for key in ("me", "phone", "theirs", "far", "target")]
    assert found == pytest.approx([1, 0.8, 0.4, 0.1, 0.02])
    assert not any(map(web.trust, ["enemy", "henchman", "stranger"]))
    open_minded = WebOfTrust("me", {"everyone": 0.3, "enemy": 0}, statements)
    assert [open_minded.trust(key) for key in ("stranger", "enemy", "henchman")] == [0.3, 0, 0.3]


def test_others_fill_in_only_as_far_as_the_player_is_not_trusted_and_numbers_do_not_help():
    own, high = Estimate(1500, 350), Estimate(2500, 50)
    assert adjusted(own, 1, [(1, high)]) == adjusted(own, 0, []) == own
    assert adjusted(own, 0, [(0.1, high)] * 50) == Estimate(1600, 320)
    assert adjusted(own, 0.5, [(1, high)]) == Estimate(2000, 200)


def test_no_stated_rating_is_wild_enough_to_make_up_for_little_trust():
    own = Estimate(1500, 350)
    pulled = [adjusted(own, 0, [(0.01, Estimate(wild, 350))]).R for wild in (1e6, -1e6)]
    assert pulled == [1510, 1490]
