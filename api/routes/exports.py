"""A game as a file."""

from itertools import takewhile
from typing import Annotated

from fastapi import APIRouter, Query
from starlette.exceptions import HTTPException
from starlette.responses import Response

from api.database import Database, Db
from api.game_streams import record_format, require_game
from api.params import Id, MinConfirmations, Names, Txids
from api.problems import documented, gives
from indexer.games import boards, pgn
from indexer.games.go.sgf import writer as sgf_writer
from indexer.records import export
from indexer.referee.game import Game
from indexer.store import history
from indexer.store.game_state import GameState, state_of
from indexer.store.queries import messages, steps
from indexer.store.queries.snapshot import Snapshot
from indexer.store.queries.transcripts import remarks, transcript_of

router = APIRouter(
    prefix="/v1/games/{id}",
    tags=["exports"],
    default_response_class=Response,
    responses=documented(404),
)

SVG = "image/svg+xml"


@router.get("/pgn", responses=gives(pgn.MEDIA_TYPE))
def get_pgn(
    db: Db,
    id: Id,
    min_confirmations: MinConfirmations = 0,
    names: Names = False,
    txids: Txids = True,
) -> Response:
    """A game of chess or xiangqi as PGN."""
    return _record(db, id, "pgn", min_confirmations, names, txids)


@router.get("/sgf", responses=gives(sgf_writer.MEDIA_TYPE))
def get_sgf(
    db: Db,
    id: Id,
    min_confirmations: MinConfirmations = 0,
    names: Names = False,
    txids: Txids = True,
) -> Response:
    """A Go game as SGF."""
    return _record(db, id, "sgf", min_confirmations, names, txids)


@router.get("/board.svg", responses=gives(SVG))
def get_board(
    db: Db,
    id: Id,
    ply: Annotated[
        int | None, Query(ge=0, description="After so many moves. By default, as it stands.")
    ] = None,
) -> Response:
    """The board as a picture."""
    with db.snapshot() as snapshot:
        row = require_game(snapshot, id).row
        if ply is not None and ply > row.plies:
            raise HTTPException(404, f"the game has {row.plies} moves")
        state = row.shown if ply in (None, row.plies) else _earlier(snapshot, id, ply or 0)
    return picture(row.game, state["position"], state["last"])


def picture(game: str | None, position: str | None, last: str, turned: bool = False) -> Response:
    policy = {"Content-Security-Policy": "default-src 'none'; style-src 'unsafe-inline'"}
    return Response(boards.draw(game, position, last, turned), 200, policy, SVG)


def attachment(name: str) -> dict[str, str]:
    return {"Content-Disposition": f'attachment; filename="{name}"'}


def download(body: bytes, media_type: str, name: str) -> Response:
    return Response(body, 200, attachment(name), media_type)


def _earlier(snapshot: Snapshot, id: bytes, ply: int) -> GameState:
    rows = messages.to_replay(snapshot, id)
    game = history.replay(takewhile(lambda row: (row.ply or 0) <= ply, rows))
    assert isinstance(game, Game)
    return state_of(game, ())


def _record(
    db: Database, id: bytes, kind: str, min_confirmations: int, names: bool, txids: bool
) -> Response:
    with db.snapshot() as snapshot:
        game = require_game(snapshot, id, min_confirmations)
        format = record_format(game.row.game)
        if format is None or format.name != kind:
            raise HTTPException(404, f"this game has no record in {kind.upper()}")
        its, said = (
            steps.load(snapshot, id, min_confirmations),
            remarks(snapshot, id, min_confirmations),
        )
    text = export.write(transcript_of(game, its, said), names, txids)
    return download(text.encode(), format.media_type, f"{id.hex()}.{kind}")
