"""Counts of moves for popular positions alone."""

from alembic import op

revision = "0005"
down_revision = "0004"


def upgrade() -> None:
    op.create_table_comment(
        "branches",
        "The moves from a popular position. Results are those of the scope's seat, or of seat 0.",
    )
    op.execute(
        "DELETE FROM branches WHERE NOT EXISTS"
        " (SELECT FROM visits WHERE visits.position = branches.position"
        " ORDER BY height, tx_index OFFSET 31)"
    )
    # Games that have not two seats gain counts, which the worker must derive. Only a plug-in can
    # have given such a game positions.
    op.execute(
        "UPDATE index_state SET rules_version = -1, synced = false WHERE EXISTS"
        " (SELECT FROM games JOIN visits USING (height, tx_index) WHERE length(conduct) <> 2)"
    )
