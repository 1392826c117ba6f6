"""Finding games."""

from collections.abc import Collection
from typing import Any, NamedTuple

from sqlalchemy import LargeBinary, any_, bindparam, func, select

from indexer.protocol.envelope import MEMPOOL
from indexer.referee.game import Game
from indexer.store import history
from indexer.store.queries import game_pages
from indexer.store.queries.game_filter import GameFilter, keys
from indexer.store.queries.game_pages import POSITIONS, Shape
from indexer.store.queries.snapshot import Head, Place, Rows, Search, Snapshot, Statement
from indexer.store.queries.steps import Steps
from indexer.store.rows import GameRow, game_row
from indexer.store.tables import CONFIRMED
from indexer.store.tree import EVERYONE

_WIDTH = len(GameRow._fields)
_PLAYERS = ("player", "vs")
_OWN_INDEX = {"player", "turn_hash"}

_records, _branches = CONFIRMED.records.c, CONFIRMED.branches.c
_GAMES_OF_PLAYER = Statement.of(
    select(func.sum(_records.games)).where(_records.key_hash == bindparam("of", type_=LargeBinary))
)
_GAMES_THROUGH = Statement.of(
    select(func.sum(_branches.games)).where(
        _branches.position == any_(keys("of")), ~_branches.again, _branches.scope == EVERYONE
    )
)


class Found(NamedTuple):
    row: GameRow
    names: list[str | None]
    """By seat, the name in each player's profile."""


def whole_game(id: bytes, most_bytes: int) -> Search:
    return Search(game_pages.ONE_GAME, {"id": id, "most_bytes": most_bytes, "cutoff": MEMPOOL})


def read_whole_game(rows: Rows) -> tuple[Head, Found | None, Steps | None]:
    head, rows = Head.split(rows)
    if not rows:
        return head, None, None
    steps = Steps(*rows[0][_WIDTH + 1 :])
    game = _found(rows[0])
    # A game whose conditions are still empty takes the way of a heavy one.
    return head, game, steps if steps.text else None


def plain_page(filter: GameFilter, after: Place | None, limit: int) -> Search | None:
    """The search, if one index serves it well whatever its values, and it needs no replay."""
    given = filter.parameters()
    others = given.keys() - _OWN_INDEX
    if filter.min_confirmations or not others <= {"game", "status"}:
        return None
    if len(others) == len(given) == 2:
        return None
    lead = "player" if "player" in given and "turn_hash" not in given else None
    return _search(filter, given, lead, after, limit)


def read_page(rows: Rows, limit: int) -> tuple[Head, list[Found], Place | None]:
    """The games, and where the next page starts."""
    head, rows = Head.split(rows)
    games = [_found(row) for row in rows[:limit]]
    last = games[-1].row if len(rows) > limit else None
    return head, games, (last.height, last.tx_index) if last else None


def list_games(
    snapshot: Snapshot, filter: GameFilter, after: Place | None, limit: int
) -> tuple[list[Found], Place | None]:
    given, cutoff = filter.parameters(), snapshot.cutoff(filter.min_confirmations)
    if cutoff != MEMPOOL:
        given["cutoff"] = cutoff
    search = _search(filter, given, _lead(snapshot, given), after, limit)
    _, games, last = read_page(snapshot.fetch(search.statement, search.given, replan=True), limit)
    changed = [game.row.id for game in games if game.row.updated_height > cutoff]
    if not changed:
        return games, last
    snapshot.require_same_rules()
    earlier = history.threads(snapshot.connection, CONFIRMED, changed, up_to=cutoff)
    kept = []
    for row, names in games:
        if isinstance(game := earlier.get(row.id), Game):
            row = game_row(game, row.shown["ratings"] if game.rated else ())
            if not filter.passes(row):
                continue
        kept.append(Found(row, names))
    return kept, last


def find_games(
    snapshot: Snapshot, ids: Collection[bytes], min_confirmations: int = 0
) -> dict[bytes, Found]:
    if not ids:
        return {}
    filter = GameFilter(ids=list(ids), min_confirmations=min_confirmations)
    return {game.row.id: game for game in list_games(snapshot, filter, None, len(ids))[0]}


def _found(row: tuple[Any, ...]) -> Found:
    return Found(GameRow._make(row[:_WIDTH]), row[_WIDTH])


def _search(
    filter: GameFilter, given: dict[str, Any], lead: str | None, after: Place | None, limit: int
) -> Search:
    given = given | {"limit": limit + 1}
    if after:
        given["last_height"], given["last_index"] = after
    several = False
    if lead in POSITIONS:
        given["key"], several = given[lead][0], len(given[lead]) > 1
    return Search(
        game_pages.page(Shape(frozenset(given), filter.oldest_first, lead, several)), given
    )


def _lead(snapshot: Snapshot, given: dict[str, Any]) -> str | None:
    """The player or position with the fewest games, which the planner can't tell as well."""
    if "ids" in given or "turn_hash" in given:
        return None
    leads = [name for name in (*_PLAYERS, *POSITIONS) if name in given]
    if len(leads) < 2:
        return next(iter(leads), None)

    def games(name: str) -> int:
        statement = _GAMES_OF_PLAYER if name in _PLAYERS else _GAMES_THROUGH
        return snapshot.fetch(statement, {"of": given[name]})[0][0] or 0

    return min(leads, key=games)
