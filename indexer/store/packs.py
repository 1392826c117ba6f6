"""A decided game's conditions and moves in one row.

Its messages lie on as many pages as it had blocks, and a large index has few of those in memory.
"""

import struct
from collections.abc import Collection, Iterator

from sqlalchemy import Connection, text

from indexer.referee.game import Game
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


def write(connection: Connection, layer: ConfirmedLayer, games: Collection[Game]) -> None:
    """Their messages must be stored, and their old packs deleted."""
    if ids := [game.id for game in games if _is_worth_it(game)]:
        statement = _PACK.format(packs=layer.packs.name, messages=layer.messages.name)
        connection.execute(text(statement), {"ids": ids})


def moves(marks: bytes, data: bytes, notations: str) -> Iterator[Move]:
    each = zip(_MARKS.iter_unpack(marks), data.split(b"\0"), notations.split("\n"), strict=True)
    for (txid, seat, height, time), move, notation in each:
        yield txid, seat, move, notation or None, height, time


def _is_worth_it(game: Game) -> bool:
    decided = game.play is not None and game.play.result is not None
    return decided and 0 < game.plies <= MAX_PLIES and game.data_bytes <= MAX_BYTES
