"""/v1/games"""

from functools import lru_cache, partial
from typing import Annotated

from anyio.to_thread import run_sync
from fastapi import APIRouter, Query, Request
from pydantic import BaseModel
from starlette.responses import Response

from api import game_json, params, streams
from api.database import Database
from api.lean import LeanRoute
from api.params import DEFAULT_GAME, DEFAULT_LIMIT, GameQuery, Id, MinConfirmations
from api.problems import documented, gives, not_found
from api.streams import NDJSON, ExportResponse, require_game
from indexer.games import pgn
from indexer.models import Game, GameSummary, Page
from indexer.store.queries import game_moves, games
from indexer.store.queries.messages import PAGE_BYTES

router = APIRouter(prefix="/v1/games", tags=["games"], route_class=LeanRoute)

_JSON = "application/json"
_EXPORTS = (NDJSON, pgn.MEDIA_TYPE)
_VARY = {"Vary": "Accept"}


class Depth(BaseModel):
    min_confirmations: MinConfirmations = 0


@router.get("/{id}", response_model=Game, responses=documented(404))
async def get_game(request: Request, id: Id, query: Annotated[Depth, Query()]) -> Response:
    """A game with its conditions and moves."""
    db: Database = request.app.state.database
    if not query.min_confirmations:
        head, game, its = await db.ask(games.whole_game(id, PAGE_BYTES), games.read_whole_game)
        if game is None:
            raise not_found("game with that id")
        if its:
            return Response(game_json.whole(head, game, its), media_type=_JSON)
    return await run_sync(_from_a_snapshot, db, id, query.min_confirmations)


@router.get("", response_model=Page[GameSummary], responses=gives(*_EXPORTS))
async def list_games(request: Request, query: Annotated[GameQuery, Query()]) -> Response:
    """Games, newest first. With another type in `Accept`, a stream of all matches in full."""
    db: Database = request.app.state.database
    media_type = _preferred(request.headers.get("accept", _JSON))
    if media_type != _JSON:
        return await run_sync(_stream, db, query, media_type)
    after, limit = (
        params.read_cursor(params.PLACE_CURSOR, query.cursor),
        query.limit or DEFAULT_LIMIT,
    )
    if not query.asks_the_rules and (search := games.plain_page(query.filter(), after, limit)):
        head, found, last = await db.ask(search, partial(games.read_page, limit=limit))
        body = game_json.page(head, found, params.write_cursor(params.PLACE_CURSOR, last))
    else:
        body = await run_sync(_search, db, query)
    return Response(body, 200, _VARY, _JSON)


def _from_a_snapshot(db: Database, id: bytes, min_confirmations: int) -> Response:
    with db.snapshot() as snapshot:
        game = require_game(snapshot, id, min_confirmations)
        if not streams.is_heavy(game):
            its = game_moves.load(snapshot, id, min_confirmations)
            return Response(game_json.whole(snapshot, game, its), media_type=_JSON)
    return ExportResponse(streams.heavy_game(db, id, min_confirmations), _JSON)


def _search(db: Database, query: GameQuery) -> bytes:
    filter, after = query.filter(), params.read_cursor(params.PLACE_CURSOR, query.cursor)
    with db.snapshot() as snapshot:
        found, last = games.list_games(snapshot, filter, after, query.limit or DEFAULT_LIMIT)
    return game_json.page(snapshot, found, params.write_cursor(params.PLACE_CURSOR, last))


def _stream(db: Database, query: GameQuery, media_type: str) -> Response:
    write: streams.Writer = streams.json_line
    if media_type != NDJSON:
        write = partial(streams.pgn_record, names=query.names, txids=query.txids)
    filter = query.filter(None if media_type == NDJSON else DEFAULT_GAME)
    after = params.read_cursor(params.PLACE_CURSOR, query.cursor)
    export = ExportResponse(streams.export(db, filter, after, query.limit, write), media_type)
    export.headers.update(_VARY)
    return export


@lru_cache(maxsize=64)
def _preferred(accept: str) -> str:
    """The offered type that the header rates highest, or JSON."""
    weights = {}
    for part in accept.lower().replace(" ", "").split(","):
        name, _, weight = part.partition(";q=")
        try:
            weights[name.split(";")[0]] = float(weight or 1)
        except ValueError:
            continue
    return max([_JSON, *_EXPORTS], key=lambda name: weights.get(name, 0))
