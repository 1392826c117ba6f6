"""What the records of stored games are written from."""

from collections.abc import Sequence

from sqlalchemy import case, select

from indexer.games.parts import Opening
from indexer.games.record import Move, Remark
from indexer.games.rules import Outcome
from indexer.protocol.messages import Type
from indexer.records.export import Transcript
from indexer.referee.play import Ending, Result
from indexer.store.queries.games import Found
from indexer.store.queries.snapshot import Snapshot
from indexer.store.queries.steps import Steps
from indexer.store.tables import CONFIRMED, PENDING

_NO_REMARKS = [type.value for type in (Type.STT, Type.STC, Type.EVD)]


def transcript_of(game: Found, steps: Steps, said: Sequence[Remark] = ()) -> Transcript:
    """Of a game that is past its setup."""
    row, result = game.row, None
    state = row.shown
    if (ending := state["ending"]) and row.ending:
        outcome = Outcome(row.winner, row.draw, ending["score"], ending["outcome"])
        result = Result(outcome, Ending(row.ending))
    return Transcript(
        id=row.id,
        head=bytes.fromhex(state["head"]),
        time=row.time,
        options=steps.conditions,
        result=result,
        moves=[
            Move(txid, seat, data, notation) for txid, seat, data, notation, _, _ in steps.moves
        ],
        remarks=said,
        last_time=row.updated_time,
        opening=Opening(**state["opening"]) if state["opening"] else None,
        ratings=[seat["before"] for seat in state["ratings"]],
        profiles=game.names,
    )


def remarks(snapshot: Snapshot, id: bytes, min_confirmations: int) -> list[Remark]:
    """What the players have said in accepted messages that are no moves."""
    found, plies = [], 0
    for c in (CONFIRMED.messages.c, PENDING.messages.c):
        query = (
            select(c.ply, case((c.ply.is_(None), c.data)))
            .where(c.root == id, c.effective, c.reason.is_(None), c.type.not_in(_NO_REMARKS))
            .where(c.judged_height <= snapshot.cutoff(min_confirmations))
            .order_by(c.judged_height, c.judged_order)
        )
        for ply, data in snapshot.connection.execute(query):
            plies = ply or plies
            if data:
                found.append(Remark(plies, data))
    return found
