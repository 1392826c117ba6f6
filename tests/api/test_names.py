import json

import pytest

from indexer.store.profiles import words_of
from tests.support.spec import alice, bob, carol, mallory


def profile(chain, who, **fields):
    how = {name: fields.pop(name) for name in ("payer", "hold") if name in fields}
    return chain.lobby("PRO", who, data=json.dumps(fields, ensure_ascii=False), **how)


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("Carlsen,M", "carlsen m"),
        ("Vachier-Lagrave, MAXIME", "lagrave maxime vachier"),
        ("Gr\u00fcnfeld Gru\u0308nfeld", "grunfeld"),
        ("\u0141ukasz S\u00f8ren Wei\u00df \u0130pek", "ipek lukasz soren weiss"),
        ("\uff21\uff29 \u67ef\u6d01", "ai \u67ef\u6d01"),
        ("\u265e", "\u265e"),
    ],
)
def test_a_name_is_searched_by_its_plain_words(name, words):
    assert words_of(name) == words.encode().split()


def test_a_name_follows_the_latest_profile_through_the_mempool_and_a_reorg(
    chain, sync, api, afresh
):
    table, offer = chain.table(ranked=True), chain.lobby("LFG", alice, data="play chess")
    table.moves(["X--|---|---", "X--|O--|---"])
    table.send("CCD", bob)
    profile(chain, alice, name="First", club="Oslo")
    profile(chain, bob, name="Forged", payer=mallory)
    chain.confirm()

    def called():
        sync()
        player = api.get(f"/v1/players/{alice.hex}")
        assert [one["profile_name"] for one in api.game(table)["players"]] == [player["name"], None]
        assert api.get("/v1/games")["items"][0]["players"] == api.game(table)["players"]
        assert api.get(f"/v1/lobby/{offer.id}")["name"] == player["name"]
        assert api.items("/v1/leaderboard", game="tic-tac-toe")[0]["name"] == player["name"]
        assert [one["name"] for one in api.items("/v1/players") or [{"name": None}]] == [
            player["name"]
        ]
        assert bool(api.items("/v1/players", name="first")) == (player["name"] == "First")
        return player["name"]

    assert called() == "First"
    assert api.get(f"/v1/players/{alice.hex}")["profile"] == {"name": "First", "club": "Oslo"}
    second = profile(chain, alice, name="Second")
    assert called() == "Second"
    chain.confirm()
    assert called() == "Second"
    nameless = profile(chain, alice, club="none")
    assert called() is None
    chain.reorg(1, chain.rival(second), chain.rival(nameless))
    assert called() == "First"
    assert api.everything() == afresh()


def test_players_are_found_by_the_start_of_any_word(chain, sync, api):
    profile(chain, alice, name="Carlsen, Magnus")
    profile(chain, bob, name="Carl C\u00e1rlos 100%")
    chain.confirm()
    profile(chain, carol, name="Magn\u00fas Carlberg")
    sync()
    for text, expected in [
        ("carl", [bob, carol, alice]),
        ("  C\u00c1RLS ", [alice]),
        ("magnus carls", [alice]),
        ("arlsen", []),
        ("%", []),
        ("\x00'", []),
        ("100", [bob]),
        ("", [bob, carol, alice]),
    ]:
        for limit in (1, 50):
            found = api.items("/v1/players", name=text, limit=limit)
            assert [one["key"] for one in found] == [one.hex for one in expected], text
    [found] = api.items("/v1/players", name="carlb")
    assert api.get(f"/v1/players/{found['address']}")["record"]["games"] == found["games"] == 0
