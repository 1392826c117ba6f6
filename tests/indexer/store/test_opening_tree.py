"""A position answers alike whether its moves are counted or read from its visits."""

import random
from contextlib import nullcontext

import pytest
from alembic import command
from sqlalchemy import text

from indexer.games.opaque import Opaque
from indexer.referee.opening_line import KEY
from indexer.store import opening_tree
from indexer.store.migrate import VERSION_TABLE, alembic_config, migrate
from indexer.store.state import RuleVersions, read_state
from indexer.store.statistics import Contribution
from indexer.store.tables import CONFIRMED
from indexer.worker import rebuild
from indexer.worker.connection import session
from indexer.worker.worker import Worker
from tests.support.services import execute
from tests.support.spec import alice, bob, carol
from tests.support.table import X_WINS


def counted(database):
    return execute(database, "SELECT count(DISTINCT position) FROM branches")[0][0]


def differences(database):
    with session(database) as connection:
        return rebuild.verify_index(connection)[1]


def begin_games(chain, count, plies):
    tables = [chain.table() for _ in range(count)]
    for table in tables:
        table.moves(X_WINS[:plies])
    chain.confirm()
    return tables


def upgrade_from_0004(database):
    """By one step: the tables are those of the later ones already."""
    execute(database, f"UPDATE {VERSION_TABLE} SET version_num = '0004'")
    with session(database) as connection, connection.begin():
        command.upgrade(alembic_config(connection), "0005")
        command.stamp(alembic_config(connection), "head")
        return read_state(connection).rules == RuleVersions.installed()


@pytest.mark.parametrize("restarts", [False, True])
def test_a_position_is_counted_from_its_32nd_visit_until_that_is_undone(
    chain, sync, api, database, restarts
):
    def check(positions, games, wins):
        if restarts:
            sync()
        while not restarts and not follower.step():
            pass
        assert (counted(database), differences(database)) == (positions, [])
        for asked in ({}, {"player": alice.hex}):
            found = api.get("/v1/positions", game="tic-tac-toe", moves=X_WINS[0], **asked)
            assert (found["games"], found["wins_by_seat"]) == (games, [wins, 0])

    chain.stock([alice, bob], 80)
    with nullcontext() if restarts else Worker(chain.rpc, database).follower() as follower:
        first, second, *_ = begin_games(chain, 31, 2)
        first.send("CCD", bob)
        chain.confirm()
        check(0, 31, 1)
        begin_games(chain, 1, 1)
        check(2, 32, 1)
        second.send("CCD", bob)
        chain.confirm()
        check(2, 32, 2)
        chain.reorg(2)
        check(0, 31, 1)
        chain.confirm()
        check(2, 32, 2)


def test_an_upgrade_drops_the_counts_of_rare_positions_and_derives_nothing_again(
    chain, sync, database, monkeypatch
):
    chain.stock([alice, bob], 80)
    begin_games(chain, 31, 2)
    begin_games(chain, 1, 1)
    with monkeypatch.context() as patch:
        patch.setattr(opening_tree, "POPULAR", 1)
        sync()
    assert counted(database) == 3
    assert upgrade_from_0004(database)
    assert (counted(database), differences(database)) == (2, [])


def test_games_of_three_seats_make_a_position_counted_and_count_for_nobody(
    chain, sync, database, monkeypatch
):
    monkeypatch.setattr(opening_tree, "POPULAR", 2)
    monkeypatch.setattr(Opaque, "key", property(lambda position: position.turn))
    for _ in range(2):
        chain.table([alice, bob, carol], game="other").moves(["a"])
    chain.confirm()
    sync()
    everyones = "SELECT sum(games) FROM branches WHERE position = 0 AND scope = ''"
    assert (counted(database), execute(database, everyones)[0][0]) == (2, None)
    execute(database, "DELETE FROM branches")
    assert not upgrade_from_0004(database)
    chain.table(game="other")
    chain.confirm()
    sync()
    assert (execute(database, everyones)[0][0], differences(database)) == (1, [])


def test_a_difference_turns_one_line_into_the_other():
    dice = random.Random(1)

    def cut(keys, moves):
        plies = dice.randrange(len(keys))
        last = dice.choice([[], [], [dice.randrange(9)]])
        packed = b"".join(map(KEY.pack, keys[: plies + 1] + last))
        return Contribution((1, 1), packed, tuple(moves[:plies]), None)

    def game():
        return dice.choices(range(9), k=7), dice.choices([b"a", b"bc"], k=6)

    for _ in range(3000):
        played = game()
        old, new = cut(*played), cut(*dice.choice([played, played, game()]))
        _, was, now = opening_tree._difference(old, new)
        before, after = opening_tree._visits_of(old).items(), opening_tree._visits_of(new).items()
        assert (was.items(), now.items()) == (before - after, after - before)


@pytest.mark.parametrize("others", [500, 1000, 2500, 20_000])
def test_telling_that_a_position_is_popular_reads_32_visits_whatever_the_planner_expects(
    database, others
):
    """With fewer others, it expects more visits to each position."""
    fill = (
        "INSERT INTO visits SELECT CASE WHEN i % 8 = 0 THEN 0 ELSE hashint8(i % :others + 1) END,"
        " i, 0, '' FROM generate_series(1, 4000) i"
    )
    entries_read = text("SELECT pg_stat_get_xact_tuples_returned('visits_pk'::regclass)")
    with session(database) as connection, connection.begin():
        migrate(connection)
        connection.execute(text(fill), {"others": others})
        connection.execute(text("ANALYZE visits"))
        before = connection.scalar(entries_read)
        assert opening_tree._with_rows(connection, CONFIRMED.visits, {0, 1}, 32) == {0}
        assert connection.scalar(entries_read) - before in range(32, 40)
