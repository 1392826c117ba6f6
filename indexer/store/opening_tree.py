"""Keeping the opening tree in step with the games.

`visits` says which games have been through each position, and what they played there. `branches`
counts the moves from a position, if and only if it has POPULAR visits. For any other, a reader goes
through the visits: most positions are reached by one game, and counting them all would slow a sync
by about a third.
"""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable
from functools import lru_cache
from itertools import chain, product, repeat
from typing import Any, NamedTuple

from sqlalchemy import (
    ColumnElement,
    Connection,
    FromClause,
    Select,
    Table,
    delete,
    func,
    literal,
    select,
    true,
)

from indexer.protocol.addresses import KEY_HASH_SIZE, key_hash
from indexer.referee.conditions import Auth
from indexer.referee.opening_line import KEY, unpack_keys
from indexer.store.bulk import arrays, copying, delete_keyed, insert_rows, one_of, unnested
from indexer.store.rows import CONSENTED
from indexer.store.statistics import ABSENT, Changes, Contribution, Row, SeatResult, add_counts
from indexer.store.tables import ConfirmedLayer

POPULAR = 32
EVERYONE = b""
FORGEABLE = b"\1"
"""Put before each scope of a forgeable game, so that it never counts with a bound one."""
_OTHERS = b"\0"
"""The scope of games that have not two seats. Nobody reads it: its rows mark a position as
counted where no other game has been."""
_RISEN_AT_ONCE = 500

Scopes = tuple[tuple[bytes, SeatResult], ...]
"""A game's result in each scope that counts it. A scope is EVERYONE, or a player in a seat."""


_Visits = dict[int, bytes]
"""Positions of a game, each with its `visits.moves`: mostly one move, and at the end none."""


class _Difference(NamedTuple):
    """A game's line before a change and after it, less the positions that are alike in both."""

    place: tuple[int, int]
    was: _Visits
    now: _Visits


class _Counts:
    """Changes to `branches`. Games that change alike are added up before they are made rows."""

    def __init__(self) -> None:
        self._visits: dict[tuple[Scopes, Scopes], Counter[tuple[int, bytes]]] = defaultdict(Counter)

    def add(self, line: _Visits, keys: Collection[int], old: Scopes, new: Scopes) -> None:
        if keys and old != new:
            self._visits[old, new].update(zip(keys, map(line.__getitem__, keys), strict=True))

    def rows(self) -> Counter[Row]:
        rows = Counter[Row]()
        for (old, new), its in self._visits.items():
            had, has = dict(old), dict(new)
            results = [(one, had.get(one, ABSENT), has.get(one, ABSENT)) for one in had | has]
            for (key, moves), times in its.items():
                for (again, move), (scope, was, now) in product(unpack_moves(moves), results):
                    rows[key, again, scope, move, was, now] += times
        return rows


def update_tree(connection: Connection, layer: ConfirmedLayer, changes: Changes) -> None:
    """The games' rows must be up to date, and `seats` must hold both the old games and the new."""
    differences = _update_visits(connection, layer, changes)
    # A game with another result counts otherwise in all its positions.
    rescored = {
        id: unpack_keys(new.keys)
        for id, (old, new) in changes.items()
        if old and new and old.scorecard != new.scorecard
    }
    counted = _follow_popularity(connection, layer, differences.values(), rescored.values())
    touched = {
        id: keys
        for id, (_, was, now) in differences.items()
        if (keys := counted.intersection(chain(was, now, rescored.get(id, ()))))
    }
    counts, seats = _Counts(), _counted_seats(connection, layer, touched)
    for id, keys in touched.items():
        _, was, now = differences[id]
        old, new = (_scopes_of(one, seats[id]) for one in changes[id])
        counts.add(was, keys & was.keys(), old, ())
        counts.add(now, keys & now.keys(), (), new)
        if alike := keys.difference(was, now):
            counts.add(_visits_of(changes[id][1]), alike, old, new)
    add_counts(connection, layer.branches, counts.rows())


def _follow_popularity(
    connection: Connection,
    layer: ConfirmedLayer,
    differences: Collection[_Difference],
    others: Iterable[Iterable[int]],
) -> set[int]:
    """Count the positions that have become popular, and forget those that no longer are. Returns
    those of the differences' and the others that were counted and still are."""
    entered = {key for _, was, now in differences for key in now if key not in was}
    left = {key for _, was, now in differences for key in was if key not in now}
    popular = _with_rows(connection, layer.visits, entered | left, POPULAR)
    asked = popular.union(*(one.was for one in differences), *others)
    counted = _with_rows(connection, layer.branches, asked, 1)
    if fallen := (left & counted) - popular:
        connection.execute(delete(layer.branches).where(one_of(layer.branches.c.position, fallen)))
    risen = sorted(popular - counted)
    for at in range(0, len(risen), _RISEN_AT_ONCE):
        _count_from_visits(connection, layer, risen[at : at + _RISEN_AT_ONCE])
    return counted - fallen


def with_games(
    layer: ConfirmedLayer, places: FromClause, *columns: ColumnElement[Any]
) -> Select[*tuple[Any, ...]]:
    """The columns, then the id, key hashes, conduct, result and auth of the game at each place."""
    c, games = places.c, layer.games.c
    game = select(
        games.id, games.player_hashes, games.conduct, games.winner, games.draw, games.auth
    )
    # With the limit, the planner can't read all the games instead.
    found = game.where(games.height == c.height, games.tx_index == c.tx_index).limit(1).lateral()
    return select(*columns, found).join_from(places, found, true())


def scopes_of(
    hashes: bytes, conduct: bytes, winner: int | None, draw: bool, auth: str, seats: Collection[int]
) -> Scopes:
    """Those of the `seats` have scopes of their own, if their players have consented."""
    if len(conduct) != 2:
        return ((_OTHERS, SeatResult.UNDECIDED),)
    kind = FORGEABLE if auth == Auth.SIGNATURE else b""
    scopes = [(kind + EVERYONE, SeatResult.of(0, winner, draw))]
    for seat in seats:
        if conduct[seat] & CONSENTED:
            hashed = hashes[seat * KEY_HASH_SIZE : (seat + 1) * KEY_HASH_SIZE]
            scopes.append((kind + hashed + bytes([seat]), SeatResult.of(seat, winner, draw)))
    return tuple(scopes)


def _scopes_of(game: Contribution | None, seats: Collection[int]) -> Scopes:
    if game is None:
        return ()
    one = game.scorecard
    hashes = b"".join(map(key_hash, one.players))
    return scopes_of(hashes, one.conduct, one.winner, one.draw, one.auth, seats)


def _counted_seats(
    connection: Connection, layer: ConfirmedLayer, ids: Collection[bytes]
) -> dict[bytes, set[int]]:
    """For each game, the seats whose players were past their early games."""
    c, found = layer.seats.c, defaultdict(set)
    if ids:
        query = select(c.game_id, c.seat).where(one_of(c.game_id, ids), ~c.early)
        for id, seat in connection.execute(query):
            found[id].add(seat)
    return found


def _with_rows(connection: Connection, table: Table, keys: set[int], least: int) -> set[int]:
    """The positions that have so many rows in the table, of which no more are read."""
    if not keys:
        return set()
    c = table.c
    asked = unnested([c.position]).c.position
    # A planner that expects no more rows than are wanted will fetch and sort all that there are.
    # It expects many of a range, and takes an offset that it can't see for a tenth of them.
    rows = select(c.position).where(c.position.between(asked, asked)).order_by(*table.primary_key)
    skipped = select(literal(least - 1)).scalar_subquery()
    query = select(asked).where(rows.offset(skipped).limit(1).exists())
    return set(connection.scalars(query, arrays([c.position], [keys])))


def _count_from_visits(connection: Connection, layer: ConfirmedLayer, keys: list[int]) -> None:
    c, counts = layer.visits.c, _Counts()
    lines = select(c.height, c.tx_index, func.array_agg(c.position), func.array_agg(c.moves))
    by_game = lines.where(one_of(c.position, keys)).group_by(c.height, c.tx_index).subquery()
    rows = connection.execute(with_games(layer, by_game, *by_game.c[2:])).all()
    seats = _counted_seats(connection, layer, [row.id for row in rows])
    for positions, moves, id, hashes, conduct, winner, draw, auth in rows:
        scopes = scopes_of(hashes, conduct, winner, draw, auth, seats[id])
        counts.add(dict(zip(positions, moves, strict=True)), positions, (), scopes)
    add_counts(connection, layer.branches, counts.rows())


def _update_visits(
    connection: Connection, layer: ConfirmedLayer, changes: Changes
) -> dict[bytes, _Difference]:
    differences = {}
    gone: list[Row] = []
    replacements: list[Row] = []
    # Rows that replace none go out at once, so that Postgres indexes them meanwhile.
    with copying(connection, layer.visits) as write:
        for id, pair in changes.items():
            (height, index), was, now = differences[id] = _difference(*pair)
            gone += [(key, height, index) for key in was]
            for key, moves in now.items():
                (replacements.append if key in was else write)((key, height, index, moves))
    delete_keyed(connection, layer.visits, gone)
    insert_rows(connection, layer.visits, replacements)
    return differences


def _difference(old: Contribution | None, new: Contribution | None) -> _Difference:
    if not (old and new):
        game = old or new
        assert game
        return _Difference(game.place, _visits_of(old), _visits_of(new))
    # One line mostly goes on from the other, and then only their ends need comparing.
    plies = min(len(old.moves), len(new.moves))
    start = old.keys[: plies * KEY.size]
    was, now = _visits_of(old, plies), _visits_of(new, plies)
    shared = new.keys.startswith(start) and old.moves[:plies] == new.moves[:plies]
    if not (shared and {*was, *now}.isdisjoint(unpack_keys(start))):
        was, now = _visits_of(old), _visits_of(new)
    for key in was.keys() & now.keys():
        if was[key] == now[key]:
            del was[key], now[key]
    return _Difference(new.place, was, now)


def _visits_of(game: Contribution | None, from_ply: int = 0) -> _Visits:
    if game is None:
        return {}
    keys, moves = unpack_keys(game.keys[from_ply * KEY.size :]), game.moves[from_ply:]
    line = dict(zip(keys, chain(moves, repeat(b"")), strict=False))
    if len(line) < len(keys):
        line = dict.fromkeys(keys, b"")
        for key, move in dict.fromkeys(zip(keys, moves, strict=False)):
            line[key] += move
    return line


@lru_cache(maxsize=8192)
def unpack_moves(moves: bytes) -> tuple[tuple[bool, bytes], ...]:
    """For each move in `visits.moves`: whether the game had been there before, and the move.
    Where none has followed, the move is empty."""
    found: list[tuple[bool, bytes]] = []
    while moves:
        found.append((bool(found), moves[1 : 1 + moves[0]]))
        moves = moves[1 + moves[0] :]
    return tuple(found) or ((False, b""),)
