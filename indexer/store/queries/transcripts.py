"""What the records of stored games are written from."""

from collections.abc import Iterator

from indexer.games.rules import Outcome
from indexer.records.transcript import Move, Transcript
from indexer.referee.play import Ending, Result
from indexer.store.queries import steps
from indexer.store.queries.snapshot import Snapshot
from indexer.store.rows import GameRow


def transcripts(
    snapshot: Snapshot, rows: list[GameRow], min_confirmations: int
) -> Iterator[Transcript]:
    """Of games that are past their setup."""
    found = steps.load(snapshot, [row.id for row in rows], min_confirmations)
    for row in rows:
        state, its, result = row.shown, found[row.id], None
        if (ending := state["ending"]) and row.ending:
            outcome = Outcome(row.winner, row.draw, ending["score"], ending["outcome"])
            result = Result(outcome, Ending(row.ending))
        yield Transcript(
            id=row.id,
            head=bytes.fromhex(state["head"]),
            time=row.time,
            options=its.conditions,
            result=result,
            moves=[Move._make(move[:4]) for move in its.moves],
        )
