import json
import socket

import pytest

from api import database as api_database
from api import streams
from indexer.store.queries import game_moves
from tests.support.services import Api, eventually, execute
from tests.support.spec import alice, bob, carol
from tests.support.table import X_WINS

NDJSON = {"Accept": "application/x-ndjson"}


@pytest.fixture
def tables(chain, sync):
    """Oldest first: won, other, moved (its move unmined), fresh (unmined)."""
    won = chain.table(ranked=True)
    won.moves(X_WINS)
    chain.confirm()
    chain.pass_time(1000)
    other = chain.table((bob, carol), game="other")
    chain.confirm()
    moved = chain.table((carol, alice))
    chain.confirm()
    chain.pass_time(1000)
    moved.move(carol, X_WINS[0])
    fresh = chain.table((alice, carol))
    sync()
    return won, other, moved, fresh


def test_filters(tables, api):
    won, other, moved, fresh = (table.id for table in tables)
    address = api.game(tables[0])["players"][0]["address"]
    created = api.game(tables[1])["created_at"]
    for filters, expected in [
        ({}, [fresh, moved, other, won]),
        ({"player": alice.hex}, [fresh, moved, won]),
        ({"player": f" {alice.hex.upper()} "}, [fresh, moved, won]),
        ({"player": address, "vs": bob.hex}, [won]),
        ({"vs": bob.hex}, [other, won]),
        ({"game": "other"}, [other]),
        ({"game": "' OR 1=1 --"}, []),
        ({"status": "claimed"}, [won]),
        ({"turn": address}, [fresh, moved]),
        ({"turn": carol.hex}, []),
        ({"turn": carol.hex, "min_confirmations": 1}, [moved]),
        ({"turn": 1}, [moved]),
        ({"rated": True}, [won]),
        ({"rated": False, "player": bob.hex}, [other]),
        ({"player": alice.hex, "seat": 1}, [moved]),
        ({"player": alice.hex, "result": "win"}, [won]),
        ({"player": bob.hex, "result": "loss", "seat": 1, "vs": alice.hex}, [won]),
        ({"player": bob.hex, "result": "draw"}, []),
        ({"player": alice.hex, "consented": True}, [fresh, won]),
        ({"player": carol.hex, "consented": False}, [fresh, other]),
        ({"turn": alice.hex, "consented": False}, [moved]),
        ({"player": carol.hex, "consented": False, "min_confirmations": 1}, [other]),
        ({"player": bob.hex, "consented": False, "result": "loss"}, []),
        ({"ending": "rules"}, [won]),
        ({"ending": "timeout"}, []),
        ({"min_rating": 1500}, [won]),
        ({"min_rating": 1500.5}, []),
        ({"min_plies": 1, "max_plies": 4}, [moved]),
        ({"max_plies": 0, "min_confirmations": 1}, [moved, other]),
        ({"ids": f"{won}, {fresh},{'0' * 64}"}, [fresh, won]),
        ({"ids": [won, other]}, [other, won]),
        ({"ids": ",".join([won, *["0" * 64] * 298, other])}, [other, won]),
        ({"order": "oldest"}, [won, other, moved, fresh]),
        ({"order": "oldest", "player": carol.hex, "status": "playing"}, [other, moved, fresh]),
        ({"game": "tic-tac-toe", "status": "playing"}, [fresh, moved]),
        ({"since": created}, [fresh, moved, other]),
        ({"until": created}, [won]),
        ({"since": "2020-01-01", "until": 4102444800, "player": carol.hex}, [fresh, moved, other]),
        ({"since": "2100-01-01T00:00:00+02:00"}, []),
    ]:
        for limit in (1, 3, 1000):
            assert api.ids(**filters, limit=limit) == expected, filters
        lines = api.request("/v1/games", NDJSON, **filters).text.splitlines()
        assert [json.loads(line)["id"] for line in lines] == expected


def test_a_cursor_keeps_its_place_while_games_arrive(tables, chain, sync, api):
    page = api.get("/v1/games", limit=2)
    chain.table()
    chain.confirm()
    sync()
    rest = api.get("/v1/games", cursor=page["next_cursor"])
    assert [game["id"] for game in rest["items"]] == [tables[1].id, tables[0].id]
    assert rest["next_cursor"] is None


def test_a_game_in_full(chain, sync, api):
    table = chain.table(note="kept")
    move, rejected = table.move(alice, X_WINS[0]), table.move(alice, "again", to=table.head)
    chain.mine(table.stt, move, rejected)
    offer = table.send("PTD", bob)
    sync()
    game = api.get(f"/v1/games/{table.id.upper()}%20")
    expected = {
        "id": table.id,
        "game": "tic-tac-toe",
        "status": "playing",
        "auth": "transaction",
        "rated": False,
        "turn": 1,
        "head": offer.id,
        "position": X_WINS[0],
        "confirmations": 0,
        "height": chain.height,
        "result": None,
        "draw_offer": {"txid": offer.id, "player": 1, "awaiting": [0]},
    }
    assert {name: game[name] for name in expected} == expected
    assert game["conditions"]["note"] == "kept"
    assert game["moves"] == [
        {
            "txid": move.id,
            "player": 0,
            "move": X_WINS[0],
            "data_hex": X_WINS[0].encode().hex(),
            "san": "A1",
            "confirmations": 1,
            "time": api.get("/v1/status")["time"],
        }
    ]
    messages = api.items(f"/v1/games/{table.id}/messages", limit=1)
    assert [(one["txid"], one["reason"], one["player"]) for one in messages] == [
        (table.id, None, 0),
        (move.id, None, 0),
        (rejected.id, "out-of-turn", 0),
        (offer.id, None, 1),
    ]
    assert messages[2] == api.message(rejected)
    assert [one["txid"] for one in api.items("/v1/messages", prefix=move.id[:9])] == [move.id]


def test_one_response_comes_from_one_snapshot(chain, sync, api, monkeypatch):
    table = chain.table()
    for _ in range(2):
        chain.table()
    chain.mine(table.stt)
    sync()
    monkeypatch.setattr(streams, "_PAGE", 1)
    load, moved = game_moves.of_many, []

    def move_meanwhile(*args):
        if not moved:
            moved.append(table.move(alice, X_WINS[0]))
            sync()
        return load(*args)

    monkeypatch.setattr(game_moves, "of_many", move_meanwhile)
    last = json.loads(api.request("/v1/games", NDJSON).text.splitlines()[-1])
    assert (last["id"], last["plies"], last["moves"]) == (table.id, 0, [])
    assert api.moves(table) == X_WINS[:1]


def test_mistakes_are_problems(chain, sync, api):
    sync()
    unknown = "ab" * 32
    for path, status, words in [
        (f"/v1/games/{unknown}", 404, "no game"),
        (f"/v1/games/{unknown}/messages", 404, "no game"),
        (f"/v1/messages/{unknown}", 404, "no message"),
        (f"/v1/lobby/{unknown}", 404, "no offer"),
        (f"/v1/players/{alice.hex}", 404, "no game of that player"),
        ("/v1/blocks/9999", 404, "no block"),
        ("/v1/nothing", 404, "Not Found"),
        ("/v1/games/xyz", 422, "id: expected a transaction id"),
        ("/v1/games?limit=0", 422, "limit: "),
        ("/v1/games?limit=1001", 422, "limit: "),
        ("/v1/games?cursor=%00%ff", 422, "cursor: "),
        ("/v1/games?game=%00", 422, "game: "),
        ("/v1/games?player=bob", 422, "player: expected a public key"),
        ("/v1/games?since=yesterday", 422, "since: expected Unix seconds"),
        ("/v1/games?stauts=finished", 422, "stauts: no such parameter"),
        ("/v1/games?turn=white", 422, "or a seat from 0"),
        ("/v1/games?result=win", 422, "result: it is that of a player"),
        ("/v1/games?ids=1", 422, "ids: expected a transaction id"),
        ("/v1/games?ids=" + ",".join(["0" * 64] * 301), 422, "at most 300 ids"),
        ("/v1/games?ids=" + ",".join(["0" * 64] * 400), 414, "apart from 300 ids"),
        ("/v1/games?moves=" + ",".join(["0" * 64] * 100), 414, "2048 bytes"),
        ("/v1/games?ids=" + "0" * 64 + "&bids=" + "0" * 3000, 414, "2048 bytes"),
        ("/v1/games?min_rating=nan", 422, "min_rating: "),
        (f"/v1/players/{alice.hex}/vs/{alice.hex}", 422, "the same player"),
        ("/v1/games?status=over", 422, "status: "),
        ("/v1/games?min_confirmations=" + "9" * 30, 422, "min_confirmations: "),
        ("/v1/events?after=99999", 409, "another index"),
        ("/v1/games?game=" + "x" * 3000, 414, "2048 bytes"),
    ]:
        response = api.request(path)
        assert response.headers["content-type"] == "application/problem+json", path
        assert (response.status_code, response.json()["status"]) == (status, status), path
        assert words in response.json()["detail"], path
    assert api.http.post("/v1/games").status_code == 405
    assert api.http.request("GET", "/v1/games", content=b"body").status_code == 413


def test_before_any_worker_the_api_is_alive_and_says_what_is_missing(api):
    assert api.get("/healthz") == {"status": "ok"}
    assert (api.http.head("/healthz").status_code, api.http.head("/readyz").status_code) == (
        200,
        503,
    )
    for path in ("/v1/status", "/v1/games", "/readyz", "/v1/events"):
        response = api.request(path)
        assert (response.status_code, response.headers["retry-after"]) == (503, "1")
        assert "start gamechain-indexer" in response.json()["detail"]


def test_a_slow_query_is_cut_off(chain, sync, database, monkeypatch):
    sync()
    monkeypatch.setitem(api_database._SESSION, "statement_timeout", "100ms")
    execute(database, "ALTER TABLE games RENAME TO real_games")
    execute(
        database, "CREATE VIEW games AS SELECT g.* FROM pg_sleep(30) LEFT JOIN real_games g ON true"
    )
    with Api(database) as api:
        assert "the query ran over" in api.request("/v1/games").json()["detail"]


def test_exports_are_limited_and_an_abandoned_one_frees_its_place(
    chain, sync, api, stack, monkeypatch
):
    sync()

    def endless(db, *_):
        with db.snapshot():
            while True:
                yield bytes(100_000)

    with monkeypatch.context() as patch:
        patch.setattr(streams, "export", endless)
        for _ in range(streams.MAX_EXPORTS):
            reader = stack.enter_context(socket.create_connection(("127.0.0.1", api.port)))
            reader.sendall(
                b"GET /v1/games HTTP/1.1\r\nHost: x\r\nAccept: application/x-ndjson\r\n\r\n"
            )
            assert reader.recv(12) == b"HTTP/1.1 200"
    assert "exports are running" in api.request("/v1/games", NDJSON).json()["detail"]
    assert api.ids() == []
    stack.close()
    eventually(lambda: api.request("/v1/games", NDJSON).is_success)
    eventually(lambda: api.app.state.database._engine.pool.checkedout() == 0)


def test_cors_is_off_unless_an_origin_is_named(api, database):
    origin = {"Origin": "https://games.example"}
    assert "access-control-allow-origin" not in api.request("/healthz", origin).headers
    with Api(database, cors_origins=["https://games.example"]) as open_api:
        allowed = open_api.request("/healthz", origin).headers["access-control-allow-origin"]
        other = open_api.request("/healthz", {"Origin": "https://other.example"})
    assert allowed == "https://games.example"
    assert "access-control-allow-origin" not in other.headers


def test_the_reference_page_needs_no_other_host(api):
    page = api.request("/docs").text
    assert "//" not in page.replace("<!DOCTYPE html>", "")
    assert api.request("/static-offline-docs/swagger-ui-bundle.js").is_success


def test_metrics(tables, api):
    api.get("/v1/status")
    text = api.request("/metrics").text
    for line in ("gamechain_games 3.0", "gamechain_mempool_messages 2.0", 'route="/v1/status"'):
        assert line in text


def test_a_threads_messages_can_be_narrowed_to_what_a_wallet_needs(chain, sync, api):
    table, offer = chain.table(), chain.lobby("LFG", alice, data="play chess")
    own = table.move(bob, X_WINS[0], to=table.stt)
    noise = [table.move(carol, "junk", to=table.stt), chain.lobby("CAN", carol, offer)]
    chain.mine(table.stt, offer, own, *noise)
    move = table.move(alice, X_WINS[0])
    sync()

    def txids(path, **filters):
        return [one["txid"] for one in api.items(f"/v1/{path}/messages", limit=1, **filters)]

    game = f"games/{table.id}"
    assert txids(game) == [table.id, own.id, noise[0].id, move.id]
    assert txids(game, effective=True) == txids(game, signer=alice.hex) == [table.id, move.id]
    assert txids(game, effective=False) == [own.id, noise[0].id]
    assert txids(game, effective=False, signer=bob.hex) == [own.id]
    assert txids(f"lobby/{offer.id}", effective=True) == [offer.id]
