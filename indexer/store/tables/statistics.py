"""The tables that answer questions across games. They cover the confirmed chain alone."""

from typing import Any

from sqlalchemy import (
    BigInteger,
    Boolean,
    Column,
    Double,
    Index,
    Integer,
    LargeBinary,
    SmallInteger,
    Table,
    Text,
    text,
)

from indexer.store.tables.columns import key, metadata, required

COUNTS = ("games", "wins", "losses", "draws")


def _tally(name: str, comment: str, *keys: Column[Any]) -> Table:
    counts = (required(count, Integer) for count in COUNTS)
    return Table(name, metadata, *keys, *counts, comment=comment)


def _standing() -> list[Column[Any]]:
    return [
        *(required(name, Double) for name in ("rating", "deviation", "volatility", "peak")),
        Column("streak", Integer, nullable=False, comment="Wins in a row, or minus the losses"),
        required("longest_wins", Integer),
        required("longest_losses", Integer),
        required("time", BigInteger),
        Column("established_until", BigInteger, comment="Null if it is provisional at once"),
    ]


ratings = Table(
    "ratings",
    metadata,
    key("key", LargeBinary),
    key("game", Text),
    key("games", Integer),
    *_standing(),
    required("game_id", LargeBinary),
    required("score", Double),
    required("height", Integer),
    required("rating_before", Double),
    required("deviation_before", Double),
    required("opponent", LargeBinary),
    required("opponent_rating", Double),
    Index("ratings_by_height", "height"),
    Index("ratings_by_game", "game_id"),
    Index(
        "ratings_of_wins",
        "key",
        "game",
        "opponent_rating",
        "games",
        postgresql_where=text("score = 1"),
    ),
    comment="A player's rating after each rated game",
)
standings = Table(
    "standings",
    metadata,
    key("key", LargeBinary),
    key("game", Text),
    required("games", Integer),
    *_standing(),
    Index("standings_by_rating", "game", "rating", "key"),
    Index(
        "standings_established",
        "game",
        "rating",
        "key",
        postgresql_where=text("established_until IS NOT NULL"),
    ),
    comment="Each player's last row of ratings",
)
names = Table(
    "names",
    metadata,
    key("word", LargeBinary),
    key("key_hash", LargeBinary),
    comment="Each of the words in profiles",
)
visits = Table(
    "visits",
    metadata,
    key("position", BigInteger),
    key("height", Integer),
    key("tx_index", Integer),
    Column("moves", LargeBinary, nullable=False, comment="Played from there, each after its size"),
    comment="The first positions of each game, and its last if it has a result",
)
branches = _tally(
    "branches",
    "The moves from a popular position. Results are those of the scope's seat, or of seat 0.",
    key("position", BigInteger),
    Column("again", Boolean, primary_key=True, comment="The game had been there before"),
    Column("scope", LargeBinary, primary_key=True, comment="Empty, or a key hash and a seat"),
    Column("move", LargeBinary, primary_key=True, comment="Empty if none has followed"),
)
records = _tally(
    "records",
    "The games that a player consented to",
    key("key_hash", LargeBinary),
    key("game", Text),
    key("auth", Text),
    key("seat", SmallInteger),
    key("conduct", SmallInteger),
)
pairings = _tally(
    "pairings",
    "The games of two players, with the results of the one whose key hash is lower",
    key("key_hash", LargeBinary),
    key("opponent", LargeBinary),
    key("game", Text),
)
repertoires = _tally(
    "repertoires",
    "A player's decided games, by opening",
    key("key_hash", LargeBinary),
    key("game", Text),
    key("seat", SmallInteger),
    key("eco", Text),
    key("opening", Text),
)
Index("repertoires_by_games", repertoires.c.key_hash, repertoires.c.games)
