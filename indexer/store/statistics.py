"""Keeping seats and counts in step with the games.

Each game contributes rows that depend on its state alone. A change takes the old contribution away
and adds the new one, so a reorg needs no code of its own.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator

from sqlalchemy import Connection, Table, func, select, update

from indexer.protocol.addresses import key_hash
from indexer.store import tallies, tree
from indexer.store.bulk import delete_rows, insert_rows, one_of
from indexer.store.footprints import Footprint, Footprints, Results
from indexer.store.tables import ConfirmedLayer
from indexer.store.tallies import ABSENT, Fate, Row

EARLY_GAMES = 64
"""A player's first games are not counted in `branches`: a reader goes through them instead. Most
keys never play more, so most games are counted once there, and not three times."""


def account(
    connection: Connection, layer: ConfirmedLayer, before: Footprints, after: Footprints
) -> None:
    """Both must cover the same games, whose rows must be up to date. New ones come in the order in
    which they were seated."""
    pairs = {id: (before.get(id), after.get(id)) for id in {**before, **after}}
    changes = {id: (old, new) for id, (old, new) in pairs.items() if old != new}
    if not changes:
        return
    _seat(connection, layer, {id: new for id, new in after.items() if id not in before})
    _update_fates(
        connection,
        layer,
        [(id, old.results, new.results) for id, (old, new) in changes.items() if old and new],
    )
    tree.account(connection, layer, changes)
    counts: dict[Table, Counter[Row]] = defaultdict(Counter)
    for old, new in changes.values():
        _count_results(counts, layer, old, new)
    for table, differences in counts.items():
        tallies.add(connection, table, differences)
    delete_rows(connection, layer.seats, before.keys() - after.keys())


def _count_results(
    counts: dict[Table, Counter[Row]],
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
