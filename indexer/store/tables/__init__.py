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
    Identity,
    Index,
    Integer,
    LargeBinary,
    SmallInteger,
    Table,
    Text,
    text,
)

from indexer.store.tables import layered, statistics
from indexer.store.tables.columns import key, required
from indexer.store.tables.columns import metadata as metadata


@dataclass(frozen=True)
class Layer:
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


def _where_set(name: str, *columns: str) -> Index:
    return Index(name, *columns, postgresql_where=text(f"{columns[0]} IS NOT NULL"))


PENDING = Layer(
    layered.messages("pending_messages"),
    layered.games("pending_games"),
    layered.conditions("pending_conditions"),
    layered.moves("pending_moves"),
    layered.offers("pending_offers"),
    layered.profiles("pending_profiles"),
)

CONFIRMED = ConfirmedLayer(
    messages=layered.messages(
        "messages",
        Index("messages_by_place", "height", "tx_index"),
        Index("messages_waiting", "previous", postgresql_where=text("status = 'waiting'")),
        Index("messages_late", "judged_height", postgresql_where=text("judged_height > height")),
    ),
    games=layered.games(
        "games",
        Index("games_by_game", "game", "height", "tx_index"),
        Index("games_by_status", "status", "height", "tx_index"),
        Index("games_rated", "height", "tx_index", postgresql_where=text("rated")),
        Index("games_by_plies", "plies"),
        _where_set("games_by_turn", "turn_hash", "height", "tx_index"),
        _where_set("games_by_ending", "ending", "height", "tx_index"),
        _where_set("games_by_eco", "eco", "height", "tx_index"),
        _where_set("games_by_rating", "rating"),
    ),
    conditions=layered.conditions("conditions"),
    moves=layered.moves("moves"),
    offers=layered.offers(
        "offers",
        Index("offers_by_state", "state", "height", "tx_index"),
        Index("offers_by_key", "key_hash", "height", "tx_index"),
    ),
    profiles=layered.profiles("profiles"),
    blocks=Table(
        "blocks",
        metadata,
        key("height", Integer),
        required("hash", LargeBinary),
        required("header", LargeBinary),
        required("median_time", BigInteger),
        required("state_hash", LargeBinary),
        Column("games", BigInteger, nullable=False, comment="Up to and including this block"),
        Column("messages", BigInteger, nullable=False, comment="Up to and including this block"),
        Index("blocks_by_time", "median_time", "height"),
    ),
    seats=Table(
        "seats",
        metadata,
        key("game_id", LargeBinary),
        key("seat", SmallInteger),
        required("key", LargeBinary),
        required("key_hash", LargeBinary),
        required("height", Integer),
        required("tx_index", Integer),
        Column("early", Boolean, nullable=False, comment="Too early to be counted in branches"),
        Column("fate", SmallInteger, nullable=False, comment="0 until it has a result that counts"),
        Index(
            "seats_by_fate",
            "key_hash",
            "fate",
            "height",
            "tx_index",
            postgresql_where=text("fate > 0"),
        ),
        Index("seats_by_player", "key_hash", "height", "tx_index"),
        Index("seats_early", "key_hash", postgresql_where=text("early")),
    ),
    ratings=statistics.ratings,
    standings=statistics.standings,
    names=statistics.names,
    visits=statistics.visits,
    branches=statistics.branches,
    records=statistics.records,
    pairings=statistics.pairings,
    repertoires=statistics.repertoires,
)

events = Table(
    "events",
    metadata,
    Column("id", BigInteger, Identity(), primary_key=True),
    required("kind", Text),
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
    required("audience", LargeBinary),
    comment="One writer at a time, so ids become visible in order",
)

index_state = Table(
    "index_state",
    metadata,
    key("genesis", LargeBinary),
    required("network", Text),
    required("start_height", Integer),
    required("rules_version", Integer),
    Column("rule_sets", Text, nullable=False, comment="JSON: each game's version"),
    Column("node_height", Integer),
    required("synced", Boolean),
    Column("problem", Text),
    Column("seen_at", DateTime(timezone=True), comment="The worker's last sign of life"),
    Column("challenge", LargeBinary, comment="A signet's"),
    comment="One row",
)
