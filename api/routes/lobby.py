"""/v1/lobby"""

from typing import Annotated

from fastapi import APIRouter, Query

from api import params, views
from api.database import Db
from api.params import DEFAULT_LIMIT, Cursor, GameName, Id, Limit, Player, Txid
from api.problems import documented, not_found
from indexer.models import Offer, OfferState, Page
from indexer.store.queries import lobby
from indexer.store.queries.snapshot import Snapshot
from indexer.store.rows import OfferRow

router = APIRouter(prefix="/v1/lobby", tags=["lobby"])


@router.get("")
def list_offers(
    db: Db,
    state: OfferState | None = None,
    game: GameName | None = None,
    player: Annotated[Player | None, Query(description="Who made the offer")] = None,
    game_id: Annotated[Txid | None, Query(description="The game that came of it")] = None,
    limit: Limit = DEFAULT_LIMIT,
    cursor: Cursor = None,
) -> Page[Offer]:
    """Offers, newest first."""
    filter = lobby.OfferFilter(state, game, player, game_id)
    with db.snapshot() as snapshot:
        rows = lobby.list_offers(
            snapshot, filter, params.read_cursor(params.PLACE_CURSOR, cursor), limit + 1
        )
        fit = len(lobby.within_budget(snapshot, rows[:limit]))
        page, next_cursor = params.paginate(
            rows, fit or limit, params.PLACE_CURSOR, lambda row: (row.height, row.tx_index)
        )
        return Page(items=views.offers_of(snapshot, page), next_cursor=next_cursor)


@router.get("/{id}", responses=documented(404))
def get_offer(db: Db, id: Id) -> Offer:
    """An offer with its replies and its game."""
    with db.snapshot() as snapshot:
        return views.offers_of(snapshot, [require_offer(snapshot, id)])[0]


def require_offer(snapshot: Snapshot, id: bytes) -> OfferRow:
    if row := lobby.find_offer(snapshot, id):
        return row
    raise not_found("offer with that id")
