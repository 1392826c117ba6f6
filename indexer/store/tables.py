"""The schema.

The chain's own facts are `blocks` (height, header, median time) and four columns of `messages`
(height, tx_index, raw, branch). All else is derived from them.

The mempool has tables of its own, of the same shape. A row there hides the confirmed row of the
same key from readers, and never changes it. Its height is `MEMPOOL`, which sorts after any block.
Its `conditions` and `moves` hide nothing: they continue the confirmed ones.

Bytes from the chain are `bytea`, since `text` and `jsonb` refuse some of them.
"""

from dataclasses import dataclass, fields
from typing import Any

from sqlalchemy import (
    BigInteger,
    Boolean,
    Column,
    DateTime,
    Double,
    Identity,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    SmallInteger,
    Table,
    Text,
    text,
)

IS_PROFILE = "type = 'PRO' AND reason IS NULL"
COUNTS = ("games", "wins", "losses", "draws")

metadata = MetaData(naming_convention={"pk": "%(table_name)s_pk"})


@dataclass(frozen=True)
class Layer:
    """The tables that the chain and the mempool each have."""

    messages: Table
    games: Table
    conditions: Table
    moves: Table
    offers: Table
    profiles: Table

    def __iter__(self) -> Any:
        return (getattr(self, field.name) for field in fields(self))


@dataclass(frozen=True)
class ConfirmedLayer(Layer):
    """The chain also has its blocks, and the tables that answer questions across games."""

    blocks: Table
    seats: Table
    ratings: Table
    standings: Table
    names: Table
    visits: Table
    branches: Table
    records: Table
    pairings: Table
    repertoires: Table


def _key(name: str, type: Any, comment: str | None = None) -> Column[Any]:
    return Column(name, type, primary_key=True, autoincrement=False, comment=comment)


def _required(name: str, type: Any, comment: str | None = None) -> Column[Any]:
    return Column(name, type, nullable=False, comment=comment)


def _partial(name: str, *columns: str, where: str) -> Index:
    return Index(name, *columns, postgresql_where=text(where))


def _where_set(name: str, *columns: str) -> Index:
    return _partial(name, *columns, where=f"{columns[0]} IS NOT NULL")


def _messages(name: str, *indexes: Index) -> Table:
    return Table(
        name,
        metadata,
        _key("txid", LargeBinary),
        _required("height", Integer),
        _required("tx_index", Integer),
        _required("protocol", Text),
        Column("type", Text),
        _required("frame", Text),
        Column("previous", LargeBinary),
        _required("data", LargeBinary),
        _required("status", Text),
        Column("reason", Text),
        Column("detail", Text),
        Column("root", LargeBinary, comment="The game or offer"),
        Column("signer", LargeBinary),
        Column("seat", SmallInteger),
        _required("bound", Boolean),
        Column("ply", Integer),
        Column("notation", Text),
        _required("effective", Boolean),
        Column("judged_height", Integer, comment="Above height if the message had to wait"),
        Column("judged_order", Integer),
        Column("judged_time", BigInteger),
        _required("audience", LargeBinary),
        _required("raw", LargeBinary),
        _required("branch", LargeBinary),
        # However many messages strangers have had rejected, none lies among the effective ones.
        # With no order in it, Postgres stores a root once and not for each of its messages.
        _partial(f"{name}_effective", "root", where="effective"),
        _partial(f"{name}_by_root", "root", "judged_height", "judged_order", where="NOT effective"),
        _partial(
            f"{name}_ineffective",
            "root",
            "signer",
            "judged_height",
            "judged_order",
            where="NOT effective AND signer IS NOT NULL",
        ),
        _partial(f"{name}_profiles", "signer", "judged_height", "judged_order", where=IS_PROFILE),
        *indexes,
    )


def _games(name: str, *indexes: Index) -> Table:
    return Table(
        name,
        metadata,
        _key("id", LargeBinary),
        _required("height", Integer),
        _required("tx_index", Integer),
        _required("time", BigInteger),
        _required("updated_height", Integer),
        _required("updated_time", BigInteger),
        Column("game", Text),
        _required("status", Text),
        Column("auth", Text),
        _required("rated", Boolean),
        _required("players", LargeBinary),
        _required("player_hashes", LargeBinary),
        Column("turn", SmallInteger),
        Column("turn_hash", LargeBinary),
        Column("winner", SmallInteger),
        _required("draw", Boolean),
        Column("ending", Text),
        _required("conduct", LargeBinary, "A byte of flags for each seat"),
        _required("state", Text, "JSON: what is shown and never searched"),
        _required("plies", Integer),
        _required("data_bytes", Integer, "Of its accepted messages"),
        Column("rating", Double, comment="The lower of the two before the game, if it is rated"),
        Column("eco", Text),
        Column("trail", LargeBinary, comment="In the mempool's layer, what visits would hold"),
        Index(f"{name}_by_place", "height", "tx_index"),
        *indexes,
    )


def _conditions(name: str) -> Table:
    return Table(name, metadata, _key("game_id", LargeBinary), _required("text", LargeBinary))


def _moves(name: str) -> Table:
    return Table(
        name,
        metadata,
        _key("game_id", LargeBinary),
        _key("ply", Integer, "Of the run's first move"),
        _required("height", Integer, "At which that move was judged"),
        _required("marks", LargeBinary),
        _required("data", LargeBinary),
        _required("notations", Text),
    )


def _offers(name: str, *indexes: Index) -> Table:
    return Table(
        name,
        metadata,
        _key("id", LargeBinary),
        _required("height", Integer),
        _required("tx_index", Integer),
        _required("time", BigInteger),
        _required("key", LargeBinary),
        _required("key_hash", LargeBinary),
        _required("text", LargeBinary),
        _required("bound", Boolean),
        _required("state", Text),
        Column("game", Text),
        Column("expires", BigInteger),
        Column("opponent", LargeBinary),
        Column("game_id", LargeBinary),
        Index(f"{name}_by_place", "height", "tx_index"),
        Index(f"{name}_by_game_id", "game_id"),
        *indexes,
    )


def _profiles(name: str) -> Table:
    return Table(
        name,
        metadata,
        _key("key_hash", LargeBinary),
        _required("key", LargeBinary),
        _required("txid", LargeBinary),
        _required("name", Text, "Empty if the profile gives none"),
        _required("words", LargeBinary, "Folded, each after a space"),
        _required("data", LargeBinary),
        comment="Each key's latest accepted PRO",
    )


def _counts(name: str, comment: str, *keys: Column[Any]) -> Table:
    counts = (_required(count, Integer) for count in COUNTS)
    return Table(name, metadata, *keys, *counts, comment=comment)


def _standing() -> list[Column[Any]]:
    return [
        *(_required(name, Double) for name in ("rating", "deviation", "volatility", "peak")),
        _required("streak", Integer, "Wins in a row, or minus the losses"),
        _required("longest_wins", Integer),
        _required("longest_losses", Integer),
        _required("time", BigInteger),
        Column("established_until", BigInteger, comment="Null if it is provisional at once"),
    ]


PENDING = Layer(
    _messages("pending_messages"),
    _games("pending_games"),
    _conditions("pending_conditions"),
    _moves("pending_moves"),
    _offers("pending_offers"),
    _profiles("pending_profiles"),
)

CONFIRMED = ConfirmedLayer(
    messages=_messages(
        "messages",
        Index("messages_by_place", "height", "tx_index"),
        _partial("messages_waiting", "previous", where="status = 'waiting'"),
        _partial("messages_late", "judged_height", where="judged_height > height"),
    ),
    games=_games(
        "games",
        Index("games_by_game", "game", "height", "tx_index"),
        Index("games_by_status", "status", "height", "tx_index"),
        _partial("games_rated", "height", "tx_index", where="rated"),
        Index("games_by_plies", "plies"),
        _where_set("games_by_turn", "turn_hash", "height", "tx_index"),
        _where_set("games_by_ending", "ending", "height", "tx_index"),
        _where_set("games_by_eco", "eco", "height", "tx_index"),
        _where_set("games_by_rating", "rating"),
    ),
    conditions=_conditions("conditions"),
    moves=_moves("moves"),
    offers=_offers(
        "offers",
        Index("offers_by_state", "state", "height", "tx_index"),
        Index("offers_by_key", "key_hash", "height", "tx_index"),
    ),
    profiles=_profiles("profiles"),
    blocks=Table(
        "blocks",
        metadata,
        _key("height", Integer),
        _required("hash", LargeBinary),
        _required("header", LargeBinary),
        _required("median_time", BigInteger),
        _required("state_hash", LargeBinary),
        _required("games", BigInteger, "Up to and including this block"),
        _required("messages", BigInteger, "Up to and including this block"),
        Index("blocks_by_time", "median_time", "height"),
    ),
    seats=Table(
        "seats",
        metadata,
        _key("game_id", LargeBinary),
        _key("seat", SmallInteger),
        _required("key", LargeBinary),
        _required("key_hash", LargeBinary),
        _required("height", Integer),
        _required("tx_index", Integer),
        _required("early", Boolean, "Too early to be counted in branches"),
        _required("fate", SmallInteger, "0 until it has a result that counts"),
        _partial("seats_by_fate", "key_hash", "fate", "height", "tx_index", where="fate > 0"),
        Index("seats_by_player", "key_hash", "height", "tx_index"),
        _partial("seats_early", "key_hash", where="early"),
    ),
    ratings=Table(
        "ratings",
        metadata,
        _key("key", LargeBinary),
        _key("game", Text),
        _key("games", Integer),
        *_standing(),
        _required("game_id", LargeBinary),
        _required("score", Double),
        _required("height", Integer),
        _required("rating_before", Double),
        _required("deviation_before", Double),
        _required("opponent", LargeBinary),
        _required("opponent_rating", Double),
        Index("ratings_by_height", "height"),
        Index("ratings_by_game", "game_id"),
        _partial("ratings_of_wins", "key", "game", "opponent_rating", "games", where="score = 1"),
        comment="A player's rating after each rated game",
    ),
    standings=Table(
        "standings",
        metadata,
        _key("key", LargeBinary),
        _key("game", Text),
        _required("games", Integer),
        *_standing(),
        Index("standings_by_rating", "game", "rating", "key"),
        _partial(
            "standings_established", "game", "rating", "key", where="established_until IS NOT NULL"
        ),
        comment="Each player's last row of ratings",
    ),
    names=Table(
        "names",
        metadata,
        _key("word", LargeBinary),
        _key("key_hash", LargeBinary),
        comment="Each of the words in profiles",
    ),
    visits=Table(
        "visits",
        metadata,
        _key("position", BigInteger),
        _key("height", Integer),
        _key("tx_index", Integer),
        _required("moves", LargeBinary, "Played from there, each after its size"),
        comment="The first positions of each game, and its last if it has a result",
    ),
    branches=_counts(
        "branches",
        "The moves from a popular position. Results are those of the scope's seat, or of seat 0.",
        _key("position", BigInteger),
        _key("again", Boolean, "The game had been there before"),
        _key("scope", LargeBinary, "Empty, or a key hash and a seat. Byte 1 first if forgeable."),
        _key("move", LargeBinary, "Empty if none has followed"),
    ),
    records=_counts(
        "records",
        "The games that a player consented to",
        _key("key_hash", LargeBinary),
        _key("game", Text),
        _key("auth", Text),
        _key("seat", SmallInteger),
        _key("conduct", SmallInteger),
    ),
    pairings=_counts(
        "pairings",
        "The games of two players, with the results of the one whose key hash is lower",
        _key("key_hash", LargeBinary),
        _key("opponent", LargeBinary),
        _key("game", Text),
    ),
    repertoires=_counts(
        "repertoires",
        "A player's decided games, by opening",
        _key("key_hash", LargeBinary),
        _key("game", Text),
        _key("seat", SmallInteger),
        _key("eco", Text),
        _key("opening", Text),
    ),
)
Index("repertoires_by_games", CONFIRMED.repertoires.c.key_hash, CONFIRMED.repertoires.c.games)

events = Table(
    "events",
    metadata,
    Column("id", BigInteger, Identity(), primary_key=True),
    _required("kind", Text),
    Column("txid", LargeBinary),
    Column("height", Integer),
    Column("protocol", Text),
    Column("type", Text),
    Column("status", Text),
    Column("reason", Text),
    Column("root", LargeBinary),
    Column("signer", LargeBinary),
    Column("seat", SmallInteger),
    Column("ply", Integer),
    Column("move", LargeBinary),
    Column("notation", Text),
    _required("audience", LargeBinary),
    comment="One writer at a time, so ids become visible in order",
)

index_state = Table(
    "index_state",
    metadata,
    _key("genesis", LargeBinary),
    _required("network", Text),
    _required("start_height", Integer),
    _required("rules_version", Integer),
    _required("rule_sets", Text, "JSON: each game's version"),
    Column("node_height", Integer),
    _required("synced", Boolean),
    Column("problem", Text),
    Column("seen_at", DateTime(timezone=True), comment="The worker's last sign of life"),
    Column("challenge", LargeBinary, comment="A signet's"),
    comment="One row",
)
