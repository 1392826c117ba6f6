"""The statements that find games. Each gives a whole answer, so it can run with no transaction."""

from functools import lru_cache
from typing import Any, NamedTuple

from sqlalchemy import (
    BigInteger,
    ColumnElement,
    LargeBinary,
    Select,
    and_,
    any_,
    bindparam,
    func,
    or_,
    select,
    true,
    tuple_,
    union_all,
)

from indexer.protocol.envelope import MEMPOOL
from indexer.store.queries import steps
from indexer.store.queries.game_filter import (
    changeable,
    in_trail,
    keys,
    lasting,
    number,
    of_seat,
    visited,
)
from indexer.store.queries.profiles import seat_names
from indexer.store.queries.snapshot import HEAD, Statement, unshadowed
from indexer.store.tables import CONFIRMED, PENDING

POSITIONS = ("position", "line")
"""The parameters that are lists of positions' keys."""


class Shape(NamedTuple):
    """All that a page's statement depends on."""

    names: frozenset[str]
    """Of the parameters."""
    oldest_first: bool
    lead: str | None
    """The player or position whose games are walked. With None the planner picks an index."""
    several_keys: bool = False


def _one_game() -> Statement:
    id = bindparam("id", type_=LargeBinary)
    found = union_all(
        *(select(one.games).where(one.games.c.id == id) for one in (PENDING, CONFIRMED))
    )
    game = select(found.subquery()).limit(1).subquery()
    its = steps.of_game(game.c.id, game.c.data_bytes <= number("most_bytes")).lateral()
    joined = HEAD.outerjoin(game, true()).outerjoin(its, true())
    return Statement.of(
        select(HEAD, game, seat_names(game.c.player_hashes), its).select_from(joined)
    )


ONE_GAME = _one_game()
"""A game as it stands, with its steps unless they exceed `most_bytes`."""


@lru_cache(maxsize=512)
def page(shape: Shape) -> Statement:
    layers = [_confirmed(shape)] + ([] if "cutoff" in shape.names else [_pending(shape)])
    found = union_all(*layers).subquery()
    games = _in_order(select(found), found.c, shape, past_cursor=False).subquery()
    query = select(HEAD, games, seat_names(games.c.player_hashes))
    return Statement.of(query.outerjoin_from(HEAD, games, true()).order_by(*_order(games.c, shape)))


def _pending(shape: Shape) -> Select[Any]:
    games, names = PENDING.games, shape.names
    reached = (in_trail(games.c, name) for name in POSITIONS if name in names)
    query = select(games).where(*changeable(games.c, names), *reached, *lasting(games.c, names))
    return _in_order(query, games.c, shape)


def _confirmed(shape: Shape) -> Select[Any]:
    names = shape.names
    query, games, place = _walk(shape)
    c = games.c
    matches = and_(true(), *changeable(c, names))
    if "cutoff" in names:
        # A game that has changed since the cutoff may have matched then: only a replay can tell.
        cutoff = number("cutoff")
        query = query.where(place.height <= cutoff, or_(matches, c.updated_height > cutoff))
    else:
        query = query.where(matches, unshadowed(games, PENDING.games))
    reached = (visited(c, name) for name in POSITIONS if name in names and name != shape.lead)
    query = query.where(*reached, *lasting(c, names))
    # Median times never fall, so a time bounds the height, and the height is indexed.
    if "since" in names:
        query = query.where(place.height >= _first_height("since"))
    if "until" in names:
        query = query.where(place.height < _first_height("until"))
    return _in_order(query, place, shape)


def _walk(shape: Shape) -> tuple[Select[Any], Any, Any]:
    """The games of the lead, their table, and the columns whose index has them in order."""
    games, lead = CONFIRMED.games, shape.lead
    if lead is None:
        return select(games), games, games.c
    if lead in POSITIONS:
        visits = CONFIRMED.visits
        c = visits.c
        same_game = and_(games.c.height == c.height, games.c.tx_index == c.tx_index)
        game = select(games).where(same_game).limit(1).lateral()
        wanted = any_(keys(lead)) if shape.several_keys else bindparam("key", type_=BigInteger)
        return select(game).join_from(visits, game, true()).where(c.position == wanted), game, c
    seats = CONFIRMED.seats
    query = select(games).join_from(seats, games, seats.c.game_id == games.c.id)
    if lead == "player":
        query = query.where(*of_seat(seats.c, shape.names))
    return query.where(seats.c.key_hash == bindparam(lead, type_=LargeBinary)), games, seats.c


def _first_height(name: str) -> ColumnElement[int]:
    c = CONFIRMED.blocks.c
    first = select(c.height).where(c.median_time >= bindparam(name, type_=BigInteger))
    first = first.order_by(c.median_time, c.height).limit(1)
    return func.coalesce(first.scalar_subquery(), MEMPOOL)


def _in_order(query: Select[Any], c: Any, shape: Shape, past_cursor: bool = True) -> Select[Any]:
    if past_cursor and "last_height" in shape.names:
        place, last = (
            tuple_(c.height, c.tx_index),
            tuple_(number("last_height"), number("last_index")),
        )
        query = query.where(place > last if shape.oldest_first else place < last)
    return query.order_by(*_order(c, shape)).limit(number("limit"))


def _order(c: Any, shape: Shape) -> list[Any]:
    return [one if shape.oldest_first else one.desc() for one in (c.height, c.tx_index)]
