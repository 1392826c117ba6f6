"""Crashes, takeovers, replicas, and the commands that check and mend an index."""

import random
import signal
import time

import psycopg
import pytest

from indexer import settings
from indexer.games import registry
from indexer.store import state
from regtest.postgres import LocalPostgres
from tests.support.data import scale
from tests.support.forks import Fork
from tests.support.services import (
    Api,
    Listener,
    WorkerThread,
    command,
    eventually,
    execute,
    fails,
    succeeds,
)
from tests.support.spec import alice, bob
from tests.support.table import X_WINS


@pytest.fixture
def start_worker(env, tmp_path, stack):
    def start(name="worker"):
        child = Fork("indexer", ["run"], tmp_path / f"{name}.log")
        stack.callback(child.stop)
        return child

    return start


@pytest.fixture
def won(chain, sync, env):
    table = chain.table(ranked=True)
    table.moves(X_WINS)
    chain.confirm()
    sync()
    return table


@pytest.mark.timeout(1800)
def test_kill_9_at_random_moments_loses_and_doubles_nothing(chain, start_worker, api, afresh, sync):
    kills, dice = scale("KILLS", 3), random.Random(9)
    for _ in range(0, kills, 10):
        chain.stock([alice, bob], 500)
    sync()
    listener, sent = Listener(api), []
    for _ in range(kills):
        child = start_worker()
        for _ in range(2):
            # First to see that the worker has started, then to give it work to be killed in.
            api.reaches(chain)
            tables = [chain.table(how={"hold": True}, ranked=True) for _ in range(5)]
            txs = [tx for table in tables for tx in (table.stt, *table.moves(X_WINS))]
            dice.shuffle(txs)
            sent += txs
            for tx in txs[:10]:
                chain.broadcast(tx)
            if dice.random() < 0.3:
                chain.mine(*txs[20:])
                chain.invalidate(1)
            chain.mine(*txs[10:20])
            chain.mine(*txs[20:], *txs[:10])
        time.sleep(dice.uniform(0, 0.08))
        child.stop(signal.SIGKILL)
    start_worker()
    last = chain.table()
    eventually(lambda: api.has(last.stt))
    everything = api.everything()
    assert everything == afresh()
    assert everything["status"]["messages"] == len(sent)
    heard = {}
    with listener:
        while (event := listener.next())["txid"] != last.id:
            told = event["status"], event["height"]
            if event["event"] == "retraction":
                del heard[event["txid"]]
            else:
                assert heard.get(event["txid"]) != told
                heard[event["txid"]] = told
    assert {txid: status for txid, (status, _) in heard.items()} == {
        tx.id: "accepted" for tx in sent
    }
    assert "The index is right" in succeeds("indexer", "verify")


def test_a_second_worker_waits_and_takes_over(chain, start_worker, api):
    first = start_worker("first")
    api.reaches(chain)
    second = start_worker("second")
    eventually(lambda: "another worker is writing" in second.log.read_text())
    assert "another worker" in fails("indexer", "sync")
    assert "another worker" in fails("indexer", "rebuild")
    first.stop(signal.SIGKILL)
    table = chain.table()
    eventually(lambda: api.has(table.stt))
    assert second.stop() == 0
    assert api.request("/readyz").json()["detail"] == "no worker is running"


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGQUIT], ids=["shutdown", "crash"])
def test_worker_api_and_listeners_ride_out_a_postgres_restart(
    chain, own_postgres, stack, caplog, how
):
    url = own_postgres.create_database()
    api = stack.enter_context(Api(url))
    stack.enter_context(WorkerThread(chain.local, url))
    api.reaches(chain)
    listener = stack.enter_context(Listener(api))
    own_postgres.child.stop(how)
    table = chain.table()
    chain.confirm()
    assert [api.request(path).status_code for path in ("/v1/games", "/readyz")] == [503, 503]
    assert api.request("/healthz").is_success
    assert "gamechain_database_up 0.0" in api.request("/metrics").text
    own_postgres.start()
    assert listener.take(1) == [("message", table.id)]
    assert api.game(table)["confirmations"] == 1
    assert "can't use the database" in caplog.text
    assert psycopg.conninfo.conninfo_to_dict(url)["password"] not in caplog.text


def test_the_api_and_its_events_run_on_a_streaming_replica(chain, own_postgres, tmp_path, stack):
    url = own_postgres.create_database()
    stack.enter_context(WorkerThread(chain.local, url))
    replica = LocalPostgres(tmp_path / "replica")
    stack.callback(replica.delete)
    stack.callback(replica.stop)
    replica.prepare()
    own_postgres.run("pg_basebackup", "-d", url, "-D", str(replica.data), "-R", "-c", "fast", "-N")
    replica.data.with_name("password").write_text(
        own_postgres.data.with_name("password").read_text()
    )
    replica.start()
    assert execute(replica.url(), "SELECT pg_is_in_recovery()") == [(True,)]
    api = stack.enter_context(Api(replica.url()))
    api.reaches(chain)
    with Listener(api) as listener:
        table = chain.table()
        assert listener.take(1) == [("message", table.id)]
    assert api.game(table)["status"] == "playing"
    eventually(lambda: api.request("/readyz").is_success)

    execute(replica.url(), "SELECT pg_wal_replay_pause()")
    eventually(
        lambda: execute(replica.url(), "SELECT pg_get_wal_replay_pause_state()") == [("paused",)]
    )
    with Api(url) as primary, Listener(primary) as ahead:
        first = table.move(alice, X_WINS[0])
        assert ahead.take(1) == [("message", first.id)]
    with Listener(api, ahead.last_id) as resumed:
        second = table.move(bob, X_WINS[1])
        execute(replica.url(), "SELECT pg_wal_replay_resume()")
        assert resumed.take(1) == [("message", second.id)]
    on_replica = chain.local.env | {settings.DATABASE_URL: replica.url()}
    assert "read-only replica" in fails("indexer", "sync", env=on_replica)


@pytest.mark.parametrize(
    ("damage", "table"),
    [
        ("UPDATE games SET winner = 1", "games"),
        ("UPDATE messages SET bound = false WHERE ply = 2", "messages"),
        ("DELETE FROM standings WHERE rating > 1500", "standings"),
        ("UPDATE blocks SET state_hash = '' WHERE messages > 0", "blocks"),
    ],
)
def test_verify_finds_damage_and_rebuild_mends_it(won, node, api, database, damage, table):
    before = api.everything()
    node.stop()
    right = f"1 games and 6 messages to height 122, state hash {before['status']['state_hash']}\n"
    execute(database, damage)
    found = command("indexer", "verify")
    assert found.returncode == 1 and f"{table}: 1 of its rows differ" in found.stdout
    with Listener(api, game=won.id) as listener:
        assert succeeds("indexer", "rebuild") == f"Rebuilt: {right}"
        assert listener.take(1) == [("reset", None)]
    assert succeeds("indexer", "verify") == f"The index is right: {right}"
    assert api.everything() == before


def test_a_damaged_transaction_is_not_derived_from(won, api, database):
    execute(database, "UPDATE messages SET raw = set_byte(raw, 0, 9) WHERE ply = 2")
    assert "at height 122 is damaged" in fails("indexer", "rebuild")
    assert api.moves(won) == X_WINS


def test_a_newer_product_derives_its_games_again(won, sync, api, database, monkeypatch):
    execute(database, "UPDATE games SET winner = 1")
    sync()
    assert api.game(won)["result"]["winner"] == 1
    monkeypatch.setattr(state, "RULES_VERSION", 99)
    sync()
    assert (api.game(won)["result"]["winner"], api.get("/v1/status")["rules_version"]) == (0, 99)


def test_new_rules_judge_old_games(chain, sync, api, monkeypatch):
    table = chain.table(game="noughts")
    move = table.move(alice, "junk")
    chain.confirm()
    sync()
    before = api.get("/v1/status")
    monkeypatch.setitem(registry.rule_sets(), "noughts", registry.rules_for("tic-tac-toe"))
    sync()
    after = api.get("/v1/status")
    assert api.ruling(move) == "illegal-move"
    assert after["rule_sets"] == before["rule_sets"] | {"noughts": 1}
    assert after["state_hash"] != before["state_hash"]


def test_mistakes_in_reaching_the_database_are_told_without_the_password(node, env, database):
    password = psycopg.conninfo.conninfo_to_dict(database)["password"]
    for url, words in [
        (database.replace(password, "hunter2"), "authentication failed"),
        (database + "_missing", "does not exist"),
        ("", "GAMECHAIN_DATABASE_URL is not set"),
    ]:
        line = fails("indexer", "run", env={settings.DATABASE_URL: url})
        assert words in line and password not in line and "hunter2" not in line
    assert "run `sync` first" in fails("indexer", "verify")
