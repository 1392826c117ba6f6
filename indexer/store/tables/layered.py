"""The tables that the chain and the mempool each have."""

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

IS_PROFILE = "type = 'PRO' AND reason IS NULL"


def messages(name: str, *indexes: Index) -> Table:
    return Table(
        name,
        metadata,
        key("txid", LargeBinary),
        required("height", Integer),
        required("tx_index", Integer),
        required("protocol", Text),
        Column("type", Text),
        required("frame", Text),
        Column("previous", LargeBinary),
        required("data", LargeBinary),
        required("status", Text),
        Column("reason", Text),
        Column("detail", Text),
        Column("root", LargeBinary, comment="The game or offer"),
        Column("signer", LargeBinary),
        Column("seat", SmallInteger),
        required("bound", Boolean),
        Column("ply", Integer),
        Column("notation", Text),
        required("effective", Boolean),
        Column("judged_height", Integer, comment="Above height if the message had to wait"),
        Column("judged_order", Integer),
        Column("judged_time", BigInteger),
        required("audience", LargeBinary),
        required("raw", LargeBinary),
        required("branch", LargeBinary),
        # However many messages strangers have had rejected, none lies among the effective ones.
        # With no order in it, Postgres stores a root once and not for each of its messages.
        Index(f"{name}_effective", "root", postgresql_where=text("effective")),
        Index(
            f"{name}_by_root",
            "root",
            "judged_height",
            "judged_order",
            postgresql_where=text("NOT effective"),
        ),
        Index(
            f"{name}_ineffective",
            "root",
            "signer",
            "judged_height",
            "judged_order",
            postgresql_where=text("NOT effective AND signer IS NOT NULL"),
        ),
        Index(
            f"{name}_profiles",
            "signer",
            "judged_height",
            "judged_order",
            postgresql_where=text(IS_PROFILE),
        ),
        *indexes,
    )


def games(name: str, *indexes: Index) -> Table:
    return Table(
        name,
        metadata,
        key("id", LargeBinary),
        required("height", Integer),
        required("tx_index", Integer),
        required("time", BigInteger),
        required("updated_height", Integer),
        required("updated_time", BigInteger),
        Column("game", Text),
        required("status", Text),
        Column("auth", Text),
        required("rated", Boolean),
        required("players", LargeBinary),
        required("player_hashes", LargeBinary),
        Column("turn", SmallInteger),
        Column("turn_hash", LargeBinary),
        Column("winner", SmallInteger),
        required("draw", Boolean),
        Column("ending", Text),
        Column("conduct", LargeBinary, nullable=False, comment="A byte of flags for each seat"),
        Column("state", Text, nullable=False, comment="JSON: what is shown and never searched"),
        required("plies", Integer),
        Column("data_bytes", Integer, nullable=False, comment="Of its accepted messages"),
        Column("rating", Double, comment="The lower of the two before the game, if it is rated"),
        Column("eco", Text),
        Column("trail", LargeBinary, comment="In the mempool's layer, what visits would hold"),
        Index(f"{name}_by_place", "height", "tx_index"),
        *indexes,
    )


def conditions(name: str) -> Table:
    return Table(name, metadata, key("game_id", LargeBinary), required("text", LargeBinary))


def moves(name: str) -> Table:
    return Table(
        name,
        metadata,
        key("game_id", LargeBinary),
        Column("ply", Integer, primary_key=True, comment="Of the run's first move"),
        Column("height", Integer, nullable=False, comment="At which that move was judged"),
        required("marks", LargeBinary),
        required("data", LargeBinary),
        required("notations", Text),
    )


def offers(name: str, *indexes: Index) -> Table:
    return Table(
        name,
        metadata,
        key("id", LargeBinary),
        required("height", Integer),
        required("tx_index", Integer),
        required("time", BigInteger),
        required("key", LargeBinary),
        required("key_hash", LargeBinary),
        required("text", LargeBinary),
        required("bound", Boolean),
        required("state", Text),
        Column("game", Text),
        Column("expires", BigInteger),
        Column("opponent", LargeBinary),
        Column("game_id", LargeBinary),
        Index(f"{name}_by_place", "height", "tx_index"),
        Index(f"{name}_by_game_id", "game_id"),
        *indexes,
    )


def profiles(name: str) -> Table:
    return Table(
        name,
        metadata,
        key("key_hash", LargeBinary),
        required("key", LargeBinary),
        required("txid", LargeBinary),
        Column("name", Text, nullable=False, comment="Empty if the profile gives none"),
        Column("words", LargeBinary, nullable=False, comment="Folded, each after a space"),
        required("data", LargeBinary),
        comment="Each key's latest accepted PRO",
    )
