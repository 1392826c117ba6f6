"""A smaller index of each game's messages, and decided games in one row each."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    # The worker then derives everything again, which fills the new table.
    op.execute("UPDATE index_state SET rules_version = -1, synced = false")
    op.create_table(
        "packs",
        sa.Column("game_id", sa.LargeBinary, nullable=False),
        sa.Column(
            "height", sa.Integer, nullable=False, comment="At which its last move was judged"
        ),
        sa.Column("conditions", sa.LargeBinary, nullable=False),
        sa.Column("marks", sa.LargeBinary, nullable=False),
        sa.Column("data", sa.LargeBinary, nullable=False),
        sa.Column("notations", sa.Text, nullable=False),
        sa.PrimaryKeyConstraint("game_id", name="packs_pk"),
    )
    for table in ("messages", "pending_messages"):
        op.drop_index(f"{table}_by_root", table)
        op.create_index(
            f"{table}_effective", table, ["root"], postgresql_where=sa.text("effective")
        )
        op.create_index(
            f"{table}_by_root",
            table,
            ["root", "judged_height", "judged_order"],
            postgresql_where=sa.text("NOT effective"),
        )
