"""The page on which one clicks through the tree of openings."""

from fastapi import APIRouter, Request
from starlette.exceptions import HTTPException
from starlette.responses import Response

from api import lines
from api.database import Db
from api.explorer import forms
from api.explorer.render import render
from api.game_query import DEFAULT_GAME
from api.routes.players import require_key
from api.routes.positions import explore
from api.schemas.common import Named
from indexer.games.registry import rule_sets
from indexer.referee.trail import DEPTH
from indexer.store.queries import profiles

router = APIRouter(include_in_schema=False)


@router.get("/openings")
def openings_page(request: Request, db: Db) -> Response:
    given = forms.filled(request)
    game, seat = given.get("game", DEFAULT_GAME), {"0": 0, "1": 1}.get(given.get("seat", ""))
    shared = {"game": game, "given": given, "starts": _starts()}
    try:
        walk = lines.read_walk(game, given.get("position"), given.get("moves"))
        hashed, player = _player(db, given["player"]) if "player" in given else (None, None)
    except HTTPException as fault:
        if fault.status_code == 503:
            raise
        return render(request, "openings.html", 422, mistake=fault.detail, **shared)
    seat = seat if player else None
    return render(
        request,
        "openings.html",
        mistake=None,
        found=explore(db, game, walk, hashed, seat),
        line=[label.decode(errors="replace") for label in walk.labels],
        first_turn=walk.positions[0].turn,
        player=player,
        seat=seat,
        depth=DEPTH,
        **shared,
    )


def _player(db: Db, text: str) -> tuple[bytes, Named]:
    with db.snapshot() as snapshot:
        hashed = forms.read_who(snapshot, "player", text)
        key = require_key(snapshot, hashed)
        name = profiles.names_of(snapshot, [key])[key]
    return hashed, Named.of(key, snapshot.network, name=name)


def _starts() -> list[tuple[str, str, str | None]]:
    """Each tab's label, its game, and its position unless that is the game's first."""
    tabs = []
    for game, rules in rule_sets().items():
        for at, (options, start) in enumerate(
            zip(rules.usual_starts, lines.starts(game), strict=False)
        ):
            label = "\u00d7".join(map(str, options.values()))
            tabs.append((f"{game} {label}".strip(), game, start.describe() if at else None))
    return tabs
