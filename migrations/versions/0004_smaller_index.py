"""A smaller index of each game's messages."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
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
