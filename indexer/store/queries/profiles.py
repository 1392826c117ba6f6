"""Players' names."""

from collections.abc import Collection
from typing import Any, NamedTuple

from sqlalchemy import ColumnElement, LargeBinary, func, literal, select, tuple_

from indexer.protocol.addresses import KEY_HASH_SIZE, key_hash
from indexer.store.bulk import holds, one_of
from indexer.store.names import words_of
from indexer.store.queries.snapshot import Snapshot, unshadowed
from indexer.store.rows import ProfileRow
from indexer.store.tables import CONFIRMED, PENDING


class Named(NamedTuple):
    word: bytes
    """The first of the name's words that matches. With the hash, it orders the list."""
    key_hash: bytes
    key: bytes
    name: str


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
) -> list[Named]:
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
    found = [Named(*row) for row in snapshot.connection.execute(query.limit(limit))]
    c = PENDING.profiles.c
    query = select(c.words, c.key_hash, c.key, c.name)
    query = query.where(*(holds(c.words, b" " + word) for word in words))
    for its, *row in snapshot.connection.execute(query):
        found.append(Named(next(word for word in its.split() if word.startswith(lead)), *row))
    return sorted(one for one in found if one[:2] > after)[:limit]
