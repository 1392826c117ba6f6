"""Keeping the players' seats and counts of results in step with the games.

Each game contributes rows that depend on its state alone. A change takes the old contribution away
and adds the new one, so a reorg needs no code of its own.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from enum import IntEnum
from functools import cache
from typing import Any, NamedTuple

from sqlalchemy import (
    Connection,
    Executable,
    Integer,
    Table,
    cast,
    column,
    func,
    or_,
    select,
    update,
)
from sqlalchemy.dialects.postgresql import insert

from indexer.games.parts import Opening
from indexer.protocol.addresses import key_hash
from indexer.referee.conditions import Auth
from indexer.referee.game import Game
from indexer.referee.referee import Thread
from indexer.store.bulk import arrays, delete_keyed, delete_rows, insert_rows, one_of, unnested
from indexer.store.rows import CONSENTED, conduct_of, searched_keys
from indexer.store.tables import COUNTS, ConfirmedLayer

EARLY_GAMES = 64
"""A player's first games are not counted in `branches`: a reader goes through them instead. Most
keys never play more, so most games are counted once there, and not three times."""


Row = tuple[Any, ...]
ABSENT = -1
"""In place of a SeatResult, for a game that is not counted."""


class SeatResult(IntEnum):
    """How a game went for one seat. The last three are in the order of their counts."""

    UNDECIDED = 0
    WIN = 1
    LOSS = 2
    DRAW = 3

    @classmethod
    def of(cls, seat: int, winner: int | None, draw: bool) -> "SeatResult":
        if winner is None:
            return cls.DRAW if draw else cls.UNDECIDED
        return cls.WIN if winner == seat else cls.LOSS


class Scorecard(NamedTuple):
    """Who played a game, and how it went."""

    game: str
    auth: str
    players: tuple[bytes, ...]
    conduct: bytes
    winner: int | None
    draw: bool
    opening: Opening | None
    """Only once there is a result."""

    def result(self, seat: int) -> SeatResult:
        return SeatResult.of(seat, self.winner, self.draw)

    @property
    def counted_results(self) -> list[SeatResult]:
        seats = enumerate(self.conduct)
        return [
            self.result(seat) if byte & CONSENTED else SeatResult.UNDECIDED for seat, byte in seats
        ]

    @property
    def consenting(self) -> list[tuple[int, bytes]]:
        seats = enumerate(self.players)
        return [(seat, key_hash(key)) for seat, key in seats if self.conduct[seat] & CONSENTED]


class Contribution(NamedTuple):
    """All that the statistics and the opening tree take from a game."""

    place: tuple[int, int]
    keys: bytes
    """Of its positions, packed."""
    moves: tuple[bytes, ...]
    scorecard: Scorecard


Contributions = Mapping[bytes, Contribution]
Changes = Mapping[bytes, tuple[Contribution | None, Contribution | None]]
"""Each game's contribution before and after, where they differ."""


def contributions(threads: Iterable[Thread]) -> dict[bytes, Contribution]:
    """Of those that are games with their conditions complete."""
    return {
        game.id: _contribution(game)
        for game in threads
        if isinstance(game, Game) and game.conditions
    }


def _contribution(game: Game) -> Contribution:
    conditions, play = game.conditions, game.play
    assert conditions and play
    outcome = play.result.outcome if play.result else None
    scorecard = Scorecard(
        conditions.game,
        conditions.auth.value,
        conditions.players,
        conduct_of(game),
        outcome.winner if outcome else None,
        bool(outcome and outcome.draw),
        game.opening_line.opening(type(play.position)) if outcome else None,
    )
    place = game.created.height, game.tx_index
    return Contribution(place, searched_keys(game), tuple(game.opening_line.moves), scorecard)


def changes_between(before: Contributions, after: Contributions) -> Changes:
    """Both must cover the same games. New ones come in the order in which they were seated."""
    pairs = {id: (before.get(id), after.get(id)) for id in {**before, **after}}
    return {id: (old, new) for id, (old, new) in pairs.items() if old != new}


def update_counts(connection: Connection, layer: ConfirmedLayer, changes: Changes) -> None:
    """The seats of games that have gone stay until `delete_seats`: the opening tree reads them."""
    _insert_seats(
        connection, layer, {id: new for id, (old, new) in changes.items() if new and not old}
    )
    _update_seat_results(connection, layer, changes)
    counts: dict[Table, Counter[Row]] = defaultdict(Counter)
    for old, new in changes.values():
        if old and new and old.scorecard == new.scorecard:
            continue
        for table, row, result in _counted_rows(layer, old.scorecard) if old else ():
            counts[table][*row, result, ABSENT] += 1
        for table, row, result in _counted_rows(layer, new.scorecard) if new else ():
            counts[table][*row, ABSENT, result] += 1
    for table, differences in counts.items():
        add_counts(connection, table, differences)


def delete_seats(connection: Connection, layer: ConfirmedLayer, changes: Changes) -> None:
    delete_rows(connection, layer.seats, [id for id, (_, new) in changes.items() if new is None])


def _insert_seats(connection: Connection, layer: ConfirmedLayer, games: Contributions) -> None:
    if not games:
        return
    c = layer.seats.c
    hashes = {key_hash(key) for game in games.values() for key in game.scorecard.players}
    query = select(c.key_hash, func.count()).where(one_of(c.key_hash, hashes), c.early)
    taken = Counter(dict(connection.execute(query.group_by(c.key_hash)).all()))
    rows = []
    for id, game in games.items():
        for seat, key in enumerate(game.scorecard.players):
            taken[hashed := key_hash(key)] += 1
            early = taken[hashed] <= EARLY_GAMES
            result = game.scorecard.counted_results[seat]
            rows.append((id, seat, key, hashed, *game.place, early, result))
    insert_rows(connection, layer.seats, rows)


def _update_seat_results(connection: Connection, layer: ConfirmedLayer, changes: Changes) -> None:
    ids, c = defaultdict(list), layer.seats.c
    for id, (old, new) in changes.items():
        if not (old and new) or old.scorecard == new.scorecard:
            continue
        if old.scorecard.counted_results != new.scorecard.counted_results:
            for seat, result in enumerate(new.scorecard.counted_results):
                ids[seat, int(result)].append(id)
    for (seat, value), its in ids.items():
        connection.execute(
            update(layer.seats).where(one_of(c.game_id, its), c.seat == seat).values(fate=value)
        )


def _counted_rows(layer: ConfirmedLayer, one: Scorecard) -> Iterator[tuple[Table, Row, SeatResult]]:
    # Anyone can make a forgeable game in a player's name, so only `records` has it, and apart.
    consenting, bound = one.consenting, one.auth == Auth.TRANSACTION
    for seat, hashed in consenting:
        result = one.result(seat)
        yield layer.records, (hashed, one.game, one.auth, seat, one.conduct[seat]), result
        if bound and one.opening and result:
            yield layer.repertoires, (hashed, one.game, seat, *one.opening), result
    if bound and len(consenting) == len(one.players) == 2:
        (lower, seat), (higher, _) = sorted((hashed, seat) for seat, hashed in consenting)
        yield layer.pairings, (lower, higher, one.game), one.result(seat)


_CHANGE_COLUMNS: list[Any] = [column(name, Integer) for name in ("was", "now", "times")]


def add_counts(connection: Connection, table: Table, differences: Counter[Row]) -> None:
    """Each difference is a key of the table, and a game's result there before and now, or ABSENT.

    A row that comes to count no game is deleted, so the table depends on the sums alone.
    """
    if differences:
        columns = [*zip(*differences, strict=True), differences.values()]
        given = arrays([*table.primary_key, *_CHANGE_COLUMNS], columns)
        delete_keyed(connection, table, connection.execute(_upsert(table), given).all())


@cache
def _upsert(table: Table) -> Executable:
    """It gives the keys of the rows that are left empty."""
    key = list(table.primary_key)
    c = unnested([*key, *_CHANGE_COLUMNS]).c
    groups = [c[one.name] for one in key]
    counted = [(c.now != ABSENT, c.was != ABSENT)]
    counted += ((c.now == int(result), c.was == int(result)) for result in SeatResult if result)
    sums = [func.sum((cast(now, Integer) - cast(was, Integer)) * c.times) for now, was in counted]
    summed = select(*groups, *sums).group_by(*groups).having(or_(*(one != 0 for one in sums)))
    statement = insert(table).from_select(table.c.keys(), summed)
    added = {name: table.c[name] + statement.excluded[name] for name in COUNTS}
    upsert = statement.on_conflict_do_update(index_elements=key, set_=added)
    written = upsert.returning(*key, table.c.games).cte()
    return select(*(written.c[one.name] for one in key)).where(written.c.games <= 0)
