"""/v1/games: the busiest routes, and the only ones with paths of their own for speed."""

from collections.abc import Callable, Coroutine
from functools import lru_cache, partial
from typing import Annotated, Any, get_args, get_type_hints
from urllib.parse import parse_qsl

from anyio.to_thread import run_sync
from fastapi import APIRouter, Query, Request
from fastapi.routing import APIRoute
from pydantic import BaseModel, TypeAdapter, ValidationError
from starlette.responses import Response

from api import game_json, streams, views
from api.database import Database
from api.params import DEFAULT_GAME, DEFAULT_LIMIT, PLACE_CURSOR, GameQuery, Id, MinConfirmations
from api.problems import documented, not_found, returns
from api.streams import NDJSON, ExportResponse
from indexer.games import pgn
from indexer.models import Game, GameSummary, Page
from indexer.store.queries import game_moves, games
from indexer.store.queries.messages import PAGE_BYTES

_JSON = "application/json"
_EXPORTS = (NDJSON, pgn.MEDIA_TYPE)
_VARY = {"Vary": "Accept"}


class QueryModelRoute(APIRoute):
    """Validates the query as one model, where FastAPI would visit each parameter, given or not.
    That saves a quarter of the CPU time for a page of games.

    The endpoint is an async function of `request`, its path's parameters and a model called
    `query`, and returns a Response. A request with a mistake is left to FastAPI.
    """

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        usual = super().get_route_handler()
        hints = get_type_hints(self.endpoint, include_extras=True)
        model = get_args(hints["query"])[0]
        known = frozenset(model.model_fields)
        readers = {name: TypeAdapter(hints[name]).validate_python for name in self.param_convertors}

        async def handle(request: Request) -> Response:
            pairs = parse_qsl(
                request.scope["query_string"].decode("latin-1"), keep_blank_values=True
            )
            given = dict(pairs)
            if len(given) < len(pairs) or not known.issuperset(given):
                return await usual(request)
            try:
                query = model.model_validate(given)
                path = {name: read(request.path_params[name]) for name, read in readers.items()}
            except ValidationError:
                return await usual(request)
            response: Response = await self.endpoint(request, query=query, **path)
            return response

        return handle


router = APIRouter(prefix="/v1/games", tags=["games"], route_class=QueryModelRoute)


class Depth(BaseModel):
    min_confirmations: MinConfirmations = 0


@router.get("/{id}", response_model=Game, responses=documented(404))
async def get_game(request: Request, id: Id, query: Annotated[Depth, Query()]) -> Response:
    """A game with its conditions and moves."""
    db: Database = request.app.state.database
    if not query.min_confirmations:
        head, game, moves = await db.fetch(games.whole_game(id, PAGE_BYTES), games.read_whole_game)
        if game is None:
            raise not_found("game with that id")
        if moves:
            return Response(game_json.whole(head, game, moves), media_type=_JSON)
    return await run_sync(_from_a_snapshot, db, id, query.min_confirmations)


@router.get("", response_model=Page[GameSummary], responses=returns(*_EXPORTS))
async def list_games(request: Request, query: Annotated[GameQuery, Query()]) -> Response:
    """Games, newest first. With another type in `Accept`, a stream of all matches in full."""
    db: Database = request.app.state.database
    media_type = _preferred(request.headers.get("accept", _JSON))
    if media_type != _JSON:
        return await run_sync(_stream, db, query, media_type)
    after, limit = PLACE_CURSOR.read(query.cursor), query.limit or DEFAULT_LIMIT
    if not query.needs_rules and (search := games.plain_page(query.filter(), after, limit)):
        head, found, last = await db.fetch(search, partial(games.read_page, limit=limit))
        body = game_json.page(head, found, PLACE_CURSOR.write(last))
    else:
        body = await run_sync(_search, db, query)
    return Response(body, 200, _VARY, _JSON)


def _from_a_snapshot(db: Database, id: bytes, min_confirmations: int) -> Response:
    with db.snapshot() as snapshot:
        game = views.require_game(snapshot, id, min_confirmations)
        if not streams.is_large(game):
            moves = game_moves.load(snapshot, id, min_confirmations)
            return Response(game_json.whole(snapshot, game, moves), media_type=_JSON)
    return ExportResponse(streams.large_game(db, id, min_confirmations), _JSON)


def _search(db: Database, query: GameQuery) -> bytes:
    filter, after = query.filter(), PLACE_CURSOR.read(query.cursor)
    with db.snapshot() as snapshot:
        found, last = games.list_games(snapshot, filter, after, query.limit or DEFAULT_LIMIT)
    return game_json.page(snapshot, found, PLACE_CURSOR.write(last))


def _stream(db: Database, query: GameQuery, media_type: str) -> Response:
    write: streams.Writer = streams.json_line
    if media_type != NDJSON:
        write = partial(streams.pgn_record, names=query.names, txids=query.txids)
    filter = query.filter(None if media_type == NDJSON else DEFAULT_GAME)
    after = PLACE_CURSOR.read(query.cursor)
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
