"""What a stranger can make the worker do, counted in messages judged and rows held."""

import random

import pytest

from indexer.node import mempool
from indexer.referee.referee import Referee
from indexer.store import writes
from indexer.worker import chain_index, index, mempool_index, rebuild
from indexer.worker.connection import session
from indexer.worker.worker import Worker
from tests.support.services import Listener, execute
from tests.support.spec import alice, bob, mallory
from tests.support.table import X_WINS


@pytest.fixture
def judged(monkeypatch):
    """The txids that any referee of this process has judged."""
    found, judge = [], Referee._judge

    def noting(referee, envelope, now):
        found.append(envelope.txid.hex())
        return judge(referee, envelope, now)

    monkeypatch.setattr(Referee, "_judge", noting)
    return found


@pytest.fixture
def catch_up(chain, database, stack, judged):
    """Has one long-lived worker catch up, and gives what it judged for that."""
    follower = stack.enter_context(Worker(chain.rpc, database).follower())

    def step():
        judged.clear()
        follower._mempool._next_listing = 0
        while not follower.step():
            pass
        return list(judged)

    return step


def waiting_replies(chain, count):
    table = chain.table(game="other", how={"hold": True})
    replies = [table.move(alice, f"move {n}", to=table.stt) for n in range(count)]
    chain.mine(*replies)
    return table, replies


def test_an_unmined_parent_releases_few_or_none(chain, catch_up, api, afresh, monkeypatch):
    monkeypatch.setattr(mempool_index, "RELEASED_BY_ONE", 5)
    (crowded, many), (quiet, few) = waiting_replies(chain, 6), waiting_replies(chain, 5)
    catch_up()
    chain.broadcast(crowded.stt)
    chain.broadcast(quiet.stt)
    assert len(catch_up()) == 2 + 5
    assert {api.ruling(tx) for tx in many} == {"waiting"}
    assert "waiting" not in {api.ruling(tx) for tx in few}
    chain.mine()
    assert len(catch_up()) == 2 + 5
    chain.confirm()
    catch_up()
    assert "waiting" not in {api.ruling(tx) for tx in many}
    assert api.everything() == afresh()


def test_all_unmined_parents_together_release_only_so_many(chain, catch_up, monkeypatch):
    monkeypatch.setattr(mempool_index, "RELEASED_IN_ALL", 7)
    tables = [waiting_replies(chain, 3)[0] for _ in range(4)]
    catch_up()
    for table, expected in zip(tables, (4, 4, 1, 1), strict=True):
        chain.broadcast(table.stt)
        assert len(catch_up()) == expected


def test_a_replacement_has_only_its_own_game_judged_again(chain, catch_up, api, afresh):
    other, table = chain.table(), chain.table()
    other.moves(X_WINS)
    chain.confirm()
    catch_up()
    chain.table().moves(X_WINS)
    moves = table.moves(X_WINS[:3])
    junk = table.move(mallory, "junk", to=moves[0])
    catch_up()
    chain.broadcast(chain.rival(junk))
    assert catch_up() == [] and not api.has(junk)
    chain.broadcast(chain.rival(moves[1]))
    assert catch_up() == [moves[0].id]
    assert (api.moves(table), api.ruling(moves[2])) == (X_WINS[:1], "waiting")
    assert api.game(table) == next(g for g in afresh()["games"] if g["id"] == table.id)


@pytest.mark.parametrize("seed", range(3))
def test_a_flood_is_released_in_pieces_as_it_would_be_at_once(
    chain, catch_up, api, afresh, database, monkeypatch, seed
):
    dice = random.Random(seed)
    tables = [chain.table(how={"hold": True}, ranked=True) for _ in range(3)]
    txs = [tx for table in tables for tx in table.moves(X_WINS)]
    for _ in range(30):
        parent, table = dice.choice([*txs, tables[0].stt]), dice.choice(tables)
        txs.append(table.move(dice.choice([alice, bob]), dice.choice(X_WINS), to=parent))
    dice.shuffle(txs)
    late = [*txs[:12], *(table.stt for table in tables)]
    dice.shuffle(late)
    chain.mine(*txs[12:])
    catch_up()
    before, held, judge = api.everything(), [], chain_index.ChainIndex._judge
    with monkeypatch.context() as patch, Listener(api) as listener:
        patch.setattr(chain_index, "PIECE_MESSAGES", 2)
        patch.setattr(chain_index, "FLUSH_MESSAGES", 7)
        patch.setattr(writes, "HELD_BYTES", 1000)
        patch.setattr(
            chain_index.ChainIndex,
            "_judge",
            lambda self, runs, envelopes, ordered: (
                held.append(
                    sum(one.height < runs[0].block.height - 1 for one in envelopes.values())
                )
                or judge(self, runs, envelopes, ordered)
            ),
        )
        chain.mine(*late[:8])
        chain.mine(*late[8:])
        catch_up()
        assert listener.take(1) == [("reset", None)]
        assert len(held) > 10 and max(held) <= 2
        after = api.everything()
        tip = chain.invalidate(2)
        for tx in late:
            if tx.id in chain.mempool:
                chain.broadcast(chain.rival(tx))
        catch_up()
        assert api.everything()["messages"] == before["messages"]
    chain.rpc.call("reconsiderblock", tip)
    assert after == afresh()


def test_a_stranger_cannot_make_the_worker_hold_every_game(
    chain, catch_up, api, afresh, monkeypatch
):
    tables = [chain.table() for _ in range(7)]
    chain.confirm()
    catch_up()
    monkeypatch.setattr(mempool_index, "_JUDGED_AT_ONCE", 2)
    monkeypatch.setattr(chain_index, "PIECE_MESSAGES", 2)
    monkeypatch.setattr(chain_index, "FLUSH_WEIGHT", 1)
    held, submit = [], Referee.submit

    def noting(referee, *arguments):
        held.append(len(referee.threads))
        return submit(referee, *arguments)

    monkeypatch.setattr(Referee, "submit", noting)
    with Listener(api) as listener:
        junk = [table.move(mallory, "junk", to=table.stt) for table in tables]
        catch_up()
        move = tables[0].move(alice, X_WINS[0], to=tables[0].stt)
        catch_up()
        assert api.moves(tables[0]) == X_WINS[:1]
        chain.confirm()
        catch_up()
        assert max(held) <= 3
        expected = {(kind, tx.id) for kind in ("message", "confirmation") for tx in (*junk, move)}
        assert set(listener.take(16)) == expected
    assert api.everything() == afresh()


def test_messages_beyond_the_mempools_limit_show_when_there_is_room(
    chain, catch_up, api, monkeypatch
):
    monkeypatch.setattr(mempool, "MAX_MESSAGES", 2)
    first = [chain.table().stt for _ in range(2)]
    catch_up()
    third = chain.table().stt
    catch_up()
    assert [api.has(tx) for tx in (*first, third)] == [True, True, False]
    chain.mine(first[0])
    catch_up()
    assert api.has(third)


def test_only_a_large_first_sync_is_logged_as_a_reset(chain, sync, database, monkeypatch):
    monkeypatch.setattr(index, "FIRST_SYNC_EVENTS", 6)

    def kinds_after(games):
        for _ in range(games):
            chain.table().moves(X_WINS)
        chain.confirm()
        sync()
        return [kind for (kind,) in execute(database, "SELECT kind FROM events ORDER BY id")]

    assert kinds_after(2) == ["reset"]
    assert kinds_after(1) == ["reset"] + ["message"] * 6
    assert kinds_after(2) == ["reset"] + ["message"] * 18


def test_verify_and_rebuild_agree_in_parallel(chain, sync, database, api, monkeypatch):
    chain.table(ranked=True).moves(X_WINS)
    chain.confirm()
    monkeypatch.setattr("indexer.node.chain.PARALLEL_FROM", 0)
    monkeypatch.setattr(rebuild, "PARALLEL_FROM", 0)
    sync()
    before = api.everything()
    execute(database, "UPDATE messages SET bound = false, txid = 'x' WHERE ply = 2")
    with session(database) as connection, connection.begin():
        assert [one[:2] for one in rebuild.verify_index(connection)[1]] == [("messages", 1)]
        rebuild.rebuild_index(connection)
        assert rebuild.verify_index(connection)[1] == []
    assert api.everything() == before
