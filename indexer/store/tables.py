"""The schema.

The chain's own facts are `blocks` (height, header, median time) and four columns of `messages`
(height, tx_index, raw, branch). All else is derived from them.

The mempool has tables of its own, of the same shape. A row there hides the confirmed row of the
same key from readers, and never changes it. Its height is `MEMPOOL`, which sorts after any block.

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

metadata = MetaData(naming_convention={"pk": "%(table_name)s_pk"})


def _key(name: str, type: Any) -> Column[Any]:
    return Column(name, type, primary_key=True, autoincrement=False)


def _required(name: str, type: Any) -> Column[Any]:
    return Column(name, type, nullable=False)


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
        Index(f"{name}_by_root", "root", "judged_height", "judged_order"),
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
        Column("conduct", LargeBinary, nullable=False, comment="A byte of flags for each seat"),
        Column("state", Text, nullable=False, comment="JSON: what is shown and never searched"),
        Index(f"{name}_by_place", "height", "tx_index"),
        *indexes,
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


@dataclass(frozen=True)
class Layer:
    messages: Table
    games: Table
    offers: Table

    def __iter__(self) -> Any:
        return (getattr(self, field.name) for field in fields(self))


@dataclass(frozen=True)
class ConfirmedLayer(Layer):
    blocks: Table
    seats: Table
    ratings: Table
    standings: Table


def _rating_columns() -> list[Column[Any]]:
    return [_required(name, Double) for name in ("rating", "deviation", "volatility")]


PENDING = Layer(_messages("pending_messages"), _games("pending_games"), _offers("pending_offers"))

CONFIRMED = ConfirmedLayer(
    messages=_messages(
        "messages",
        Index("messages_by_place", "height", "tx_index"),
        Index("messages_waiting", "previous", postgresql_where=text("status = 'waiting'")),
        Index("messages_late", "judged_height", postgresql_where=text("judged_height > height")),
    ),
    games=_games(
        "games",
        Index("games_by_game", "game", "height", "tx_index"),
        Index("games_by_status", "status", "height", "tx_index"),
        Index("games_rated", "height", "tx_index", postgresql_where=text("rated")),
        Index(
            "games_by_turn",
            "turn_hash",
            "height",
            "tx_index",
            postgresql_where=text("turn_hash IS NOT NULL"),
        ),
    ),
    offers=_offers(
        "offers",
        Index("offers_by_state", "state", "height", "tx_index"),
        Index("offers_by_key", "key_hash", "height", "tx_index"),
    ),
    blocks=Table(
        "blocks",
        metadata,
        _key("height", Integer),
        _required("hash", LargeBinary),
        _required("header", LargeBinary),
        _required("median_time", BigInteger),
        _required("state_hash", LargeBinary),
        Column("games", BigInteger, nullable=False, comment="Up to and including this block"),
        Column("messages", BigInteger, nullable=False, comment="Up to and including this block"),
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
        Index("seats_by_player", "key_hash", "height", "tx_index"),
    ),
    ratings=Table(
        "ratings",
        metadata,
        _key("key", LargeBinary),
        _key("game", Text),
        _key("games", Integer),
        *_rating_columns(),
        _required("game_id", LargeBinary),
        _required("score", Double),
        _required("height", Integer),
        _required("time", BigInteger),
        Index("ratings_by_height", "height"),
        comment="A player's rating after each rated game",
    ),
    standings=Table(
        "standings",
        metadata,
        _key("key", LargeBinary),
        _key("game", Text),
        _required("games", Integer),
        *_rating_columns(),
        Index("standings_by_rating", "game", "rating", "key"),
        comment="Each player's last row of ratings",
    ),
)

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
    Column("rule_sets", Text, nullable=False, comment="JSON: each game's version"),
    Column("node_height", Integer),
    _required("synced", Boolean),
    Column("problem", Text),
    Column("seen_at", DateTime(timezone=True), comment="The worker's last sign of life"),
    Column("challenge", LargeBinary, comment="A signet's"),
    comment="One row",
)
