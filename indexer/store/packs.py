"""A decided game's conditions and moves in one row.

Its messages lie on as many pages as it had blocks, and a large index has few of those in memory.
"""

import struct
from collections.abc import Collection, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

from sqlalchemy import Connection, text

from indexer.referee.game import Game
from indexer.store.bulk import array_of_bytes, delete_rows
from indexer.store.tables import ConfirmedLayer

MAX_BYTES = 16_000
"""Of a game's accepted messages."""
MAX_PLIES = 1000

Move = tuple[bytes, int, bytes, str | None, int, int]
"""The txid, the seat, the data, the notation, and the height and time at which it was judged."""

_MARKS = struct.Struct(">32sBII")

# A game whose moves could be mistaken for the separators gets no pack.
_PACK = r"""
INSERT INTO {packs} (game_id, height, conditions, marks, data, notations)
SELECT id, height, conditions, marks, data, notations
FROM unnest(CAST(:ids AS bytea[])) id, LATERAL (
    SELECT
        max(judged_height) AS height,
        string_agg(data, '') FILTER (WHERE ply IS NULL) AS conditions,
        string_agg(
            txid || substr(int2send(seat), 2)
                 || int4send(judged_height) || substr(int8send(judged_time), 5),
            ''
        ) FILTER (WHERE ply IS NOT NULL) AS marks,
        string_agg(data, '\x00') FILTER (WHERE ply IS NOT NULL) AS data,
        string_agg(coalesce(notation, ''), chr(10)) FILTER (WHERE ply IS NOT NULL) AS notations,
        bool_and(position('\x00' IN data) = 0 AND notation IS DISTINCT FROM '') AS plain
    FROM (
        SELECT txid, seat, ply, data, notation, judged_height, judged_time FROM {messages}
        WHERE root = id AND effective AND reason IS NULL
            AND (ply IS NOT NULL OR type IN ('STT', 'STC'))
        ORDER BY judged_height, judged_order
    ) steps
) pack WHERE plain
"""


@contextmanager
def replacing(
    connection: Connection, layer: ConfirmedLayer, games: Collection[Game]
) -> Iterator[None]:
    """Postgres packs the games, whose messages must be stored, while the caller does other work.
    That work must not use the connection."""
    delete_rows(connection, layer.packs, [game.id for game in games])
    if not (ids := [game.id for game in games if _is_worth_it(game)]):
        yield
        return
    statement = _PACK.format(packs=layer.packs.name, messages=layer.messages.name)
    with ThreadPoolExecutor(1, "packs") as pool:
        packed = pool.submit(connection.execute, text(statement), {"ids": array_of_bytes(ids)})
        yield
        packed.result()


def moves(marks: bytes, data: bytes, notations: str) -> Iterator[Move]:
    each = zip(_MARKS.iter_unpack(marks), data.split(b"\0"), notations.split("\n"), strict=True)
    for (txid, seat, height, time), move, notation in each:
        yield txid, seat, move, notation or None, height, time


def _is_worth_it(game: Game) -> bool:
    decided = game.play is not None and game.play.result is not None
    return decided and 0 < game.plies <= MAX_PLIES and game.data_bytes <= MAX_BYTES
