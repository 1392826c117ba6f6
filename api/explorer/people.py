"""The explorer's pages of players, and its search."""

import re
from contextlib import suppress

from fastapi import APIRouter, Request
from starlette.responses import RedirectResponse, Response

from api.database import Db
from api.explorer import forms
from api.explorer.pages import FEW, PAGE, cards
from api.explorer.render import render
from api.game_query import DEFAULT_GAME
from api.params import DEFAULT_LIMIT, Cursor, GameName
from api.routes.players import Who, get_head_to_head, get_leaderboard, require_key, search_players
from api.schemas.messages import Message
from api.schemas.players import player_of
from indexer.protocol.addresses import BadName, read_player
from indexer.protocol.messages import Type
from indexer.referee.verdict import Status
from indexer.store.queries import messages, players
from indexer.store.queries.game_filter import GameFilter

router = APIRouter(include_in_schema=False)


@router.get("/players/{player}")
def player_page(request: Request, db: Db, player: Who) -> Response:
    with db.snapshot() as snapshot:
        found = player_of(snapshot, require_key(snapshot, player))
        latest = cards(snapshot, GameFilter(player, consented=True), FEW)[0]
    return render(request, "player.html", player=found, games=latest)


@router.get("/players/{player}/vs/{opponent}")
def head_to_head_page(request: Request, db: Db, player: Who, opponent: Who) -> Response:
    return render(request, "versus.html", match=get_head_to_head(db, player, opponent))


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
    return render(
        request,
        "leaderboard.html",
        game=game,
        names=names,
        rows=page.items,
        anyone=anyone,
        established=established,
        more=forms.next_page(request, page.next_cursor),
    )


@router.get("/search")
def search(request: Request, db: Db, q: str = "", cursor: Cursor = None) -> Response:
    text, root = q.strip(), request.scope["root_path"]
    with suppress(BadName):
        read_player(text)
        return RedirectResponse(f"{root}/players/{text}", 303)
    found, named = [], search_players(db, text, PAGE, cursor)
    if re.fullmatch("[0-9a-fA-F]{1,64}", text) and not cursor:
        with db.snapshot() as snapshot:
            rows = messages.search_messages(snapshot, text, (), None, None, PAGE).rows
        found = [Message.of(snapshot, row) for row in rows]
    if len(found) == 1 and not named.items:
        is_game = found[0].type is Type.STT and found[0].status is Status.ACCEPTED
        return RedirectResponse(f"{root}/{'games' if is_game else 'messages'}/{found[0].txid}", 303)
    return render(
        request,
        "search.html",
        200 if found or named.items else 404,
        sought=text,
        messages=found,
        players=named.items,
        more=forms.next_page(request, named.next_cursor),
    )
