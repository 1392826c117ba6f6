"""The explorer's pages of games, offers and messages."""

from http import HTTPStatus
from typing import Annotated

from fastapi import APIRouter, Query, Request
from starlette.exceptions import HTTPException
from starlette.responses import Response

from api import cursors, game_json
from api.database import Db
from api.explorer import forms
from api.explorer.fields import dissect
from api.explorer.render import render
from api.game_streams import is_heavy, require_game
from api.params import Cursor, Id
from api.routes.lobby import list_offers
from api.routes.messages import require_message
from api.schemas.common import Named
from api.schemas.games import Game, GameSummary, summary_of
from api.schemas.lobby import offers_of
from api.schemas.messages import Message
from api.schemas.status import Status
from indexer.games.registry import rule_sets
from indexer.referee.play import Ending, GameStatus
from indexer.store.queries import games, lobby, messages, profiles, steps
from indexer.store.queries.game_filter import GameFilter
from indexer.store.queries.messages import ThreadFilter
from indexer.store.queries.snapshot import Snapshot

router = APIRouter(include_in_schema=False)

FEW, PAGE = 12, 24

_SHOWN_MESSAGES = 100
_SHOWN_MOVE_BYTES = 60


def error_page(request: Request, status: int, detail: str) -> Response:
    return render(request, "error.html", status, title=HTTPStatus(status).phrase, detail=detail)


@router.get("/")
def home(request: Request, db: Db) -> Response:
    with db.snapshot() as snapshot:
        live = cards(snapshot, GameFilter(status=GameStatus.PLAYING.value), FEW)[0]
        ended = [
            game
            for status in (GameStatus.FINISHED, GameStatus.CLAIMED, GameStatus.DISPUTED)
            for game in cards(snapshot, GameFilter(status=status.value), FEW)[0]
        ]
        ended.sort(key=lambda game: game.confirmations)
        offers = lobby.list_offers(snapshot, lobby.OfferFilter("open"), None, FEW)
        offers = lobby.within_budget(snapshot, offers)
        values = {"status": Status.of(snapshot), "offers": offers_of(snapshot, offers)}
    return render(request, "home.html", 200, live=live, ended=ended[:FEW], **values)


@router.get("/games")
def game_list(request: Request, db: Db) -> Response:
    given, found, more, mistake = forms.filled(request), list[GameSummary](), None, None
    with db.snapshot() as snapshot:
        try:
            query = forms.read_games_form(snapshot, given)
            found, more = cards(snapshot, query.filter(), PAGE, query.cursor)
        except HTTPException as fault:
            mistake = fault.detail
    return render(
        request,
        "games.html",
        422 if mistake else 200,
        games=found,
        given=given,
        mistake=mistake,
        kinds=list(rule_sets()),
        endings=list(Ending),
        more=forms.next_page(request, more),
    )


@router.get("/games/{id}")
def game_page(
    request: Request, db: Db, id: Id, ply: Annotated[int | None, Query(ge=0)] = None
) -> Response:
    with db.snapshot() as snapshot:
        found = require_game(snapshot, id)
        its = steps.load(snapshot, id, clip=_SHOWN_MOVE_BYTES if is_heavy(found) else None)
        filter = ThreadFilter(moves=False)
        rows, cut = messages.thread_messages(snapshot, id, filter, None, _SHOWN_MESSAGES)
    game = Game.model_validate_json(game_json.whole(snapshot, found, its))
    others = [Message.of(snapshot, row) for row in rows]
    shown = game.plies if ply is None else min(ply, game.plies)
    return render(request, "game.html", game=game, ply=shown, others=others, cut=cut)


@router.get("/messages/{txid}")
def message_page(request: Request, db: Db, txid: Id) -> Response:
    with db.snapshot() as snapshot:
        row, signer = require_message(snapshot, txid), None
        if key := row.signer:
            signer = Named.of(key, snapshot.network, name=profiles.names_of(snapshot, [key])[key])
    message, pieces = Message.of(snapshot, row), dissect(row.envelope())
    return render(request, "message.html", message=message, signer=signer, pieces=pieces)


@router.get("/lobby")
def lobby_page(request: Request, db: Db, cursor: Cursor = None) -> Response:
    page = list_offers(db, limit=PAGE, cursor=cursor)
    more = forms.next_page(request, page.next_cursor)
    return render(request, "lobby.html", offers=page.items, more=more)


def cards(
    snapshot: Snapshot, filter: GameFilter, limit: int, cursor: str | None = None
) -> tuple[list[GameSummary], str | None]:
    found, last = games.list_games(snapshot, filter, cursors.read(cursors.PLACE, cursor), limit)
    return [summary_of(snapshot, game) for game in found], cursors.write(cursors.PLACE, last)
