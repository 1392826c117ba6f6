"""/v1/players and /v1/leaderboard"""

from typing import Annotated

from fastapi import APIRouter, Query
from starlette.exceptions import HTTPException

from api import views
from api.database import Db
from api.params import (
    COUNT_CURSOR,
    DEFAULT_GAME,
    DEFAULT_LIMIT,
    NAME_CURSOR,
    RANK_CURSOR,
    Cursor,
    GameName,
    Limit,
    PlayerInPath,
)
from api.problems import documented
from indexer.models import (
    HeadToHead,
    Listed,
    Page,
    Player,
    Rating,
    RatingChange,
    Score,
    Standing,
)
from indexer.store.queries import games, players
from indexer.store.queries.game_filter import GameFilter

router = APIRouter(prefix="/v1", tags=["players"])


_LATEST_GAMES = 10


@router.get("/players")
def search_players(
    db: Db,
    name: Annotated[
        str,
        Query(max_length=200, description="The start of any word, whatever the case or accents"),
    ] = "",
    limit: Limit = DEFAULT_LIMIT,
    cursor: Cursor = None,
) -> Page[Listed]:
    """The players whose profiles give a name, in the order of the word that matches."""
    with db.snapshot() as snapshot:
        rows = players.search_names(snapshot, name, NAME_CURSOR.read(cursor), limit + 1)
        page, next_cursor = NAME_CURSOR.paginate(rows, limit, lambda row: row[:2])
        counts = players.game_counts(snapshot, [row.key_hash for row in page])
        ratings: dict[bytes, dict[str, Rating]] = {row.key: {} for row in page}
        for one in players.standings(snapshot, ratings):
            ratings[one.key][one.game] = Rating(**views.rating_fields(one, snapshot.time))
    items = [
        Listed(
            **views.named_fields(snapshot, key, called),
            games=counts.get(hashed, 0),
            ratings=ratings[key],
        )
        for _, hashed, key, called in page
    ]
    return Page(items=items, next_cursor=next_cursor)


@router.get("/players/{player}", responses=documented(404))
def get_player(db: Db, player: PlayerInPath) -> Player:
    """A player's record, flags and ratings."""
    with db.snapshot() as snapshot:
        return views.player_of(snapshot, views.require_key(snapshot, player))


@router.get("/players/{player}/ratings", responses=documented(404))
def list_ratings(
    db: Db,
    player: PlayerInPath,
    game: GameName = DEFAULT_GAME,
    limit: Limit = DEFAULT_LIMIT,
    cursor: Cursor = None,
) -> Page[RatingChange]:
    """The player's rating after each rated game, newest first."""
    [before] = COUNT_CURSOR.read(cursor) or [None]
    with db.snapshot() as snapshot:
        key = views.require_key(snapshot, player)
        rows = players.rating_history(snapshot, key, game, before, limit + 1)
    page, next_cursor = COUNT_CURSOR.paginate(rows, limit, lambda row: [row.games])
    return Page(items=[views.rating_change_of(row) for row in page], next_cursor=next_cursor)


@router.get("/players/{player}/vs/{opponent}", responses=documented(404))
def get_head_to_head(db: Db, player: PlayerInPath, opponent: PlayerInPath) -> HeadToHead:
    """How one player has done against another."""
    if player == opponent:
        raise HTTPException(422, "opponent: that is the same player")
    with db.snapshot() as snapshot:
        keys = [views.require_key(snapshot, hashed) for hashed in (player, opponent)]
        names, by_game = (
            players.names_of(snapshot, keys),
            players.pairing(snapshot, player, opponent),
        )
        filter = GameFilter(player, opponent, paired=True, min_confirmations=1)
        latest = games.list_games(snapshot, filter, None, _LATEST_GAMES)[0] if by_game else []
    first, second = (views.named(snapshot, key, names[key]) for key in keys)
    return HeadToHead(
        **views.score_fields(by_game.values()),
        player=first,
        opponent=second,
        by_game={game: Score(**views.score_fields([counts])) for game, counts in by_game.items()},
        latest=[views.summary_of(snapshot, game) for game in latest],
    )


@router.get("/leaderboard")
def get_leaderboard(
    db: Db,
    game: GameName = DEFAULT_GAME,
    established: Annotated[
        bool | None, Query(description="Whether the rating is not provisional")
    ] = None,
    limit: Limit = DEFAULT_LIMIT,
    cursor: Cursor = None,
) -> Page[Standing]:
    """A game's players by Glicko-2 rating."""
    last = RANK_CURSOR.read(cursor)
    below, ranked = (last[:2], last[2]) if last else (None, 0)
    with db.snapshot() as snapshot:
        rows = players.leaderboard(snapshot, game, established, below, limit + 1)
        names = players.names_of(snapshot, [row.key for row in rows])
    page, next_cursor = RANK_CURSOR.paginate(
        rows, limit, lambda row: (row.rating, row.key, (ranked + limit) % 2**32)
    )
    items = [
        Standing(
            **views.rating_fields(row, snapshot.time),
            **views.named_fields(snapshot, row.key, names[row.key]),
            rank=rank,
        )
        for rank, row in enumerate(page, ranked + 1)
    ]
    return Page(items=items, next_cursor=next_cursor)
