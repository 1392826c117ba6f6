"""What a stranger can make of a player's signatures never counts with the player's own games."""

import json
from contextlib import closing

from gateways.ipgs.publisher import OwnGames
from gateways.ipgs.store import Store
from indexer.records import archive, car
from indexer.store import opening_tree, statistics
from tests.support import spec
from tests.support.services import succeeds
from tests.support.spec import alice, bob, mallory
from wallet import IndexClient
from wallet.trust.players import never_moved

MATE = ["f2f3", "e7e5", "g2g4", "d8h4"]
FORGED = {"game": "chess", "auth": None, "how": {"payer": mallory}}
"""The signature of an STT covers only its label, so mallory takes it from alice's real table."""


def test_a_copied_signature_changes_nothing_of_the_players(chain, sync, api, tmp_path, monkeypatch):
    def attributed():
        player = api.get(f"/v1/players/{alice.hex}")
        apart = player.pop("forgeable_records"), player["record"].pop("forgeable")
        del player["records"]["chess"]["forgeable"]
        match = api.get(f"/v1/players/{alice.hex}/vs/{mallory.hex}")
        return apart, [
            player,
            [one["id"] for one in match.pop("latest")],
            match,
            api.get("/v1/players"),
            *(api.get("/v1/positions", moves=line) for line in ("f3", "f3,e5,g4")),
            api.get("/v1/positions", player=alice.hex),
            api.ids(player=alice.hex, result="loss"),
            api.ids(player=alice.hex, consented=True),
            api.ids(turn=alice.hex, consented=True),
            api.ids("/v1/lobby", player=alice.hex, bound=True),
            api.request(f"/v1/players/{alice.hex}/archive.car").content,
        ]

    # So that both the counted positions and the rare ones are read.
    monkeypatch.setattr(opening_tree, "POPULAR", 3)
    monkeypatch.setattr(statistics, "EARLY_GAMES", 2)
    chain.lobby("PRO", alice, data='{"name": "Alice"}')
    chain.lobby("LFG", alice, data="play chess")
    real = chain.table((alice, mallory), game="chess")
    real.moves(MATE)
    chain.confirm()
    sync()
    nothing, before = attributed()

    second = {"type": "fixed", "seconds-per-move": 1}
    timed, waiting = (chain.table((alice, mallory), time_control=second, **FORGED) for _ in "ab")
    # A forgeable game that was really played can't be told from a forged one.
    mated = chain.table((alice, mallory), **FORGED)
    mated.moves(MATE)
    chain.table((alice, mallory), **FORGED | {"game": "alice cheats"})
    copy = chain.lobby("LFG", alice, data="play chess", payer=mallory)
    chain.confirm()
    chain.pass_time(100)
    timed.send("WIN", mallory)
    chain.confirm()
    sync()
    game = api.game(timed)
    assert (game["forgeable"], game["result"]["winner"]) == (True, 1)
    assert [one["consented"] for one in game["players"]] == [False, False]
    (records, count), after = attributed()
    assert (nothing, after) == (({}, 0), before)

    assert (count, records["chess"]["games"], records["chess"]["losses"]) == (4, 3, 2)
    asked = {"player": alice.hex, "forgeable": True}
    assert set(api.ids(**asked, result="loss")) == {timed.id, mated.id}
    assert api.ids(**asked, consented=True) == []
    assert api.ids(forgeable=False) == api.ids(forgeable=False, min_confirmations=2) == [real.id]
    assert api.ids(player=alice.hex, consented=True, min_confirmations=2) == [real.id]
    assert waiting.id in api.ids(turn=alice.hex, consented=False)
    assert timed.id in api.ids(turn=alice.hex, consented=False, min_confirmations=2)
    assert api.ids("/v1/lobby", bound=False) == [copy.id]
    assert [api.get("/v1/positions", **asked)[name] for name in ("games", "losses")] == [3, 2]
    assert api.get("/v1/positions", moves="f3", forgeable=True)["games"] == 1
    assert "3 games" in api.request("/openings", forgeable="true").text
    own, _, apart = api.request(f"/players/{alice.hex}").text.partition("Forgeable games")
    assert real.id in own and timed.id not in own and "alice cheats" in apart

    store = Store(tmp_path / "tree.sqlite")
    with closing(IndexClient(api.url)) as index:
        tree = OwnGames(store, index, alice.key)
        tree.update()
        # As an earlier release has stored it, deep in the chain.
        tree.games[timed.id] = tree.games[real.id]
        assert tree.games[timed.id].settled
        tree.update()
    assert [*tree.games] == [real.id]

    # An earlier release wrote both kinds into one archive.
    blocks, games = {}, {}
    for forgeable in (False, True):
        data = api.request(f"/v1/players/{alice.hex}/archive.car", forgeable=forgeable).content
        for one in archive.check(data).games:
            assert one.game.forgeable is forgeable
            games[one.game.id] = archive.put_game(blocks, one)
    root = archive.put_player(blocks, alice.key, games)
    (path := tmp_path / "mixed.car").write_bytes(car.header(root) + car.body(blocks))
    found = json.loads(succeeds("wallet", "verify", path, "--json"))["games"]
    assert {one["game_id"]: one["counts"] for one in found} == {
        real.id: True,
        timed.id: False,
        mated.id: False,
    }
    own, _, apart = succeeds("wallet", "verify", path).partition("Forgeable, so anyone")
    assert real.id in own and timed.id in apart and f"{alice.hex}: 1 of 3." in apart


def test_a_copied_offer_marks_no_contender(chain, sync, api):
    """Alice has turned bob down, and her REJ's signature serves as an ACC's."""
    second = {"type": "fixed", "seconds-per-move": 1}
    terms = spec.conditions((bob, alice), time_control=second)
    table = chain.table((mallory,), terms)
    offer = chain.lobby("LFG", alice, data="play chess", payer=mallory)
    chain.lobby("ACC", alice, chain.lobby("WTP", bob, offer), f"gc:{table.id}", payer=mallory)
    chain.confirm()
    chain.pass_time(100)
    sync()
    assert api.get(f"/v1/lobby/{offer.id}")["game"]["id"] == table.id
    with closing(IndexClient(api.url)) as index:
        assert not never_moved(index, alice.hex)
