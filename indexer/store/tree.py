"""The opening tree: counts of the moves played from each popular position.

Most positions are reached by one game, and counting them all would slow a sync by about a
third. So `branches` holds a position exactly if it has POPULAR visits, and a reader goes through
the visits of any other.
"""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable
from itertools import chain, product
from typing import Any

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
from indexer.referee.opening_line import unpack_keys
from indexer.store import tallies, visits
from indexer.store.bulk import one_of
from indexer.store.footprints import Changes, Footprint
from indexer.store.rows import CONSENTED
from indexer.store.tables import ConfirmedLayer
from indexer.store.tallies import ABSENT, Fate, Row

POPULAR = 32
EVERYONE = b""
_OTHERS = b"\0"
"""The scope of games that have not two seats. Nobody reads it: its rows mark a position as
counted where no other game has been."""
_RISEN_AT_ONCE = 500

Scopes = tuple[tuple[bytes, Fate], ...]
"""A game's fate in each scope that counts it."""


class _Counts:
    """Changes to `branches`. Games that change alike are added up before they are made rows."""

    def __init__(self) -> None:
        self._visits: dict[tuple[Scopes, Scopes], Counter[tuple[int, bytes]]] = defaultdict(Counter)

    def add(self, line: visits.Line, keys: Collection[int], old: Scopes, new: Scopes) -> None:
        if keys and old != new:
            self._visits[old, new].update(zip(keys, map(line.__getitem__, keys), strict=True))

    def rows(self) -> Counter[Row]:
        rows = Counter[Row]()
        for (old, new), its in self._visits.items():
            had, has = dict(old), dict(new)
            fates = [(one, had.get(one, ABSENT), has.get(one, ABSENT)) for one in had | has]
            for (key, moves), times in its.items():
                for (again, move), (scope, was, now) in product(visits.tries(moves), fates):
                    rows[key, again, scope, move, was, now] += times
        return rows


def account(connection: Connection, layer: ConfirmedLayer, changes: Changes) -> None:
    """The games' rows must be up to date, and `seats` must hold both the old games and the new."""
    differences = visits.account(connection, layer, changes)
    # A game with another result counts otherwise in all its positions.
    regraded = {
        id: unpack_keys(new.keys)
        for id, (old, new) in changes.items()
        if old and new and old.results != new.results
    }
    kept = _follow_popularity(connection, layer, differences.values(), regraded.values())
    touched = {
        id: keys
        for id, (_, was, now) in differences.items()
        if (keys := kept.intersection(chain(was, now, regraded.get(id, ()))))
    }
    counts, regulars = _Counts(), _regulars(connection, layer, touched)
    for id, keys in touched.items():
        _, was, now = differences[id]
        old, new = (_scopes_of(one, regulars[id]) for one in changes[id])
        counts.add(was, keys & was.keys(), old, ())
        counts.add(now, keys & now.keys(), (), new)
        if alike := keys.difference(was, now):
            counts.add(visits.line_of(changes[id][1]), alike, old, new)
    tallies.add(connection, layer.branches, counts.rows())


def _follow_popularity(
    connection: Connection,
    layer: ConfirmedLayer,
    differences: Collection[visits.Difference],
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
        _count_afresh(connection, layer, risen[at : at + _RISEN_AT_ONCE])
    return counted - fallen


def with_games(
    layer: ConfirmedLayer, places: FromClause, *columns: ColumnElement[Any]
) -> Select[*tuple[Any, ...]]:
    """The columns, then the id, key hashes, conduct and result of the game at each place."""
    c, games = places.c, layer.games.c
    game = select(games.id, games.player_hashes, games.conduct, games.winner, games.draw)
    # With the limit, the planner can't read all the games instead.
    found = game.where(games.height == c.height, games.tx_index == c.tx_index).limit(1).lateral()
    return select(*columns, found).join_from(places, found, true())


def scopes_of(
    hashes: bytes, conduct: bytes, winner: int | None, draw: bool, seats: Collection[int]
) -> Scopes:
    """Those of the `seats` have scopes of their own, if their players have consented."""
    if len(conduct) != 2:
        return ((_OTHERS, Fate.UNDECIDED),)
    scopes = [(EVERYONE, Fate.of(0, winner, draw))]
    for seat in seats:
        if conduct[seat] & CONSENTED:
            hashed = hashes[seat * KEY_HASH_SIZE : (seat + 1) * KEY_HASH_SIZE]
            scopes.append((hashed + bytes([seat]), Fate.of(seat, winner, draw)))
    return tuple(scopes)


def _scopes_of(game: Footprint | None, regulars: Collection[int]) -> Scopes:
    if game is None:
        return ()
    one = game.results
    hashes = b"".join(map(key_hash, one.players))
    return scopes_of(hashes, one.conduct, one.winner, one.draw, regulars)


def _regulars(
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
    asked = tallies.unnested([c.position]).c.position
    # A planner that expects no more rows than are wanted will fetch and sort all that there are.
    # It expects many of a range, and takes an offset that it can't see for a tenth of them.
    rows = select(c.position).where(c.position.between(asked, asked)).order_by(*table.primary_key)
    skipped = select(literal(least - 1)).scalar_subquery()
    query = select(asked).where(rows.offset(skipped).limit(1).exists())
    return set(connection.scalars(query, tallies.arrays([c.position], [keys])))


def _count_afresh(connection: Connection, layer: ConfirmedLayer, keys: list[int]) -> None:
    c, counts = layer.visits.c, _Counts()
    lines = select(c.height, c.tx_index, func.array_agg(c.position), func.array_agg(c.moves))
    by_game = lines.where(one_of(c.position, keys)).group_by(c.height, c.tx_index).subquery()
    rows = connection.execute(with_games(layer, by_game, *by_game.c[2:])).all()
    regulars = _regulars(connection, layer, [row.id for row in rows])
    for positions, moves, id, hashes, conduct, winner, draw in rows:
        scopes = scopes_of(hashes, conduct, winner, draw, regulars[id])
        counts.add(dict(zip(positions, moves, strict=True)), positions, (), scopes)
    tallies.add(connection, layer.branches, counts.rows())
