"""Profiles, positions, players' statistics, and ratings that age."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    # All of these rows are derived. The worker derives them again when it sees this version of the
    # rules, and until then the API answers 503.
    op.execute("UPDATE index_state SET rules_version = -1, synced = false")
    op.execute("TRUNCATE games, pending_games, seats")
    for layer in ("", "pending_"):
        _upgrade_layer(layer)
    op.create_index("games_by_plies", "games", ["plies"])
    for first, *rest in (
        ("ending", "height", "tx_index"),
        ("eco", "height", "tx_index"),
        ("rating",),
    ):
        _partial(f"games_by_{first}", "games", [first, *rest], f"{first} IS NOT NULL")
    op.add_column("seats", _required("early", sa.Boolean, "Too early to be counted in branches"))
    _partial("seats_early", "seats", ["key_hash"], "early")
    op.add_column(
        "seats", _required("fate", sa.SmallInteger, "0 until it has a result that counts")
    )
    _partial("seats_by_fate", "seats", ["key_hash", "fate", "height", "tx_index"], "fate > 0")
    _create_ratings()
    _create_statistics()


def _upgrade_layer(layer: str) -> None:
    messages, order = f"{layer}messages", ["judged_height", "judged_order"]
    op.drop_index(f"{messages}_by_root")
    op.create_index(f"{messages}_by_root", messages, ["root", "effective", *order])
    _partial(
        f"{messages}_ineffective",
        messages,
        ["root", "signer", *order],
        "NOT effective AND signer IS NOT NULL",
    )
    _partial(
        f"{messages}_profiles", messages, ["signer", *order], "type = 'PRO' AND reason IS NULL"
    )
    for column in (
        _required("plies", sa.Integer),
        _required("data_bytes", sa.Integer, "Of its accepted messages"),
        sa.Column(
            "rating", sa.Double, comment="The lower of the two before the game, if it is rated"
        ),
        sa.Column("eco", sa.Text),
        sa.Column(
            "trail", sa.LargeBinary, comment="In the mempool's layer, what visits would hold"
        ),
    ):
        op.add_column(f"{layer}games", column)
    op.create_table(
        f"{layer}profiles",
        _key("key_hash", sa.LargeBinary),
        _required("key", sa.LargeBinary),
        _required("txid", sa.LargeBinary),
        _required("name", sa.Text, "Empty if the profile gives none"),
        _required("words", sa.LargeBinary, "Folded, each after a space"),
        _required("data", sa.LargeBinary),
        comment="Each key's latest accepted PRO",
    )


def _create_ratings() -> None:
    def standing() -> list[sa.Column[Any]]:
        return [
            *(_required(name, sa.Double) for name in ("rating", "deviation", "volatility", "peak")),
            _required("streak", sa.Integer, "Wins in a row, or minus the losses"),
            _required("longest_wins", sa.Integer),
            _required("longest_losses", sa.Integer),
            _required("time", sa.BigInteger),
            sa.Column(
                "established_until", sa.BigInteger, comment="Null if it is provisional at once"
            ),
        ]

    op.drop_table("ratings")
    op.create_table(
        "ratings",
        _key("key", sa.LargeBinary),
        _key("game", sa.Text),
        _key("games", sa.Integer),
        *standing(),
        _required("game_id", sa.LargeBinary),
        _required("score", sa.Double),
        _required("height", sa.Integer),
        _required("rating_before", sa.Double),
        _required("deviation_before", sa.Double),
        _required("opponent", sa.LargeBinary),
        _required("opponent_rating", sa.Double),
        comment="A player's rating after each rated game",
    )
    op.create_index("ratings_by_height", "ratings", ["height"])
    op.create_index("ratings_by_game", "ratings", ["game_id"])
    _partial("ratings_of_wins", "ratings", ["key", "game", "opponent_rating", "games"], "score = 1")
    op.drop_table("standings")
    op.create_table(
        "standings",
        _key("key", sa.LargeBinary),
        _key("game", sa.Text),
        _required("games", sa.Integer),
        *standing(),
        comment="Each player's last row of ratings",
    )
    ranking = ["game", "rating", "key"]
    op.create_index("standings_by_rating", "standings", ranking)
    _partial("standings_established", "standings", ranking, "established_until IS NOT NULL")


def _create_statistics() -> None:
    op.create_table(
        "names",
        _key("word", sa.LargeBinary),
        _key("key_hash", sa.LargeBinary),
        comment="Each of the words in profiles",
    )
    op.create_table(
        "visits",
        _key("position", sa.BigInteger),
        _key("height", sa.Integer),
        _key("tx_index", sa.Integer),
        _required("moves", sa.LargeBinary, "Played from there, each after its size"),
        comment="The first positions of each game, and its last if it has a result",
    )
    _tally(
        "branches",
        "The moves played from a position. Results are those of the scope's seat, or of seat 0.",
        _key("position", sa.BigInteger),
        _key("again", sa.Boolean, "The game had been there before"),
        _key("scope", sa.LargeBinary, "Empty, or a key hash and a seat"),
        _key("move", sa.LargeBinary, "Empty if none has followed"),
    )
    _tally(
        "records",
        "The games that a player consented to",
        _key("key_hash", sa.LargeBinary),
        _key("game", sa.Text),
        _key("auth", sa.Text),
        _key("seat", sa.SmallInteger),
        _key("conduct", sa.SmallInteger),
    )
    _tally(
        "pairings",
        "The games of two players, with the results of the one whose key hash is lower",
        _key("key_hash", sa.LargeBinary),
        _key("opponent", sa.LargeBinary),
        _key("game", sa.Text),
    )
    _tally(
        "repertoires",
        "A player's decided games, by opening",
        _key("key_hash", sa.LargeBinary),
        _key("game", sa.Text),
        _key("seat", sa.SmallInteger),
        _key("eco", sa.Text),
        _key("opening", sa.Text),
    )
    op.create_index("repertoires_by_games", "repertoires", ["key_hash", "games"])


def _tally(name: str, comment: str, *key: sa.Column[Any]) -> None:
    counts = (_required(count, sa.Integer) for count in ("games", "wins", "losses", "draws"))
    op.create_table(name, *key, *counts, comment=comment)


def _partial(name: str, table: str, columns: list[str], where: str) -> None:
    op.create_index(name, table, columns, postgresql_where=sa.text(where))


def _key(name: str, type: Any, comment: str | None = None) -> sa.Column[Any]:
    return sa.Column(name, type, primary_key=True, autoincrement=False, comment=comment)


def _required(name: str, type: Any, comment: str | None = None) -> sa.Column[Any]:
    return sa.Column(name, type, nullable=False, comment=comment)
