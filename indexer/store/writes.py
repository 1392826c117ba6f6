"""Storing verdicts, and taking them back."""

from collections.abc import Collection, Set

from sqlalchemy import Connection, delete, func, select, text, true, union, update

from indexer.referee.game import Game
from indexer.referee.lobby import Offer
from indexer.referee.referee import Thread
from indexer.store import moves, profiles
from indexer.store.bulk import delete_rows, insert_rows, one_of
from indexer.store.ratings import seat_ratings
from indexer.store.rows import UNJUDGED, GameRow, MessageRow, game_row, offer_row
from indexer.store.tables import CONFIRMED, IS_PROFILE, ConfirmedLayer, Layer

HELD_BYTES = 40_000_000
"""How much memory the rows that one change releases or undoes may take."""
ROW_BYTES = 1000
"""What a row takes beside its transaction."""


def save_messages(
    connection: Connection, layer: Layer, rows: Collection[MessageRow], stored: Collection[bytes]
) -> None:
    """`stored` are those of the rows that the table holds already, as waiting."""
    delete_rows(connection, layer.messages, stored)
    insert_rows(connection, layer.messages, rows)
    profiles.refresh(connection, layer, rows)


def save_threads(connection: Connection, layer: Layer, threads: Collection[Thread]) -> None:
    """A rated game's ratings must be stored already."""
    confirmed = layer if isinstance(layer, ConfirmedLayer) else None
    played = [thread for thread in threads if isinstance(thread, Game)]
    ratings = seat_ratings(connection, confirmed or CONFIRMED, played)
    games = [game_row(one, ratings.get(one.id, ()), with_trail=not confirmed) for one in played]
    offers = [offer_row(thread) for thread in threads if isinstance(thread, Offer)]
    for table, rows in ((layer.games, games), (layer.offers, offers)):
        delete_rows(connection, table, [row.id for row in rows])
        insert_rows(connection, table, rows)


def delete_threads(connection: Connection, layer: Layer, ids: Collection[bytes]) -> None:
    for table in (layer.games, layer.conditions, layer.moves, layer.offers):
        delete_rows(connection, table, ids)


def restore_threads(
    connection: Connection, layer: Layer, ids: Set[bytes], earlier: Collection[Thread]
) -> None:
    """Put the games and offers back as they were earlier. Delete those that did not exist then."""
    delete_threads(connection, layer, ids - {thread.id for thread in earlier})
    save_threads(connection, layer, earlier)
    moves.cut_back(connection, layer, [one for one in earlier if isinstance(one, Game)])


def roots_above(connection: Connection, layer: ConfirmedLayer, height: int) -> set[bytes]:
    """The games and offers that have changed above the height."""
    c = layer.messages.c
    released = (c.judged_height > c.height) & (c.judged_height > height)
    roots = (select(c.root).where(c.effective, when) for when in (c.height > height, released))
    return {root for root in connection.scalars(union(*roots)) if root}


def undo_blocks(
    connection: Connection, layer: ConfirmedLayer, height: int
) -> list[MessageRow] | None:
    """Delete the blocks above the height with their messages, and let the earlier messages that
    they released wait again. Returns the rows of both kinds as they were, if they fit in memory."""
    messages, c = layer.messages, layer.messages.c
    above, released = c.height > height, (c.judged_height > c.height) & (c.judged_height > height)
    kinds = above, released & ~above
    sizes = (select(func.sum(func.octet_length(c.raw) + ROW_BYTES)).where(one) for one in kinds)
    fits = sum(connection.scalar(size) or 0 for size in sizes) <= HELD_BYTES
    wanted = true() if fits else text(IS_PROFILE)
    found = (connection.execute(select(messages).where(one, wanted)) for one in kinds)
    undone = _with_audiences(
        connection, layer, [MessageRow.read(row) for its in found for row in its]
    )
    connection.execute(delete(layer.blocks).where(layer.blocks.c.height > height))
    connection.execute(delete(messages).where(above))
    connection.execute(update(messages).where(released).values(UNJUDGED))
    profiles.refresh(connection, layer, undone)
    undone.sort(key=lambda row: (row.settled_height, row.judged_order or 0))
    return undone if fits else None


def _with_audiences(
    connection: Connection, layer: ConfirmedLayer, rows: list[MessageRow]
) -> list[MessageRow]:
    roots = {row.root for row in rows if row.root and not row.audience}
    games = connection.execute(select(layer.games).where(one_of(layer.games.c.id, roots)))
    audiences = {game.id: GameRow(*game).audience for game in games}
    return [row._replace(audience=row.audience or audiences.get(row.root, b"")) for row in rows]


def clear(connection: Connection, layer: Layer) -> None:
    # Not TRUNCATE, which would block readers and show older snapshots an empty table.
    for table in layer:
        connection.execute(delete(table))
