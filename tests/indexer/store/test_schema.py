import inspect

import pytest
from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext
from sqlalchemy import text

from indexer.errors import GameChainError
from indexer.store import rows, tables
from indexer.store.database import connection_arguments
from indexer.store.events import EventRow
from indexer.store.migrate import VERSION_TABLE, migrate
from indexer.store.tables import CONFIRMED
from indexer.worker.connection import session
from tests.support.services import Api, execute

INDEXES = text(
    "SELECT indexdef FROM pg_indexes WHERE schemaname = 'public' AND tablename != :versions"
).bindparams(versions=VERSION_TABLE)


def test_the_migrations_build_exactly_the_models(new_database):
    with session(new_database()) as migrated, session(new_database()) as modelled:
        migrate(migrated)
        tables.metadata.create_all(modelled)
        context = MigrationContext.configure(migrated, opts={"version_table": VERSION_TABLE})
        assert compare_metadata(context, tables.metadata) == []
        # Alembic does not compare the conditions of partial indexes.
        assert set(migrated.scalars(INDEXES)) == set(modelled.scalars(INDEXES))


@pytest.mark.parametrize(
    ("row", "table"),
    [
        (rows.BlockRow, CONFIRMED.blocks),
        (rows.MessageRow, CONFIRMED.messages),
        (rows.GameRow, CONFIRMED.games),
        (rows.OfferRow, CONFIRMED.offers),
        (rows.ProfileRow, CONFIRMED.profiles),
        (rows.RatingRow, CONFIRMED.ratings),
        (rows.StandingRow, CONFIRMED.standings),
        (EventRow, tables.events),
    ],
)
def test_a_row_has_its_tables_columns_in_order(row, table):
    assert list(inspect.signature(row).parameters) == table.c.keys()


def test_a_newer_schema_is_left_alone(database):
    with session(database) as connection:
        migrate(connection)
        connection.execute(text(f"UPDATE {VERSION_TABLE} SET version_num = '9999'"))
        with pytest.raises(GameChainError, match="a newer gamechain-indexer"):
            migrate(connection)


@pytest.mark.parametrize("scheme", ["postgresql", "postgres", "postgresql+psycopg"])
def test_the_usual_spellings_of_a_url_work(scheme):
    found = connection_arguments(f"{scheme}://me:p%40ss@127.0.0.1:5/db")
    assert (found["password"], found["dbname"]) == ("p@ss", "db")


@pytest.mark.parametrize("password", ["hunter@two", "hunter/two", "hunter%two"])
def test_a_misspelt_url_is_not_echoed(password):
    with pytest.raises(GameChainError, match="percent-encoded") as fault:
        connection_arguments(f"postgresql://me:{password}@127.0.0.1/db")
    assert "hunter" not in str(fault.value) and "two" not in str(fault.value)


@pytest.mark.parametrize("encoding", ["SQL_ASCII", "LATIN1"])
def test_a_database_is_used_only_if_it_can_hold_any_name(chain, sync, postgres, encoding):
    name, table = encoding.lower(), chain.table(game="\u56f4\u68cb")
    execute(
        postgres.url("postgres"), f"CREATE DATABASE {name} ENCODING '{encoding}' TEMPLATE template0"
    )
    if encoding == "LATIN1":
        with pytest.raises(GameChainError, match="create one with ENCODING 'UTF8'"):
            sync(postgres.url(name))
        return
    sync(postgres.url(name))
    with Api(postgres.url(name)) as api:
        assert api.game(table)["game"] == "\u56f4\u68cb"
