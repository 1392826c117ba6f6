"""/v1/positions"""

from typing import Annotated

from fastapi import APIRouter, Query
from starlette.exceptions import HTTPException
from starlette.responses import Response

from api import params, views
from api.database import Database, Db
from api.params import DEFAULT_GAME, Forgeable, GameName, Player
from api.problems import returns
from api.routes.exports import SVG, board_response
from indexer.models import Explored
from indexer.store.queries import positions

router = APIRouter(prefix="/v1/positions", tags=["positions"])

Described = Annotated[
    str | None, Query(description="A FEN, or a game's `position`. By default the usual start.")
]
Moves = Annotated[str | None, Query(description="Played from there, with commas, such as `e4,c5`")]
OwnSeat = Annotated[int | None, Query(ge=0, le=1, description="Of `player`. 0 moves first.")]


@router.get("")
def get_position(
    db: Db,
    game: GameName = DEFAULT_GAME,
    position: Described = None,
    moves: Moves = None,
    player: Player | None = None,
    seat: OwnSeat = None,
    forgeable: Forgeable = False,
) -> Explored:
    """What confirmed games played from a position in their first 30 plies, and how they ended."""
    variation = params.read_variation(game, position, moves)
    return explore(db, game, variation, player, seat, forgeable)


@router.get("/board.svg", response_class=Response, responses=returns(SVG))
def get_position_board(
    game: GameName = DEFAULT_GAME,
    position: Described = None,
    moves: Moves = None,
    turned: Annotated[bool, Query(description="As the second seat sees it")] = False,
) -> Response:
    """The position as a picture."""
    variation = params.read_variation(game, position, moves)
    last = variation.moves[-1].decode(errors="replace") if variation.moves else ""
    return board_response(game, variation.positions[-1].describe(), last, turned)


def explore(
    db: Database,
    game: str,
    variation: params.Variation,
    player: bytes | None,
    seat: int | None,
    forgeable: bool,
) -> Explored:
    if seat is not None and not player:
        raise HTTPException(422, "seat: it is that of a player, so give player too")
    with db.snapshot() as snapshot:
        found = positions.branches(
            snapshot, params.key_of(variation.positions[-1]), player, forgeable
        )
    return views.explored_of(
        game, variation, [one for one in found if seat in (None, one.seat)], bool(player)
    )
