"""The baseline for the cost of the statistics: `gamechain-indexer`, keeping none of them."""

from unittest.mock import patch

from indexer import cli
from indexer.referee.trail import Trail
from indexer.store import profiles, statistics

if __name__ == "__main__":
    with (
        patch.object(Trail, "begin", lambda start: Trail()),
        patch.object(statistics, "footprints", lambda threads: {}),
        patch.object(profiles, "refresh", lambda *given: None),
    ):
        cli.main()
