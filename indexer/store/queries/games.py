"""Finding games: one by its id, or a page of those that pass a filter.

Each statement gives a whole answer, with the chain's tip, so it can run with no transaction.
"""

from collections.abc import Collection, Sequence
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
    case,
    func,
    literal,
    or_,
    select,
    true,
    tuple_,
    union_all,
)

from indexer.games.parts import Opening
from indexer.games.record import Move, Remark
from indexer.games.rules import Outcome
from indexer.protocol.envelope import MEMPOOL
from indexer.protocol.messages import Type
from indexer.records.export import Transcript
from indexer.referee.game import Game
from indexer.referee.play import Ending, Result
from indexer.store import history
from indexer.store.opening_tree import EVERYONE, FORGEABLE
from indexer.store.queries import game_moves
from indexer.store.queries.game_filter import (
    GameFilter,
    fixed_conditions,
    in_trail,
    keys,
    mutable_conditions,
    seat_conditions,
    visited,
)
from indexer.store.queries.game_moves import GameMoves
from indexer.store.queries.players import seat_names
from indexer.store.queries.snapshot import (
    HEAD,
    Head,
    Place,
    Rows,
    Search,
    Snapshot,
    Statement,
    number,
    unshadowed,
)
from indexer.store.rows import GameRow, game_row
from indexer.store.tables import CONFIRMED, PENDING

_WIDTH = len(GameRow._fields)
_PLAYERS = ("player", "vs")
_POSITIONS = ("position", "line")
"""The parameters that are lists of positions' keys."""
_NO_REMARKS = [type.value for type in (Type.STT, Type.STC, Type.EVD)]
_OWN_INDEX = {"player", "turn_hash"}

_records, _branches = CONFIRMED.records.c, CONFIRMED.branches.c
_GAMES_OF_PLAYER = Statement.of(
    select(func.sum(_records.games)).where(_records.key_hash == bindparam("of", type_=LargeBinary))
)
_GAMES_THROUGH = Statement.of(
    select(func.sum(_branches.games)).where(
        _branches.position == any_(keys("of")),
        ~_branches.again,
        _branches.scope.in_([literal(EVERYONE), literal(FORGEABLE + EVERYONE)]),
    )
)


class Found(NamedTuple):
    row: GameRow
    names: list[str | None]
    """By seat, the name in each player's profile."""


class _Shape(NamedTuple):
    """All that a page's statement depends on."""

    names: frozenset[str]
    """Of the parameters."""
    oldest_first: bool
    lead: str | None
    """The player or position whose games are walked. With None the planner picks an index."""
    several_keys: bool = False


def whole_game(id: bytes, most_bytes: int) -> Search:
    return Search(_ONE_GAME, {"id": id, "most_bytes": most_bytes, "cutoff": MEMPOOL})


def read_whole_game(rows: Rows) -> tuple[Head, Found | None, GameMoves | None]:
    head, rows = Head.split(rows)
    if not rows:
        return head, None, None
    moves = GameMoves(*rows[0][_WIDTH + 1 :])
    game = _found(rows[0])
    # A game whose conditions are still empty is read like one that is too large.
    return head, game, moves if moves.text else None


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


def transcript_of(game: Found, moves: GameMoves, said: Sequence[Remark] = ()) -> Transcript:
    """Of a game that is past its setup."""
    row, result = game.row, None
    state = row.shown
    if (ending := state["ending"]) and row.ending:
        outcome = Outcome(row.winner, row.draw, ending["score"], ending["outcome"])
        result = Result(outcome, Ending(row.ending))
    return Transcript(
        id=row.id,
        head=bytes.fromhex(state["head"]),
        time=row.time,
        options=moves.conditions,
        result=result,
        moves=[
            Move(txid, seat, data, notation) for txid, seat, data, notation, _, _ in moves.moves
        ],
        remarks=said,
        last_time=row.updated_time,
        opening=Opening(**state["opening"]) if state["opening"] else None,
        ratings=[seat["before"] for seat in state["ratings"]],
        profiles=game.names,
    )


def remarks(snapshot: Snapshot, id: bytes, min_confirmations: int) -> list[Remark]:
    """What the players have said in accepted messages that are no moves."""
    found, plies = [], 0
    for c in (CONFIRMED.messages.c, PENDING.messages.c):
        query = (
            select(c.ply, case((c.ply.is_(None), c.data)))
            .where(c.root == id, c.effective, c.reason.is_(None), c.type.not_in(_NO_REMARKS))
            .where(c.judged_height <= snapshot.cutoff(min_confirmations))
            .order_by(c.judged_height, c.judged_order)
        )
        for ply, data in snapshot.connection.execute(query):
            plies = ply or plies
            if data:
                found.append(Remark(plies, data))
    return found


def _found(row: tuple[Any, ...]) -> Found:
    return Found(GameRow._make(row[:_WIDTH]), row[_WIDTH])


def _search(
    filter: GameFilter, given: dict[str, Any], lead: str | None, after: Place | None, limit: int
) -> Search:
    given = given | {"limit": limit + 1}
    if after:
        given["last_height"], given["last_index"] = after
    several = False
    if lead in _POSITIONS:
        given["key"], several = given[lead][0], len(given[lead]) > 1
    return Search(_page(_Shape(frozenset(given), filter.oldest_first, lead, several)), given)


def _lead(snapshot: Snapshot, given: dict[str, Any]) -> str | None:
    """The player or position with the fewest games, which the planner can't tell as well."""
    if "ids" in given or "turn_hash" in given:
        return None
    leads = [name for name in (*_PLAYERS, *_POSITIONS) if name in given]
    if len(leads) < 2:
        return next(iter(leads), None)

    def games(name: str) -> int:
        statement = _GAMES_OF_PLAYER if name in _PLAYERS else _GAMES_THROUGH
        return snapshot.fetch(statement, {"of": given[name]})[0][0] or 0

    return min(leads, key=games)


def _one_game() -> Statement:
    id = bindparam("id", type_=LargeBinary)
    found = union_all(
        *(select(one.games).where(one.games.c.id == id) for one in (PENDING, CONFIRMED))
    )
    game = select(found.subquery()).limit(1).subquery()
    its = game_moves.of_game(game.c.id, game.c.data_bytes <= number("most_bytes")).lateral()
    joined = HEAD.outerjoin(game, true()).outerjoin(its, true())
    return Statement.of(
        select(HEAD, game, seat_names(game.c.player_hashes), its).select_from(joined)
    )


_ONE_GAME = _one_game()
"""A game as it stands, with its moves unless they exceed `most_bytes`."""


@lru_cache(maxsize=512)
def _page(shape: _Shape) -> Statement:
    layers = [_confirmed(shape)] + ([] if "cutoff" in shape.names else [_pending(shape)])
    found = union_all(*layers).subquery()
    games = _in_order(select(found), found.c, shape, past_cursor=False).subquery()
    query = select(HEAD, games, seat_names(games.c.player_hashes))
    return Statement.of(query.outerjoin_from(HEAD, games, true()).order_by(*_order(games.c, shape)))


def _pending(shape: _Shape) -> Select[Any]:
    games, names = PENDING.games, shape.names
    reached = (in_trail(games.c, name) for name in _POSITIONS if name in names)
    query = select(games).where(
        *mutable_conditions(games.c, names), *reached, *fixed_conditions(games.c, names)
    )
    return _in_order(query, games.c, shape)


def _confirmed(shape: _Shape) -> Select[Any]:
    names = shape.names
    query, games, place = _walk(shape)
    c = games.c
    matches = and_(true(), *mutable_conditions(c, names))
    if "cutoff" in names:
        # A game that has changed since the cutoff may have matched then: only a replay can tell.
        cutoff = number("cutoff")
        query = query.where(place.height <= cutoff, or_(matches, c.updated_height > cutoff))
    else:
        query = query.where(matches, unshadowed(games, PENDING.games))
    reached = (visited(c, name) for name in _POSITIONS if name in names and name != shape.lead)
    query = query.where(*reached, *fixed_conditions(c, names))
    # Median times never fall, so a time bounds the height, and the height is indexed.
    if "since" in names:
        query = query.where(place.height >= _first_height("since"))
    if "until" in names:
        query = query.where(place.height < _first_height("until"))
    return _in_order(query, place, shape)


def _walk(shape: _Shape) -> tuple[Select[Any], Any, Any]:
    """The games of the lead, their table, and the columns whose index has them in order."""
    games, lead = CONFIRMED.games, shape.lead
    if lead is None:
        return select(games), games, games.c
    if lead in _POSITIONS:
        visits = CONFIRMED.visits
        c = visits.c
        same_game = and_(games.c.height == c.height, games.c.tx_index == c.tx_index)
        game = select(games).where(same_game).limit(1).lateral()
        wanted = any_(keys(lead)) if shape.several_keys else bindparam("key", type_=BigInteger)
        return select(game).join_from(visits, game, true()).where(c.position == wanted), game, c
    seats = CONFIRMED.seats
    query = select(games).join_from(seats, games, seats.c.game_id == games.c.id)
    if lead == "player":
        query = query.where(*seat_conditions(seats.c, shape.names))
    return query.where(seats.c.key_hash == bindparam(lead, type_=LargeBinary)), games, seats.c


def _first_height(name: str) -> ColumnElement[int]:
    c = CONFIRMED.blocks.c
    first = select(c.height).where(c.median_time >= bindparam(name, type_=BigInteger))
    first = first.order_by(c.median_time, c.height).limit(1)
    return func.coalesce(first.scalar_subquery(), MEMPOOL)


def _in_order(query: Select[Any], c: Any, shape: _Shape, past_cursor: bool = True) -> Select[Any]:
    if past_cursor and "last_height" in shape.names:
        place, last = (
            tuple_(c.height, c.tx_index),
            tuple_(number("last_height"), number("last_index")),
        )
        query = query.where(place > last if shape.oldest_first else place < last)
    return query.order_by(*_order(c, shape)).limit(number("limit"))


def _order(c: Any, shape: _Shape) -> list[Any]:
    return [one if shape.oldest_first else one.desc() for one in (c.height, c.tx_index)]
