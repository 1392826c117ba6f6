"""The explorer's pages, and the forms that they read."""

import re
from contextlib import suppress
from functools import partial
from http import HTTPStatus
from typing import Annotated

from fastapi import APIRouter, Query, Request
from pydantic import ValidationError
from starlette.exceptions import HTTPException
from starlette.responses import HTMLResponse, RedirectResponse, Response

from api import game_json, params, views
from api.database import Db
from api.explorer import formatting
from api.explorer.formatting import fields_of, query_string
from api.params import (
    DEFAULT_GAME,
    DEFAULT_LIMIT,
    PLACE_CURSOR,
    Cursor,
    GameName,
    GameQuery,
    Id,
    PlayerInPath,
)
from api.problems import describe
from api.routes.lobby import list_offers
from api.routes.players import get_head_to_head, get_leaderboard, search_players
from api.routes.positions import explore
from api.streams import is_large
from indexer.games.registry import rule_sets, rules_for
from indexer.models import Game, GameSummary, Named
from indexer.protocol.addresses import BadName, address, read_player
from indexer.protocol.messages import Type
from indexer.referee.opening_line import DEPTH
from indexer.referee.play import Ending, GameStatus
from indexer.referee.verdict import Status as VerdictStatus
from indexer.store.profiles import words_of
from indexer.store.queries import game_moves, games, lobby, messages, players
from indexer.store.queries.game_filter import GameFilter
from indexer.store.queries.messages import ThreadFilter
from indexer.store.queries.snapshot import Snapshot
from indexer.templating import templates_of
from indexer.text import counted, duration

router = APIRouter(include_in_schema=False)

_PREVIEW, _PAGE = 12, 24
"""The items in one section of a page, and in a list that has a page to itself."""
_CANDIDATES = 200
_SHOWN_MESSAGES = 100
_SHOWN_MOVE_BYTES = 60
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; "
    "img-src 'self'; connect-src 'self'; form-action 'self'; base-uri 'none'; "
    "frame-ancestors 'none'",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-cache",
}

_templates = templates_of("api.explorer")
_templates.globals.update(
    show=formatting, query=query_string, counted=counted, duration=duration, rules_for=rules_for
)


@router.get("/")
def home(request: Request, db: Db) -> Response:
    with db.snapshot() as snapshot:
        live = _summaries(snapshot, GameFilter(status=GameStatus.PLAYING.value), _PREVIEW)[0]
        ended = [
            game
            for status in (GameStatus.FINISHED, GameStatus.CLAIMED, GameStatus.DISPUTED)
            for game in _summaries(snapshot, GameFilter(status=status.value), _PREVIEW)[0]
        ]
        ended.sort(key=lambda game: game.confirmations)
        offers = lobby.list_offers(snapshot, lobby.OfferFilter("open"), None, _PREVIEW)
        offers = lobby.within_budget(snapshot, offers)
        values = {"status": views.status_of(snapshot), "offers": views.offers_of(snapshot, offers)}
    return _render(request, "home.html", 200, live=live, ended=ended[:_PREVIEW], **values)


@router.get("/games")
def game_list(request: Request, db: Db) -> Response:
    given, found, more, mistake = _filled(request), list[GameSummary](), None, None
    with db.snapshot() as snapshot:
        try:
            query = _read_games_form(snapshot, given)
            found, more = _summaries(snapshot, query.filter(), _PAGE, query.cursor)
        except HTTPException as fault:
            mistake = fault.detail
    return _render(
        request,
        "games.html",
        422 if mistake else 200,
        games=found,
        given=given,
        mistake=mistake,
        kinds=list(rule_sets()),
        endings=list(Ending),
        more=_next_page(request, more),
    )


@router.get("/games/{id}")
def game_page(
    request: Request, db: Db, id: Id, ply: Annotated[int | None, Query(ge=0)] = None
) -> Response:
    with db.snapshot() as snapshot:
        found = views.require_game(snapshot, id)
        moves = game_moves.load(snapshot, id, clip=_SHOWN_MOVE_BYTES if is_large(found) else None)
        filter = ThreadFilter(moves=False)
        rows, cut = messages.thread_messages(snapshot, id, filter, None, _SHOWN_MESSAGES)
    game = Game.model_validate_json(game_json.whole(snapshot, found, moves))
    others = [views.message_of(snapshot, row) for row in rows]
    shown = game.plies if ply is None else min(ply, game.plies)
    return _render(request, "game.html", game=game, ply=shown, others=others, cut=cut)


@router.get("/messages/{txid}")
def message_page(request: Request, db: Db, txid: Id) -> Response:
    with db.snapshot() as snapshot:
        row, signer = views.require_message(snapshot, txid), None
        if key := row.signer:
            signer = views.named(snapshot, key, players.names_of(snapshot, [key])[key])
    message, pieces = views.message_of(snapshot, row), fields_of(row.envelope())
    return _render(request, "message.html", message=message, signer=signer, pieces=pieces)


@router.get("/lobby")
def lobby_page(request: Request, db: Db, cursor: Cursor = None) -> Response:
    page = list_offers(db, limit=_PAGE, cursor=cursor)
    more = _next_page(request, page.next_cursor)
    return _render(request, "lobby.html", offers=page.items, more=more)


@router.get("/players/{player}")
def player_page(request: Request, db: Db, player: PlayerInPath) -> Response:
    with db.snapshot() as snapshot:
        found = views.player_of(snapshot, views.require_key(snapshot, player))
        latest = _summaries(snapshot, GameFilter(player, consented=True), _PREVIEW)[0]
    return _render(request, "player.html", player=found, games=latest)


@router.get("/players/{player}/vs/{opponent}")
def head_to_head_page(
    request: Request, db: Db, player: PlayerInPath, opponent: PlayerInPath
) -> Response:
    return _render(request, "versus.html", match=get_head_to_head(db, player, opponent))


@router.get("/leaderboard")
def leaderboard(
    request: Request,
    db: Db,
    game: GameName = DEFAULT_GAME,
    everyone: bool = False,
    cursor: Cursor = None,
) -> Response:
    with db.snapshot() as snapshot:
        names = sorted({*players.rated_games(snapshot), game})
        anyone = bool(players.leaderboard(snapshot, game, True, None, 1))
    established = anyone and not everyone
    page = get_leaderboard(db, game, established or None, DEFAULT_LIMIT, cursor)
    return _render(
        request,
        "leaderboard.html",
        game=game,
        names=names,
        rows=page.items,
        anyone=anyone,
        established=established,
        more=_next_page(request, page.next_cursor),
    )


@router.get("/search")
def search(request: Request, db: Db, q: str = "", cursor: Cursor = None) -> Response:
    text, root = q.strip(), request.scope["root_path"]
    with suppress(BadName):
        read_player(text)
        return RedirectResponse(f"{root}/players/{text}", 303)
    found, named = [], search_players(db, text, _PAGE, cursor)
    if re.fullmatch("[0-9a-fA-F]{1,64}", text) and not cursor:
        with db.snapshot() as snapshot:
            rows = messages.search_messages(snapshot, text, (), None, None, _PAGE).rows
        found = [views.message_of(snapshot, row) for row in rows]
    if len(found) == 1 and not named.items:
        is_game = found[0].type is Type.STT and found[0].status is VerdictStatus.ACCEPTED
        return RedirectResponse(f"{root}/{'games' if is_game else 'messages'}/{found[0].txid}", 303)
    return _render(
        request,
        "search.html",
        200 if found or named.items else 404,
        sought=text,
        messages=found,
        players=named.items,
        more=_next_page(request, named.next_cursor),
    )


@router.get("/openings")
def openings_page(request: Request, db: Db) -> Response:
    given = _filled(request)
    game, seat = given.get("game", DEFAULT_GAME), {"0": 0, "1": 1}.get(given.get("seat", ""))
    shared = {"game": game, "given": given, "starts": _start_tabs()}
    try:
        variation = params.read_variation(game, given.get("position"), given.get("moves"))
        hashed, player = _player(db, given["player"]) if "player" in given else (None, None)
    except HTTPException as fault:
        if fault.status_code == 503:
            raise
        return _render(request, "openings.html", 422, mistake=fault.detail, **shared)
    seat, forgeable = seat if player else None, given.get("forgeable") == "true"
    return _render(
        request,
        "openings.html",
        mistake=None,
        found=explore(db, game, variation, hashed, seat, forgeable),
        forgeable=forgeable,
        line=[label.decode(errors="replace") for label in variation.labels],
        first_turn=variation.positions[0].turn,
        player=player,
        seat=seat,
        depth=DEPTH,
        **shared,
    )


def _player(db: Db, text: str) -> tuple[bytes, Named]:
    with db.snapshot() as snapshot:
        hashed = _find_player(snapshot, "player", text)
        key = views.require_key(snapshot, hashed)
        name = players.names_of(snapshot, [key])[key]
    return hashed, views.named(snapshot, key, name)


def _start_tabs() -> list[tuple[str, str, str | None]]:
    """Each tab's label, its game, and its position unless that is the game's first."""
    tabs = []
    for game, rules in rule_sets().items():
        for at, (options, start) in enumerate(
            zip(rules.usual_starts, params.start_positions(game), strict=False)
        ):
            label = "\u00d7".join(map(str, options.values()))
            tabs.append((f"{game} {label}".strip(), game, start.describe() if at else None))
    return tabs


def error_page(request: Request, status: int, detail: str) -> Response:
    return _render(request, "error.html", status, title=HTTPStatus(status).phrase, detail=detail)


def _render(
    request: Request, template: str, status_code: int = 200, /, **values: object
) -> HTMLResponse:
    values |= {"root": request.scope["root_path"], "link": partial(_link, request)}
    return HTMLResponse(_templates.get_template(template).render(values), status_code, _HEADERS)


def _summaries(
    snapshot: Snapshot, filter: GameFilter, limit: int, cursor: str | None = None
) -> tuple[list[GameSummary], str | None]:
    found, last = games.list_games(snapshot, filter, PLACE_CURSOR.read(cursor), limit)
    return [views.summary_of(snapshot, game) for game in found], PLACE_CURSOR.write(last)


def _filled(request: Request) -> dict[str, str]:
    """A form sends its empty fields too."""
    return {name: value for name, value in request.query_params.items() if value.strip()}


def _link(request: Request, **changes: object) -> str:
    """To this page from its first item, with some parameters changed. None takes one away."""
    return "?" + query_string(**{**_filled(request), "cursor": None, **changes})


def _next_page(request: Request, cursor: str | None) -> str | None:
    return cursor and _link(request, cursor=cursor)


def _find_player(snapshot: Snapshot, field: str, text: str) -> bytes:
    """A key, an address, or a name that only one player has, whole or else in part."""
    with suppress(BadName):
        return read_player(text)
    found = players.search_names(snapshot, text, None, _CANDIDATES)
    found = [one for one in found if words_of(one.name) == words_of(text)] or found
    if len(found) != 1:
        cause = "several players have" if found else "no player has"
        raise HTTPException(422, f"{field}: {cause} that name, so give a key or an address")
    return found[0].key_hash


def _read_games_form(snapshot: Snapshot, given: dict[str, str]) -> GameQuery:
    players = {
        field: address(_find_player(snapshot, field, given[field]), snapshot.network)
        for field in ("player", "vs")
        if field in given
    }
    try:
        return GameQuery.model_validate(given | players)
    except ValidationError as fault:
        raise HTTPException(422, describe(fault.errors())) from None
