"""Which signet the index is of."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.add_column("index_state", sa.Column("challenge", sa.LargeBinary, comment="A signet's"))
