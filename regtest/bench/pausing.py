"""`gamechain-indexer sync`, which suspends itself before each batch of blocks. With the argument
`bare` it keeps no statistics, and nothing that only the filters on games need."""

import signal
import sys
import time
from contextlib import ExitStack
from typing import Any
from unittest.mock import patch

from sqlalchemy import Connection, text

from indexer import cli
from indexer.referee.opening_line import OpeningLine
from indexer.store import profiles, writes
from indexer.store.migrate import migrate
from indexer.worker import chain_index
from indexer.worker.index import Index

_SPARED_INDEXES = (
    "games_by_eco, games_by_ending, games_by_plies, games_by_rating, messages_profiles,"
    " ratings_by_game, ratings_of_wins, standings_established"
)


class _Clock:
    """It stands still in a pause, so that a commit holds as much work as it always does."""

    def __init__(self) -> None:
        self._real, self._paused = time.monotonic, 0.0

    def now(self) -> float:
        return self._real() - self._paused

    def pause(self) -> None:
        began = self._real()
        signal.raise_signal(signal.SIGSTOP)
        self._paused += self._real() - began


def _migrate_bare(connection: Connection) -> None:
    migrate(connection)
    connection.execute(text(f"DROP INDEX {_SPARED_INDEXES}"))


def _sync(bare: bool) -> None:
    clock, extend = _Clock(), Index.extend

    def after_a_pause(*given: Any) -> Any:
        clock.pause()
        return extend(*given)

    with ExitStack() as patches:
        patches.enter_context(patch.object(time, "monotonic", clock.now))
        patches.enter_context(patch.object(Index, "extend", after_a_pause))
        if bare:
            patches.enter_context(patch.object(OpeningLine, "begin", lambda start: OpeningLine()))
            patches.enter_context(patch.object(chain_index, "contributions", lambda threads: {}))
            patches.enter_context(patch.object(profiles, "refresh", lambda *given: None))
            patches.enter_context(patch.object(writes, "seat_ratings", lambda *given: {}))
            patches.enter_context(patch("indexer.worker.connection.migrate", _migrate_bare))
        sys.argv[1:] = ["sync"]
        cli.main()


if __name__ == "__main__":
    _sync(bare=sys.argv[1] == "bare")
