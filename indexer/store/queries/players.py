"""Finding players: their results, ratings, profiles and names."""

from collections import defaultdict
from collections.abc import Collection
from functools import cache
from typing import Any, NamedTuple

from sqlalchemy import (
    ColumnElement,
    LargeBinary,
    Select,
    bindparam,
    func,
    literal,
    literal_column,
    or_,
    select,
    true,
    tuple_,
)

from indexer.protocol.addresses import KEY_HASH_SIZE, key_hash
from indexer.referee.conditions import Auth
from indexer.store.bulk import holds, one_of
from indexer.store.profiles import words_of
from indexer.store.queries.snapshot import Snapshot, unshadowed
from indexer.store.rows import GameRow, ProfileRow, RatingRow, StandingRow
from indexer.store.tables import CONFIRMED, PENDING


class Counts(NamedTuple):
    games: int = 0
    wins: int = 0
    losses: int = 0
    draws: int = 0


class ResultGroup(NamedTuple):
    """The confirmed games that a player consented to, and that are alike in these ways."""

    game: str
    auth: str
    seat: int
    conduct: int
    counts: Counts


class Favourite(NamedTuple):
    game: str
    seat: int
    eco: str
    name: str
    counts: Counts


class NameMatch(NamedTuple):
    word: bytes
    """The first of the name's words that matches. With the hash, it orders the list."""
    key_hash: bytes
    key: bytes
    name: str


def find_key(snapshot: Snapshot, hashed: bytes) -> bytes | None:
    """The key behind a hash, if any game seats it or it has a profile."""
    seats, games, execute = CONFIRMED.seats, PENDING.games, snapshot.connection.execute
    seated = select(seats.c.key).where(seats.c.key_hash == hashed).order_by(seats.c.height)
    if found := execute(seated.limit(1)).scalar():
        return bytes(found)
    if profile := find_profile(snapshot, hashed):
        return profile.key
    row = execute(select(games).where(holds(games.c.player_hashes, hashed)).limit(1)).first()
    keys = GameRow(*row).keys if row else []
    return next((key for key in keys if key_hash(key) == hashed), None)


def result_groups(snapshot: Snapshot, hashed: bytes) -> list[ResultGroup]:
    table = CONFIRMED.records
    rows = snapshot.connection.execute(select(table).where(table.c.key_hash == hashed))
    return [ResultGroup(row[1], row[2], row[3], row[4], Counts(*row[5:])) for row in rows]


def game_counts(snapshot: Snapshot, hashes: Collection[bytes]) -> dict[bytes, int]:
    c = CONFIRMED.records.c
    query = select(c.key_hash, func.sum(c.games))
    query = query.where(one_of(c.key_hash, hashes), c.auth == Auth.TRANSACTION.value)
    return dict(snapshot.connection.execute(query.group_by(c.key_hash)).all())


def favourite_openings(snapshot: Snapshot, hashed: bytes, limit: int) -> list[Favourite]:
    table = CONFIRMED.repertoires
    c = table.c
    query = select(table).where(c.key_hash == hashed)
    query = query.order_by(c.games.desc(), c.eco, c.opening, c.game, c.seat).limit(limit)
    rows = snapshot.connection.execute(query)
    return [Favourite(row[1], row[2], row[3], row[4], Counts(*row[5:])) for row in rows]


def pairing(snapshot: Snapshot, hashed: bytes, opponent: bytes) -> dict[str, Counts]:
    """By game, the first player's results against the second."""
    c = CONFIRMED.pairings.c
    wins, losses = (c.wins, c.losses) if hashed < opponent else (c.losses, c.wins)
    query = select(c.game, c.games, wins, losses, c.draws).where(
        c.key_hash == min(hashed, opponent), c.opponent == max(hashed, opponent)
    )
    return {game: Counts(*counts) for game, *counts in sorted(snapshot.connection.execute(query))}


def best_wins(snapshot: Snapshot, key: bytes, count: int) -> list[RatingRow]:
    """In each game, the wins over the opponents who were rated highest then."""
    return [RatingRow(*row) for row in snapshot.connection.execute(_best_wins(count), {"key": key})]


@cache
def _best_wins(count: int) -> Select[*tuple[Any, ...]]:
    c, now = CONFIRMED.ratings.c, CONFIRMED.standings
    # A partial index serves only a condition that is written into the statement.
    won = c.score == literal_column("1")
    best = select(CONFIRMED.ratings).where(c.key == now.c.key, c.game == now.c.game, won)
    wins = best.order_by(c.opponent_rating.desc(), c.games.desc()).limit(count).lateral()
    return select(wins).join_from(now, wins, true()).where(now.c.key == bindparam("key"))


def standings(
    snapshot: Snapshot, keys: Collection[bytes], games: Collection[str] | None = None
) -> list[StandingRow]:
    table = CONFIRMED.standings
    query = select(table).where(one_of(table.c.key, keys)).order_by(table.c.game)
    if games is not None:
        query = query.where(one_of(table.c.game, games))
    return [StandingRow(*row) for row in snapshot.connection.execute(query)]


def rating_history(
    snapshot: Snapshot, key: bytes, game: str, before: int | None, limit: int
) -> list[RatingRow]:
    """Newest first. `before` counts rated games."""
    table = CONFIRMED.ratings
    query = select(table).where(table.c.key == key, table.c.game == game)
    if before is not None:
        query = query.where(table.c.games < before)
    query = query.order_by(table.c.games.desc()).limit(limit)
    return [RatingRow(*row) for row in snapshot.connection.execute(query)]


def recent_ratings(snapshot: Snapshot, key: bytes, count: int) -> dict[str, list[RatingRow]]:
    """By game, the player's latest ratings, newest first."""
    found = defaultdict(list)
    for row in snapshot.connection.execute(_recent_ratings(count), {"key": key}):
        found[row.game].append(RatingRow(*row))
    return found


@cache
def _recent_ratings(count: int) -> Select[*tuple[Any, ...]]:
    table, now = CONFIRMED.ratings, CONFIRMED.standings.c
    its = select(table).where(table.c.key == now.key, table.c.game == now.game)
    latest = its.order_by(table.c.games.desc()).limit(count).lateral()
    query = select(latest).join_from(CONFIRMED.standings, latest, true())
    return query.where(now.key == bindparam("key")).order_by(now.game, latest.c.games.desc())


def rated_games(snapshot: Snapshot, limit: int = 20) -> list[str]:
    """The first games, by name, in which anyone has a rating. Each is one step in the index."""
    game, names = CONFIRMED.standings.c.game, [""]
    while len(names) <= limit and (
        name := snapshot.connection.scalar(select(func.min(game)).where(game > names[-1]))
    ):
        names.append(name)
    return names[1:]


def leaderboard(
    snapshot: Snapshot,
    game: str,
    established: bool | None,
    below: tuple[float, bytes] | None,
    limit: int,
) -> list[StandingRow]:
    table = CONFIRMED.standings
    query = select(table).where(table.c.game == game)
    if established is not None:
        until = table.c.established_until
        holds_now = until > snapshot.time
        query = query.where(holds_now if established else or_(until.is_(None), ~holds_now))
    if below:
        query = query.where(tuple_(table.c.rating, table.c.key) < below)
    query = query.order_by(table.c.rating.desc(), table.c.key.desc()).limit(limit)
    return [StandingRow(*row) for row in snapshot.connection.execute(query)]


def find_profile(snapshot: Snapshot, hashed: bytes) -> ProfileRow | None:
    row = snapshot.first(lambda one: select(one.profiles).where(one.profiles.c.key_hash == hashed))
    return ProfileRow._make(row) if row else None


def names_of(snapshot: Snapshot, keys: Collection[bytes]) -> dict[bytes, str | None]:
    found: dict[bytes, str | None] = dict.fromkeys(keys)
    for c in (CONFIRMED.profiles.c, PENDING.profiles.c) if keys else ():
        query = select(c.key, c.name).where(one_of(c.key_hash, map(key_hash, keys)))
        found |= {key: name or None for key, name in snapshot.connection.execute(query)}
    return found


def seat_names(player_hashes: ColumnElement[bytes]) -> ColumnElement[Any]:
    """An array of the players' names, for a row of games."""
    starts = func.generate_series(1, func.length(player_hashes), KEY_HASH_SIZE).table_valued("at")
    starts = starts.render_derived()
    hashed = func.substr(player_hashes, starts.c.at, KEY_HASH_SIZE)
    names = (
        select(table.c.name)
        .where(table.c.key_hash == hashed)
        .correlate_except(table)
        .scalar_subquery()
        for table in (PENDING.profiles, CONFIRMED.profiles)
    )
    each = select(func.nullif(func.coalesce(*names), "")).select_from(starts)
    return func.array(each.correlate_except(starts).scalar_subquery())


def search_names(
    snapshot: Snapshot, text: str, after: tuple[bytes, bytes] | None, limit: int
) -> list[NameMatch]:
    """The players in whose names each word of the text begins a word."""
    words = words_of(text) or [b""]
    lead, after = max(words, key=len), after or (b"", b"")
    names, c = CONFIRMED.names.c, CONFIRMED.profiles.c
    place = func.pg_catalog.position
    query = (
        select(names.word, c.key_hash, c.key, c.name)
        .where(
            tuple_(names.word, names.key_hash) > max(after, (lead, b"")),
            names.word < lead + b"\xff",
        )
        .where(c.key_hash == names.key_hash, *(holds(c.words, b" " + word) for word in words))
        # A name is listed once, at the first of its words that matches.
        .where(
            place(c.words, b" " + lead)
            == place(c.words, literal(b" ", LargeBinary).concat(names.word))
        )
        .where(unshadowed(CONFIRMED.profiles, PENDING.profiles))
        .order_by(names.word, names.key_hash)
    )
    found = [NameMatch(*row) for row in snapshot.connection.execute(query.limit(limit))]
    c = PENDING.profiles.c
    query = select(c.words, c.key_hash, c.key, c.name)
    query = query.where(*(holds(c.words, b" " + word) for word in words))
    for its, *row in snapshot.connection.execute(query):
        found.append(NameMatch(next(word for word in its.split() if word.startswith(lead)), *row))
    return sorted(one for one in found if one[:2] > after)[:limit]
