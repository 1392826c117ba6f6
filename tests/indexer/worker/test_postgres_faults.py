"""Postgres as other people configure it, and as it fails."""

import os
import shutil
import subprocess
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psycopg
import pytest

from indexer import settings
from indexer.errors import GameChainError
from indexer.store import state
from indexer.worker import heartbeat
from indexer.worker import worker as worker_module
from indexer.worker.connection import Locked, session, sole_writer
from tests.support.pooler import Pooler
from tests.support.services import Api, WorkerThread, eventually, execute, fails, succeeds
from tests.support.spec import alice, bob
from tests.support.table import X_WINS
from tests.support.wire import Wire

HOSTILE = {
    "statement_timeout": "5ms",
    "lock_timeout": "1ms",
    "idle_in_transaction_session_timeout": "1ms",
    "idle_session_timeout": "2s",
    "default_transaction_isolation": "serializable",
    "default_transaction_deferrable": "on",
    "exit_on_error": "on",
    "extra_float_digits": "-10",
    "bytea_output": "escape",
    "datestyle": "German",
    "intervalstyle": "sql_standard",
    "timezone": "Pacific/Chatham",
    "client_encoding": "LATIN1",
    "standard_conforming_strings": "off",
    "quote_all_identifiers": "on",
    "enable_indexscan": "off",
    "plan_cache_mode": "force_generic_plan",
    "work_mem": "64kB",
}


def name_of(url):
    return url.rpartition("/")[2]


def win(chain):
    table = chain.table(ranked=True)
    table.moves(X_WINS)
    chain.confirm()
    return table


@pytest.mark.empty_database
def test_an_administrators_settings_change_nothing(chain, postgres, database, sync, afresh, env):
    for name, value in HOSTILE.items():
        execute(
            postgres.url("postgres"), f"ALTER DATABASE {name_of(database)} SET {name} = '{value}'"
        )

    def patiently(step):
        """On a loaded machine the very statement that lifts a timeout can run into it."""
        for _ in range(5):
            try:
                return step()
            except GameChainError as fault:
                assert "timeout" in str(fault)
        raise AssertionError("the timeouts are still in force")

    def linger():
        with session(database) as connection:
            connection.exec_driver_sql("SELECT pg_sleep(0.1)")
            time.sleep(0.1)
            connection.commit()

    patiently(linger)
    for _ in range(2):
        win(chain)
        patiently(sync)
    execute(postgres.url("postgres"), f"ALTER DATABASE {name_of(database)} RESET statement_timeout")
    assert "The index is right" in succeeds("indexer", "verify")
    with Api(database) as api:
        assert api.everything() == afresh()


@pytest.mark.empty_database
def test_what_cannot_be_overridden_is_named(chain, postgres, database, sync):
    role = f"{name_of(database)}_role"
    execute(database, f"CREATE ROLE {role} LOGIN PASSWORD 'p'")
    url = f"postgresql://{role}:p@{database.partition('@')[2]}"
    with pytest.raises(GameChainError, match=r"permission denied for schema public.*grant"):
        sync(url)
    with pytest.raises(GameChainError, match="search_path names no schema"):
        sync(f"{url}?options=-csearch_path%3Dnowhere")
    execute(database, f"GRANT CREATE ON SCHEMA public TO {role}")
    execute(database, f"ALTER ROLE {role} CONNECTION LIMIT 0")
    with pytest.raises(GameChainError, match=r"too many connections for role[^?]*$"):
        sync(url)
    execute(database, f"ALTER ROLE {role} CONNECTION LIMIT 1")
    sync(url)
    execute(database, f"ALTER ROLE {role} CONNECTION LIMIT -1")
    execute(database, "ALTER TABLE blocks ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY")
    with pytest.raises(GameChainError, match="row-level security"):
        sync(url)


def test_a_primary_that_turns_read_only_is_waited_for(chain, own_postgres, stack, caplog):
    def set_read_only(value):
        admin = own_postgres.url("postgres")
        execute(admin, f"ALTER SYSTEM SET default_transaction_read_only = {value}")
        execute(admin, "SELECT pg_reload_conf()")

    url = own_postgres.create_database()
    api = stack.enter_context(Api(url))
    stack.enter_context(WorkerThread(chain.local, url))
    api.reaches(chain)
    set_read_only("on")
    eventually(lambda: "the database is read-only" in caplog.text)
    table = win(chain)
    assert not api.has(table.stt)
    set_read_only("off")
    api.reaches(chain)
    assert api.moves(table) == X_WINS


@pytest.mark.parametrize(
    "pool", [{}, {"mode": "statement"}, {"min_pool_size": 3, "server_round_robin": 1}]
)
def test_the_worker_refuses_a_pooler_that_shares_its_session(database, tmp_path, pool):
    with Pooler(database, tmp_path, **pool) as pooler:
        with (
            pytest.raises(GameChainError, match="pooler in transaction mode"),
            sole_writer(pooler.url),
        ):
            pass
        assert execute(database, "SELECT count(*) FROM pg_tables WHERE tablename = 'blocks'") == [
            (0,)
        ]
        assert execute(pooler.url, "SHOW enable_seqscan") == [("on",)]


@pytest.mark.empty_database
def test_sync_runs_in_session_mode_and_verify_in_any(chain, database, env, sync, api, tmp_path):
    table = win(chain)
    with Pooler(database, tmp_path, mode="session") as pooler:
        sync(pooler.url)
    assert api.moves(table) == X_WINS
    with Pooler(database, tmp_path) as pooler:
        assert "is right" in succeeds("indexer", "verify", "--database-url", pooler.url)
        assert "pooler" in fails("indexer", "run", env={settings.DATABASE_URL: pooler.url})


@pytest.mark.empty_database
def test_two_schemas_hold_two_indexes(chain, database, stack):
    first, table = chain.height, win(chain)
    execute(database, 'CREATE SCHEMA a; CREATE SCHEMA "B"')
    urls = [f"{database}?options=-csearch_path%3D{name}" for name in ("a", "%22B%22")]
    apis = [stack.enter_context(Api(url)) for url in urls]
    for url, start in zip(urls, (0, first), strict=True):
        stack.enter_context(WorkerThread(chain.local, url, start_height=start))
    for api in apis:
        api.reaches(chain)
        assert api.moves(table) == X_WINS
    assert [api.get("/v1/status")["start_height"] for api in apis] == [0, first]
    # Another search path, which leads to the same index.
    with pytest.raises(Locked, match="schema a"):
        stack.enter_context(sole_writer(f"{database}?options=-csearch_path%3Dpublic,a"))


def test_a_worker_of_the_first_release_and_this_one_keep_each_other_out(database):
    take = f"SELECT pg_try_advisory_lock({state.WORKER_LOCK})"
    with sole_writer(database):
        assert execute(database, take) == [(False,)]
    with psycopg.connect(database) as old:
        assert old.execute(take).fetchone() == (True,)
        with pytest.raises(Locked), sole_writer(database):
            pass


def swallow_in_a_copy(wire):
    wire.swallow_at(b"PGCOPY")


def swallow_the_second_connection_too(wire):
    wire.swallow()
    wire.swallow_at(b"pg_stat_activity")


@pytest.mark.parametrize(
    "cut", [Wire.drop_packets, Wire.swallow, swallow_in_a_copy, swallow_the_second_connection_too]
)
def test_both_ends_give_up_a_connection_that_is_cut(
    chain, postgres, database, api, stack, caplog, monkeypatch, cut
):
    # Dropped packets must be noticed by TCP alone.
    monkeypatch.setattr(heartbeat, "BEAT_SECONDS", 100 if cut is Wire.drop_packets else 0.2)
    wire = stack.enter_context(Wire(postgres.port))
    stack.enter_context(
        WorkerThread(chain.local, database.replace(f":{postgres.port}/", f":{wire.port}/"))
    )
    api.reaches(chain)
    cut(wire)
    table = win(chain)
    # The worker must notice, and the server must free its lock, before it can write again.
    api.reaches(chain)
    assert "can't use the database" in caplog.text and wire.awaited is None
    assert api.moves(table) == X_WINS


@pytest.fixture
def small_disk():
    folder = Path(tempfile.mkdtemp(prefix="gamechain-disk-"))
    mount = ["mount", "-t", "tmpfs", "-o", "size=64m,mode=700,uid=nobody", "tmpfs", folder]
    if os.geteuid() or subprocess.run(mount, capture_output=True).returncode:
        folder.rmdir()
        pytest.skip("only root can mount a small file system")
    yield folder
    subprocess.run(["umount", "--lazy", folder], check=True)
    folder.rmdir()


def test_a_full_disk_loses_nothing(
    small_disk, chain, own_postgres, stack, caplog, afresh, monkeypatch
):
    monkeypatch.setattr(worker_module, "_OUT_OF_SPACE_SECONDS", 0.2)
    execute(own_postgres.url("postgres"), f"CREATE TABLESPACE small LOCATION '{small_disk}'")
    execute(own_postgres.url("postgres"), "CREATE DATABASE gamechain TABLESPACE small")
    api = stack.enter_context(Api(own_postgres.url()))
    stack.enter_context(WorkerThread(chain.local, own_postgres.url()))
    api.reaches(chain)
    (small_disk / "filler").write_bytes(bytes(shutil.disk_usage(small_disk).free))
    table = chain.table(game="other")
    table.move(alice, os.urandom(30_000))
    table.move(bob, os.urandom(30_000))
    chain.confirm()
    eventually(lambda: "the database's disk is full" in caplog.text)
    (small_disk / "filler").unlink()
    api.reaches(chain)
    assert api.everything() == afresh()


def test_a_full_disk_for_the_write_ahead_log_loses_nothing(
    small_disk, chain, own_postgres, stack, caplog, afresh, monkeypatch
):
    """Postgres itself stops then, and its administrator starts it again."""
    monkeypatch.setattr(worker_module, "_OUT_OF_SPACE_SECONDS", 0.2)
    url, log = own_postgres.create_database(), own_postgres.data / "pg_wal"
    own_postgres.stop()
    subprocess.run(["mv", log, small_disk], check=True)
    log.symlink_to(small_disk / "pg_wal")
    own_postgres.start("fsync=off", "restart_after_crash=off", "autovacuum=off")
    api = stack.enter_context(Api(url))
    stack.enter_context(WorkerThread(chain.local, url))
    api.reaches(chain)
    (small_disk / "filler").write_bytes(bytes(shutil.disk_usage(small_disk).free))
    with suppress(psycopg.OperationalError):
        execute(url, "SELECT pg_switch_wal()")
    table = win(chain)
    eventually(lambda: own_postgres.child.process.poll() is not None)
    eventually(lambda: "waiting:" in caplog.text)
    (small_disk / "filler").unlink()
    own_postgres.start("fsync=off")
    api.reaches(chain)
    assert api.moves(table) == X_WINS and api.everything() == afresh()
