"""/v1/lobby"""

from typing import Annotated

from fastapi import APIRouter, Query

from api import views
from api.database import Db
from api.params import DEFAULT_LIMIT, PLACE_CURSOR, Cursor, GameName, Id, Limit, Player, Txid
from api.problems import documented
from indexer.models import Offer, OfferState, Page
from indexer.store.queries import lobby

router = APIRouter(prefix="/v1/lobby", tags=["lobby"])


@router.get("")
def list_offers(
    db: Db,
    state: OfferState | None = None,
    game: GameName | None = None,
    player: Annotated[Player | None, Query(description="Who made the offer")] = None,
    game_id: Annotated[Txid | None, Query(description="The game that came of it")] = None,
    bound: Annotated[
        bool | None, Query(description="Whether the offer is one that nobody can have copied")
    ] = None,
    limit: Limit = DEFAULT_LIMIT,
    cursor: Cursor = None,
) -> Page[Offer]:
    """Offers, newest first."""
    filter = lobby.OfferFilter(state, game, player, game_id, bound)
    with db.snapshot() as snapshot:
        rows = lobby.list_offers(snapshot, filter, PLACE_CURSOR.read(cursor), limit + 1)
        fit = len(lobby.within_budget(snapshot, rows[:limit]))
        page, next_cursor = PLACE_CURSOR.paginate(
            rows, fit or limit, lambda row: (row.height, row.tx_index)
        )
        return Page(items=views.offers_of(snapshot, page), next_cursor=next_cursor)


@router.get("/{id}", responses=documented(404))
def get_offer(db: Db, id: Id) -> Offer:
    """An offer with its replies and its game."""
    with db.snapshot() as snapshot:
        return views.offers_of(snapshot, [views.require_offer(snapshot, id)])[0]
