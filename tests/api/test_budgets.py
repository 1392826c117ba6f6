"""Large messages, which anyone can send, make no large answer."""

import json

from api import streams
from api.routes import games as game_routes
from indexer.store.queries import lobby, messages
from tests.support.services import Listener
from tests.support.spec import alice, bob, carol, mallory

LARGE = b"\x01" * 64_000


def test_a_page_ends_at_its_budget_and_the_next_goes_on(chain, sync, api):
    table = chain.table(game="other", how={"hold": True})
    rejected = [table.move(mallory, LARGE, to=table.stt) for _ in range(10)]
    chain.mine(table.stt, *rejected)
    sync()
    for path in (f"/v1/games/{table.id}/messages", "/v1/messages"):
        page = api.get(path)
        assert sum(len(one["data_hex"]) // 2 for one in page["items"]) < messages.PAGE_BYTES + len(
            LARGE
        )
        assert sorted(one["txid"] for one in api.items(path)) == sorted(
            tx.id for tx in (table.stt, *rejected)
        )
    assert "All of them, as JSON" in api.request(f"/games/{table.id}").text


def test_so_does_a_page_of_offers_with_their_replies(chain, sync, api, monkeypatch):
    offers = [chain.lobby("LFG", alice, data=f"play chess # {number}") for number in range(3)]
    chain.mine(*offers)
    for who in (bob, carol):
        chain.lobby("WTP", who, offers[2])
    sync()
    monkeypatch.setattr(lobby, "PAGE_BYTES", 900)
    assert [len(one["replies"]) for one in api.get("/v1/lobby")["items"]] == [2]
    assert sorted(api.ids("/v1/lobby")) == sorted(offer.id for offer in offers)


def test_a_heavy_game_comes_in_pieces_and_reads_the_same(chain, sync, api, monkeypatch):
    light, heavy, last = (chain.table(game="other", how={"hold": True}) for _ in range(3))
    moves = heavy.moves([LARGE + "\u2028".encode()] * 9 + [b"\xff"])
    chain.mine(light.stt, heavy.stt, last.stt, *moves[:-1])
    chain.broadcast(moves[-1])
    sync()

    def answers():
        lines = api.request("/v1/games", {"Accept": "application/x-ndjson"}).text.splitlines()
        return [api.game(heavy), api.game(heavy, min_confirmations=1), *map(json.loads, lines)]

    assert "content-length" not in api.request(f"/v1/games/{heavy.id}").headers
    assert len(api.request(f"/games/{heavy.id}").content) < len(LARGE)
    in_pieces = answers()
    assert [len(game["moves"]) for game in in_pieces] == [10, 9, 0, 10, 0]
    for module in (game_routes, streams):
        monkeypatch.setattr(module, "PAGE_BYTES", 10**7)
    assert "content-length" in api.request(f"/v1/games/{heavy.id}").headers
    assert answers() == in_pieces


def test_large_moves_reach_listeners_whole_and_are_not_all_held(chain, sync, api):
    table = chain.table(game="other", how={"hold": True})
    chain.mine(table.stt)
    sync()
    with Listener(api) as live:
        start, moves = live.last_id, table.moves([LARGE] * 14)
        chain.mine(*moves[:7])
        chain.mine(*moves[7:])
        sync()
        with Listener(api, start) as late:
            assert live.take(14) == late.take(14) == [("message", move.id) for move in moves]
        assert 0 < len(api.app.state.event_feed._recent) < 14
