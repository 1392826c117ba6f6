import pytest
from sqlalchemy import select

from indexer.node.rpc import Node
from indexer.store.tables import CONFIRMED
from indexer.worker.connection import session
from indexer.worker.worker import Worker
from tests.support.services import WorkerThread, eventually
from tests.support.spec import alice, bob, stranger
from tests.support.table import X_WINS


def confirmed_tables(database):
    with session(database) as connection:
        return [set(connection.execute(select(table))) for table in CONFIRMED]


def test_a_move_shows_with_no_confirmations_and_then_gains_them(chain, worker, api):
    table = chain.table()
    move = table.move(alice, X_WINS[0])
    eventually(lambda: api.has(move) and api.has(table.stt))
    game = api.game(table)
    assert (game["confirmations"], game["height"], game["moves"][0]["confirmations"]) == (
        0,
        None,
        0,
    )
    chain.confirm(3)
    api.reaches(chain)
    assert (api.game(table)["confirmations"], api.message(move)["confirmations"]) == (3, 3)
    assert api.get("/v1/status")["mempool_messages"] == 0


@pytest.mark.parametrize("how", ["broadcast", "mine"])
def test_a_replaced_move_is_retracted_and_its_reply_waits(chain, worker, api, how):
    table = chain.table()
    chain.confirm()
    first, second = table.moves(X_WINS[:2])
    api.reaches(chain)
    eventually(lambda: api.moves(table) == X_WINS[:2])
    getattr(chain, how)(chain.rival(first))
    eventually(lambda: not api.has(first))
    assert (api.moves(table), api.ruling(second)) == ([], "waiting")


def test_an_expired_move_is_retracted(chain, worker, api):
    table = chain.table()
    eventually(lambda: api.has(table.stt))
    chain.rpc.call("setmocktime", chain.time + 15 * 86400)
    chain.pay(stranger, [])
    eventually(lambda: not api.has(table.stt))
    assert api.ids() == []


def test_the_mempool_never_alters_what_is_stored_as_confirmed(chain, sync, api, database):
    table = chain.table(how={"hold": True}, ranked=True)
    first, *rest = table.moves(X_WINS)
    chain.mine(table.stt, *rest)
    sync()
    before = confirmed_tables(database)
    chain.broadcast(first)
    sync()
    game = api.game(table)
    assert (game["result"]["winner"], game["rated"]) == (0, False)
    assert api.ruling(rest[0]) == "accepted"
    assert api.moves(table, min_confirmations=1) == []
    assert confirmed_tables(database) == before
    chain.broadcast(chain.rival(first))
    sync()
    assert (api.ruling(rest[0]), api.moves(table)) == ("waiting", [])


def test_the_first_seen_of_two_replies_stands_until_a_block_decides(chain, sync, api):
    table = chain.table()
    chain.confirm()
    seen = table.move(alice, X_WINS[0], to=table.stt)
    sync()
    mined = table.move(alice, "--X|---|---", to=table.stt)
    sync()
    assert (api.ruling(seen), api.ruling(mined)) == ("accepted", "stale")
    chain.mine(mined)
    sync()
    assert (api.ruling(seen), api.ruling(mined)) == ("stale", "accepted")


def test_min_confirmations_gives_the_game_as_it_was(chain, sync, api):
    table = chain.table()
    for move, who in zip(X_WINS, [alice, bob] * 3, strict=False):
        chain.confirm()
        table.move(who, move)
    sync()
    for depth in range(6):
        game = api.game(table, min_confirmations=depth)
        assert [move["move"] for move in game["moves"]] == X_WINS[: 5 - depth]
        assert (game["result"] is None) == (depth > 0)
        assert game["turn"] == (None if depth == 0 else (5 - depth) % 2)
        assert (
            len(api.items(f"/v1/games/{table.id}/messages", min_confirmations=depth)) == 6 - depth
        )
        on_turn = api.ids(turn=bob.hex, status="playing", min_confirmations=depth)
        assert on_turn == ([table.id] if depth in (2, 4) else [])
    assert api.request(f"/v1/games/{table.id}", min_confirmations=6).status_code == 404
    assert api.ids(min_confirmations=6) == []


def test_each_foreign_transaction_is_fetched_once(chain, proxy, database, api):
    for _ in range(40):
        chain.pay(stranger, [b"\x6a\x02hi"])
    with WorkerThread(proxy, database):
        for _ in range(3):
            table = chain.table()
            eventually(lambda table=table: api.has(table.stt))
            chain.mine()
            api.reaches(chain)
        polls, listings = proxy.calls["getmempoolinfo"], proxy.calls["getrawmempool"]
        eventually(lambda: proxy.calls["getmempoolinfo"] > polls + 20)
    assert proxy.calls["getrawtransaction"] == 43
    assert proxy.calls["getrawmempool"] - listings < 10


def test_a_transaction_may_vanish_between_the_listing_and_the_fetch(chain, proxy, database, api):
    gone, stays = chain.table(), chain.table()
    rivals = [chain.rival(gone.stt)]

    def replace_it(method):
        if method == "getrawtransaction" and rivals:
            chain.broadcast(rivals.pop())

    proxy.before = replace_it
    Worker(Node(proxy.url, proxy.cookie), database).sync()
    assert (rivals, api.ids()) == ([], [stays.id])
