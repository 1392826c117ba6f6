"""Keeping seats, visits and counts in step with the games.

Each game contributes rows that depend on its state alone. A change takes the old contribution away
and adds the new one, so a reorg needs no code of its own.
"""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

from sqlalchemy import Connection, Table, func, select

from indexer.games.parts import Opening
from indexer.protocol.addresses import key_hash
from indexer.referee.game import Game
from indexer.referee.referee import Thread
from indexer.referee.trail import DEPTH, Trail, unpack_keys
from indexer.store import tallies
from indexer.store.bulk import delete_rows, insert_rows, one_of
from indexer.store.rows import CONSENTED, conduct_of, searched_keys
from indexer.store.tables import ConfirmedLayer
from indexer.store.tallies import Differences, Fate

EARLY_GAMES = 64
"""A player's first games are not counted in `branches`: a reader goes through them instead. Most
keys never play more, so most games are counted once there, and not three times."""
EVERYONE = b""


class Footprint(NamedTuple):
    """All that the statistics take from a game."""

    place: tuple[int, int]
    game: str
    auth: str
    players: tuple[bytes, ...]
    conduct: bytes
    winner: int | None
    draw: bool
    positions: bytes
    trail: Trail
    opening: Opening | None
    """Only once there is a result."""

    def fate(self, seat: int) -> Fate:
        return Fate.of(seat, self.winner, self.draw)

    @property
    def consenting(self) -> list[tuple[int, bytes]]:
        seats = enumerate(self.players)
        return [(seat, key_hash(key)) for seat, key in seats if self.conduct[seat] & CONSENTED]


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
    regulars = _regulars(connection, layer, changed)
    visits: Differences = Counter()
    counts: dict[Table, Differences] = defaultdict(Counter)
    for id in changed:
        old, new = before.get(id), after.get(id)
        _compare_lines(old, new, regulars[id], visits, counts[layer.branches])
        for one, sign in ((old, -1), (new, 1)):
            for table, entry in _results(layer, one) if one else ():
                counts[table][entry] += sign
    tallies.delete_keyed(connection, layer.visits, [row[:3] for row in -visits])
    insert_rows(connection, layer.visits, +visits)
    for table, differences in counts.items():
        tallies.add(connection, table, differences)
    delete_rows(connection, layer.seats, before.keys() - after.keys())


def _footprint(game: Game) -> Footprint:
    conditions, play = game.conditions, game.play
    assert conditions and play
    outcome = play.result.outcome if play.result else None
    return Footprint(
        (game.created.height, game.tx_index),
        conditions.game,
        conditions.auth.value,
        conditions.players,
        conduct_of(game),
        outcome.winner if outcome else None,
        bool(outcome and outcome.draw),
        searched_keys(game),
        game.trail,
        game.trail.opening(type(play.position)) if outcome else None,
    )


def _seat(connection: Connection, layer: ConfirmedLayer, games: Footprints) -> None:
    if not games:
        return
    c = layer.seats.c
    hashes = {key_hash(key) for game in games.values() for key in game.players}
    query = select(c.key_hash, func.count()).where(one_of(c.key_hash, hashes), c.early)
    taken = Counter(dict(connection.execute(query.group_by(c.key_hash)).all()))
    rows = []
    for id, game in games.items():
        for seat, key in enumerate(game.players):
            taken[hashed := key_hash(key)] += 1
            rows.append((id, seat, key, hashed, *game.place, taken[hashed] <= EARLY_GAMES))
    insert_rows(connection, layer.seats, rows)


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


def _results(layer: ConfirmedLayer, one: Footprint) -> Iterator[tuple[Table, tuple[Any, ...]]]:
    consenting = one.consenting
    for seat, hashed in consenting:
        fate = one.fate(seat)
        yield layer.records, (hashed, one.game, one.auth, seat, one.conduct[seat], fate)
        if one.opening and fate:
            yield layer.repertoires, (hashed, one.game, seat, *one.opening, fate)
    if len(consenting) == len(one.players) == 2:
        (lower, seat), (higher, _) = sorted((hashed, seat) for seat, hashed in consenting)
        yield layer.pairings, (lower, higher, one.game, one.fate(seat))


def _compare_lines(
    old: Footprint | None,
    new: Footprint | None,
    regulars: Collection[int],
    visits: Differences,
    branches: Differences,
) -> None:
    """One line is the beginning of the other, and most of what they share needs no change."""
    lines = [unpack_keys(one.positions) if one else () for one in (old, new)]
    scopes = [_scopes(one, regulars) if one else [] for one in (old, new)]
    # Past DEPTH there is only the final position, which the two need not share.
    shared = min(*map(len, lines), DEPTH + 1)
    differing = {*lines[0][shared:], *lines[1][shared:]}
    first = max(0, shared - 1) if scopes[0] == scopes[1] else 0
    for one, keys, its_scopes, sign in zip((old, new), lines, scopes, (-1, 1), strict=True):
        if one is None:
            continue
        plies: dict[int, int] = {}
        for ply, position in enumerate(keys):
            if position in differing:
                plies[position] = plies.get(position, 0) | (1 << ply if ply <= DEPTH else 0)
        for position, bits in plies.items():
            visits[position, *one.place, bits] += sign
        played = list(zip(keys, [*one.trail.moves, b""], strict=False))
        for ply in range(first, len(played)):
            position, move = played[ply]
            again = keys.index(position) < ply
            if not again or (move and played.index(played[ply]) == ply):
                for scope, fate in its_scopes:
                    branches[position, again, scope, move, fate] += sign


def _scopes(one: Footprint, regulars: Collection[int]) -> list[tuple[bytes, Fate]]:
    if len(one.players) != 2:
        return []
    own = [
        (hashed + bytes([seat]), one.fate(seat))
        for seat, hashed in one.consenting
        if seat in regulars
    ]
    return [(EVERYONE, one.fate(0)), *own]
