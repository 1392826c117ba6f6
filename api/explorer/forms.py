"""What the explorer's forms send, and links that keep it."""

from contextlib import suppress
from urllib.parse import urlencode

from fastapi import Request
from pydantic import ValidationError
from starlette.exceptions import HTTPException

from api.game_query import GameQuery
from api.problems import describe
from indexer.protocol.addresses import BadName, address, read_player
from indexer.store.names import words_of
from indexer.store.queries import profiles
from indexer.store.queries.snapshot import Snapshot

_CANDIDATES = 200


def filled(request: Request) -> dict[str, str]:
    """A form sends its empty fields too."""
    return {name: value for name, value in request.query_params.items() if value.strip()}


def link(request: Request, **changes: object) -> str:
    """To this page from its first item, with some parameters changed. None takes one away."""
    return "?" + query(**{**filled(request), "cursor": None, **changes})


def query(**given: object) -> str:
    return urlencode({n: v for n, v in given.items() if v not in (None, "")}, safe=",")


def next_page(request: Request, cursor: str | None) -> str | None:
    return cursor and link(request, cursor=cursor)


def read_who(snapshot: Snapshot, field: str, text: str) -> bytes:
    """A key, an address, or a name that only one player has, whole or else in part."""
    with suppress(BadName):
        return read_player(text)
    found = profiles.search_names(snapshot, text, None, _CANDIDATES)
    found = [one for one in found if words_of(one.name) == words_of(text)] or found
    if len(found) != 1:
        cause = "several players have" if found else "no player has"
        raise HTTPException(422, f"{field}: {cause} that name, so give a key or an address")
    return found[0].key_hash


def read_games_form(snapshot: Snapshot, given: dict[str, str]) -> GameQuery:
    players = {
        field: address(read_who(snapshot, field, given[field]), snapshot.network)
        for field in ("player", "vs")
        if field in given
    }
    try:
        return GameQuery.model_validate(given | players)
    except ValidationError as fault:
        raise HTTPException(422, describe(fault.errors())) from None
