"""Keeping seats, visits and counts in step with the games.

Each game contributes rows that depend on its state alone. A change takes the old contribution away
and adds the new one, so a reorg needs no code of its own.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from functools import lru_cache
from itertools import chain, repeat
from typing import Any, NamedTuple

from sqlalchemy import Connection, Table, func, select, update

from indexer.games.parts import Opening
from indexer.protocol.addresses import key_hash
from indexer.referee.game import Game
from indexer.referee.referee import Thread
from indexer.referee.trail import unpack_keys
from indexer.store import tallies
from indexer.store.bulk import copying, delete_rows, insert_rows, one_of
from indexer.store.rows import CONSENTED, conduct_of, searched_keys
from indexer.store.tables import ConfirmedLayer
from indexer.store.tallies import ABSENT, Fate, Row

EARLY_GAMES = 64
"""A player's first games are not counted in `branches`: a reader goes through them instead. Most
keys never play more, so most games are counted once there, and not three times."""
EVERYONE = b""

Line = set[tuple[int, tuple[bytes, ...]]]
"""Each position of a game with the moves played from it: mostly one, and at the end none."""

_NO_MOVE = (b"",)


class Results(NamedTuple):
    game: str
    auth: str
    players: tuple[bytes, ...]
    conduct: bytes
    winner: int | None
    draw: bool
    opening: Opening | None
    """Only once there is a result."""

    def fate(self, seat: int) -> Fate:
        return Fate.of(seat, self.winner, self.draw)

    @property
    def counted_fates(self) -> list[Fate]:
        seats = enumerate(self.conduct)
        return [self.fate(seat) if byte & CONSENTED else Fate.UNDECIDED for seat, byte in seats]

    @property
    def consenting(self) -> list[tuple[int, bytes]]:
        seats = enumerate(self.players)
        return [(seat, key_hash(key)) for seat, key in seats if self.conduct[seat] & CONSENTED]


class Footprint(NamedTuple):
    """All that the statistics take from a game."""

    place: tuple[int, int]
    keys: bytes
    """Of its positions, packed."""
    moves: tuple[bytes, ...]
    results: Results


Footprints = Mapping[bytes, Footprint]


def footprints(threads: Iterable[Thread]) -> dict[bytes, Footprint]:
    """Of those that are games with their conditions complete."""
    return {
        game.id: _footprint(game) for game in threads if isinstance(game, Game) and game.conditions
    }


def account(
    connection: Connection, layer: ConfirmedLayer, before: Footprints, after: Footprints
) -> None:
    """Both must cover the same games. New ones come in the order in which they were seated."""
    _seat(connection, layer, {id: new for id, new in after.items() if id not in before})
    changed = [id for id in {**before, **after} if before.get(id) != after.get(id)]
    if not changed:
        return
    _update_fates(
        connection,
        layer,
        [
            (id, before[id].results, after[id].results)
            for id in changed
            if id in before and id in after
        ],
    )
    regulars = _regulars(connection, layer, changed)
    left: list[Row] = []
    reached: list[Row] = []
    counts: dict[Table, Counter[Row]] = defaultdict(Counter)
    # A new game replaces no row, so Postgres can index its visits while the rest is counted.
    with copying(connection, layer.visits) as write:
        for id in changed:
            old, new = before.get(id), after.get(id)
            was, now = (_line(one) if one else set() for one in (old, new))
            if old:
                left += [(key, *old.place) for key, _ in was - now]
            if new:
                _visit(reached.append if old else write, new, now - was)
            fates = (_scopes(one.results, regulars[id]) if one else {} for one in (old, new))
            _count_branches(counts[layer.branches], was, now, *fates)
            _count_results(counts, layer, old, new)
    tallies.delete_keyed(connection, layer.visits, left)
    insert_rows(connection, layer.visits, reached)
    for table, differences in counts.items():
        tallies.add(connection, table, differences)
    delete_rows(connection, layer.seats, before.keys() - after.keys())


def _visit(add: Callable[[Row], None], game: Footprint, line: Line) -> None:
    height, index = game.place
    for key, moves in line:
        add((key, height, index, _pack(moves)))


def _count_results(
    counts: Mapping[Table, Counter[Row]],
    layer: ConfirmedLayer,
    old: Footprint | None,
    new: Footprint | None,
) -> None:
    if old and new and old.results == new.results:
        return
    for table, row, fate in _results(layer, old.results) if old else ():
        counts[table][*row, fate, ABSENT] += 1
    for table, row, fate in _results(layer, new.results) if new else ():
        counts[table][*row, ABSENT, fate] += 1


def _footprint(game: Game) -> Footprint:
    conditions, play = game.conditions, game.play
    assert conditions and play
    outcome = play.result.outcome if play.result else None
    results = Results(
        conditions.game,
        conditions.auth.value,
        conditions.players,
        conduct_of(game),
        outcome.winner if outcome else None,
        bool(outcome and outcome.draw),
        game.trail.opening(type(play.position)) if outcome else None,
    )
    place = game.created.height, game.tx_index
    return Footprint(place, searched_keys(game), game.trail.moves, results)


def _seat(connection: Connection, layer: ConfirmedLayer, games: Footprints) -> None:
    if not games:
        return
    c = layer.seats.c
    hashes = {key_hash(key) for game in games.values() for key in game.results.players}
    query = select(c.key_hash, func.count()).where(one_of(c.key_hash, hashes), c.early)
    taken = Counter(dict(connection.execute(query.group_by(c.key_hash)).all()))
    rows = []
    for id, game in games.items():
        for seat, key in enumerate(game.results.players):
            taken[hashed := key_hash(key)] += 1
            early, fate = taken[hashed] <= EARLY_GAMES, game.results.counted_fates[seat]
            rows.append((id, seat, key, hashed, *game.place, early, fate))
    insert_rows(connection, layer.seats, rows)


def _update_fates(
    connection: Connection, layer: ConfirmedLayer, games: list[tuple[bytes, Results, Results]]
) -> None:
    ids, c = defaultdict(list), layer.seats.c
    for id, old, new in games:
        if old != new and old.counted_fates != new.counted_fates:
            for seat, fate in enumerate(new.counted_fates):
                ids[seat, int(fate)].append(id)
    for (seat, value), its in ids.items():
        connection.execute(
            update(layer.seats).where(one_of(c.game_id, its), c.seat == seat).values(fate=value)
        )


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


def _results(layer: ConfirmedLayer, one: Results) -> Iterator[tuple[Table, Row, Fate]]:
    consenting = one.consenting
    for seat, hashed in consenting:
        fate = one.fate(seat)
        yield layer.records, (hashed, one.game, one.auth, seat, one.conduct[seat]), fate
        if one.opening and fate:
            yield layer.repertoires, (hashed, one.game, seat, *one.opening), fate
    if len(consenting) == len(one.players) == 2:
        (lower, seat), (higher, _) = sorted((hashed, seat) for seat, hashed in consenting)
        yield layer.pairings, (lower, higher, one.game), one.fate(seat)


def _line(one: Footprint) -> Line:
    keys = unpack_keys(one.keys)
    line = dict(zip(keys, chain(zip(one.moves), repeat(())), strict=False))
    if len(line) < len(keys):
        line = dict.fromkeys(keys, ())
        for key, move in dict.fromkeys(zip(keys, one.moves, strict=False)):
            line[key] += (move,)
    return set(line.items())


@lru_cache(maxsize=8192)
def _pack(moves: tuple[bytes, ...]) -> bytes:
    return b"".join(bytes([len(move)]) + move for move in moves)


def unpack_moves(packed: bytes) -> Iterator[bytes]:
    """From `visits.moves`."""
    while packed:
        yield packed[1 : 1 + packed[0]]
        packed = packed[1 + packed[0] :]


def _scopes(one: Results, regulars: Collection[int]) -> dict[bytes, Fate]:
    if len(one.players) != 2:
        return {}
    own = (entry for entry in one.consenting if entry[0] in regulars)
    return {EVERYONE: one.fate(0)} | {
        hashed + bytes([seat]): one.fate(seat) for seat, hashed in own
    }


def _count_branches(
    counts: Counter[Row], was: Line, now: Line, old: dict[bytes, Fate], new: dict[bytes, Fate]
) -> None:
    """`old` and `new` are the game's fate in each scope that counts it."""
    scopes = old.keys() | new.keys()
    for part, before, after in ((was - now, old, {}), (was & now, old, new), (now - was, {}, new)):
        changes = [(one, before.get(one, ABSENT), after.get(one, ABSENT)) for one in scopes]
        if part and (changes := [one for one in changes if one[1] != one[2]]):
            keys, again, played = _columns(part)
            for scope, had, has in changes:
                counts.update(zip(keys, again, repeat(scope), played, repeat(had), repeat(has)))


def _columns(line: Line) -> Iterator[tuple[Any, ...]]:
    """Each position, whether the game had been there before, and the move from it."""
    rows = [(key, at > 0, move) for key, its in line for at, move in enumerate(its or _NO_MOVE)]
    return zip(*rows, strict=True)
