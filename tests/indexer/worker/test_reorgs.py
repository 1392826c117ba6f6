import pytest

from indexer.node import chain as chain_module
from indexer.node.rpc import Node
from indexer.worker import index
from indexer.worker.worker import Worker
from tests.support.services import Listener, eventually
from tests.support.spec import alice, bob
from tests.support.table import X_WINS


def mined_game(chain, **terms):
    """A game that X has won, a message to a block."""
    table = chain.table(how={"hold": True}, **terms)
    table.played = table.moves(X_WINS)
    for tx in (table.stt, *table.played):
        chain.mine(tx)
    return table


def test_a_reorg_three_deep_then_another(chain, worker, api, afresh):
    table = mined_game(chain, ranked=True)
    api.reaches(chain)
    other = table.move(alice, "X--|O--|--X", to=table.played[1])
    chain.reorg(3, other, *map(chain.rival, table.played[2:]))
    api.reaches(chain)
    eventually(lambda: not api.has(table.played[2]))
    assert api.moves(table) == [*X_WINS[:2], "X--|O--|--X"]
    assert api.items("/v1/leaderboard", game="tic-tac-toe") == []
    chain.reorg(4, *table.played[2:], chain.rival(other))
    api.reaches(chain)
    eventually(lambda: not api.has(other))
    assert api.moves(table) == X_WINS
    assert api.everything() == afresh()


def test_a_reorg_to_a_shorter_chain_puts_moves_back_in_the_mempool(chain, worker, api):
    table = mined_game(chain)
    api.reaches(chain)
    chain.invalidate(2)
    api.reaches(chain)
    eventually(lambda: api.moves(table) == X_WINS)
    assert [move["confirmations"] for move in api.game(table)["moves"]] == [3, 2, 1, 0, 0]


def test_a_reorg_while_the_worker_is_down_can_remove_a_whole_game(chain, sync, api, afresh):
    table = mined_game(chain, ranked=True)
    sync()
    chain.reorg(6, chain.rival(table.stt), *table.played)
    sync()
    assert (api.ids(), api.ids(player=alice.hex)) == ([], [])
    assert [api.ruling(move) for move in table.played] == ["waiting"] * 5
    assert api.everything() == afresh()


def test_messages_that_an_undone_block_released_wait_again(chain, sync, api, afresh):
    table = chain.table(how={"hold": True})
    first, second = table.moves(X_WINS[:2])
    chain.mine(table.stt, second)
    chain.mine(first)
    sync()
    chain.reorg(1, chain.rival(first))
    sync()
    assert (api.ruling(second), api.moves(table)) == ("waiting", [])
    assert api.everything() == afresh()


@pytest.mark.parametrize("at", ["rest", "getblockheader", "getblockhash"])
def test_a_reorg_in_the_middle_of_a_batch(
    chain, sync, proxy, database, api, afresh, monkeypatch, at
):
    sync()
    table = mined_game(chain)
    monkeypatch.setattr(chain_module, "_HEADERS_AT_ONCE", 2)
    reorgs = []

    def reorg_once(method):
        if (
            method == at
            and proxy.calls["rest" if at == "rest" else "getblockheader"] > 2
            and not reorgs
        ):
            reorgs.append(chain.reorg(5, *map(chain.rival, table.played)))

    proxy.before = reorg_once
    Worker(Node(proxy.url, proxy.cookie), database).sync()
    assert (len(reorgs), api.moves(table)) == (1, [])
    assert api.everything() == afresh()


def test_a_reorg_of_1000_blocks_and_back(chain, worker, api, afresh, monkeypatch):
    monkeypatch.setattr(index, "_UNDO_AT_ONCE", 2)
    table = chain.table(how={"hold": True}, ranked=True)
    moves, resignation = table.moves(X_WINS), table.send("CCD", alice, to=table.stt)
    offer = table.send("PTD", bob, to=table.stt)
    chain.mine(table.stt)
    for move in moves:
        chain.mine(move)
        chain.confirm(199)
    api.reaches(chain)
    before = api.everything()
    old_branch = chain.invalidate(1000)
    new_branch = chain.mine(offer, resignation, *map(chain.rival, moves))
    chain.confirm(1000)
    api.reaches(chain)
    assert api.game(table)["result"]["winner"] == 1
    assert api.everything() == afresh()
    chain.rpc.call("reconsiderblock", old_branch)
    chain.rpc.call("invalidateblock", new_branch)
    api.reaches(chain)
    assert api.everything() == before


def test_a_reorg_from_below_the_start_height(chain, sync, api):
    table = mined_game(chain)
    sync(start_height=chain.height - 1)
    chain.invalidate(6)
    for block in ([], [], [], [], [], [], [table.stt, *table.played]):
        chain.mine(*block)
    sync()
    assert api.moves(table, min_confirmations=1) == X_WINS


def test_each_player_hears_of_a_move_that_a_reorg_takes_back(chain, sync, api):
    table = chain.table()
    chain.confirm()
    move = table.move(alice, "X--|---|---")
    chain.confirm()
    sync()
    with Listener(api, player=bob.key.hex()) as listener:
        chain.reorg(1, chain.rival(move))
        sync()
        assert listener.take(1) == [("retraction", move.id)]
