"""Each game's conditions and moves, apart from its messages, and forgeable games counted apart."""

import sqlalchemy as sa
from alembic import op

revision = "0006"
down_revision = "0005"


def upgrade() -> None:
    # The worker then derives everything again, which fills the new tables.
    op.execute("UPDATE index_state SET rules_version = -1, synced = false")
    op.drop_table("packs")
    scope = "Empty, or a key hash and a seat. Byte 1 first if forgeable."
    op.alter_column("branches", "scope", comment=scope)
    for prefix in ("", "pending_"):
        op.create_table(
            f"{prefix}conditions",
            sa.Column("game_id", sa.LargeBinary, nullable=False),
            sa.Column("text", sa.LargeBinary, nullable=False),
            sa.PrimaryKeyConstraint("game_id", name=f"{prefix}conditions_pk"),
        )
        op.create_table(
            f"{prefix}moves",
            sa.Column("game_id", sa.LargeBinary, nullable=False),
            sa.Column("ply", sa.Integer, nullable=False, comment="Of the run's first move"),
            sa.Column(
                "height", sa.Integer, nullable=False, comment="At which that move was judged"
            ),
            sa.Column("marks", sa.LargeBinary, nullable=False),
            sa.Column("data", sa.LargeBinary, nullable=False),
            sa.Column("notations", sa.Text, nullable=False),
            sa.PrimaryKeyConstraint("game_id", "ply", name=f"{prefix}moves_pk"),
        )
