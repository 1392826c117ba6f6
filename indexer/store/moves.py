"""Storing each game's conditions and moves, apart from the messages that brought them.

A row of `moves` is a run: consecutive moves of one game, packed. Each run takes as many moves as
fit, so the rows are the same however the blocks were batched, and a new move rewrites one run.
The mempool's layer holds only the conditions and moves that follow the chain's.
"""

import struct
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from io import BytesIO
from itertools import accumulate
from typing import Any

from sqlalchemy import Connection, delete, func, update

from indexer.protocol.messages import Type
from indexer.referee.game import Game
from indexer.referee.referee import Judged
from indexer.store.bulk import arrays, insert_rows, one_of, unnested
from indexer.store.tables import Layer
from indexer.text import printable

RUN_MOVES = 16
"""Longer runs make a larger table, since each that is rewritten leaves its old row behind."""
RUN_BYTES = 2000
"""Of a run's data. A larger move is a run of its own."""

MARK = struct.Struct(">32sBIII")
"""A move's txid, seat, height and time, and the size of its data."""
NO_NOTATION = "\t"
"""A run has a line for each move's notation, which is printable."""

_CONDITIONS = (Type.STT, Type.STC)

Move = tuple[bytes, int, bytes, str | None, int, int]
"""Its message's txid, which other moves may share, the seat, the data, the notation, and the height
and time at which it was judged. A named tuple would slow an export by over a tenth."""


def unpack(marks: bytes, data: bytes, notations: str, cut_at: int | None = None) -> Iterator[Move]:
    """The moves of one run, or of several that are joined. `cut_at` says that each run's data was
    cut to that size, which is RUN_BYTES or more."""
    read = BytesIO(data).read
    each = zip(MARK.iter_unpack(marks), notations.split("\n"), strict=True)
    for (txid, seat, height, time, size), line in each:
        move = read(size if cut_at is None else min(size, cut_at))
        yield txid, seat, move, None if line == NO_NOTATION else line, height, time


@dataclass(slots=True)
class _Packed:
    """Any number of consecutive moves."""

    ply: int
    """Of the first."""
    marks: bytearray = field(default_factory=bytearray)
    data: bytearray = field(default_factory=bytearray)
    notations: list[str] = field(default_factory=list)

    def extend(self, later: "_Packed") -> None:
        self.marks += later.marks
        self.data += later.data
        self.notations += later.notations

    def runs(self, id: bytes) -> Iterator[tuple[Any, ...]]:
        """As rows, up to the last move that has a line in `notations`."""
        _, _, heights, _, sizes = zip(*MARK.iter_unpack(self.marks), strict=True)
        offsets, start = [0, *accumulate(sizes)], 0
        while start < len(self.notations):
            fitting = bisect_right(offsets, offsets[start] + RUN_BYTES) - 1
            stop = max(start + 1, min(fitting, start + RUN_MOVES, len(self.notations)))
            marks = bytes(self.marks[start * MARK.size : stop * MARK.size])
            data = bytes(self.data[offsets[start] : offsets[stop]])
            notations = "\n".join(self.notations[start:stop])
            yield id, self.ply + start, heights[start], marks, data, notations
            start = stop


class MoveBuffer:
    """What verdicts have added to games' conditions and moves, until it is saved."""

    def __init__(self) -> None:
        self._conditions: dict[bytes, bytearray] = defaultdict(bytearray)
        self._moves: dict[bytes, _Packed] = {}
        self.size = 0
        """Bytes of data."""

    def record(self, judged: Judged) -> None:
        """Each verdict once, in the order judged."""
        envelope, (height, time, _), _, verdict, _, _, id, _, _ = judged
        if not id or verdict.reason:
            return
        if verdict.ply:
            data, notation = judged.message.data, verdict.notation
            move = envelope.txid, verdict.seat or 0, data, notation, height, time
            self.add_move(id, verdict.ply, move)
        elif judged.message.type in _CONDITIONS:
            self.add_conditions(id, judged.message.data)

    def add_conditions(self, id: bytes, part: bytes) -> None:
        self._conditions[id] += part
        self.size += len(part)

    def add_move(self, id: bytes, ply: int, move: Move) -> None:
        txid, seat, data, notation, height, time = move
        if (packed := self._moves.get(id)) is None:
            packed = self._moves[id] = _Packed(ply)
        packed.marks += MARK.pack(txid, seat, height, time, len(data))
        packed.data += data
        packed.notations.append(NO_NOTATION if notation is None else printable(notation))
        self.size += len(data)

    def save(self, connection: Connection, layer: Layer) -> None:
        """Append it all to what is stored, and forget it."""
        conditions, moves = self._conditions, self._moves
        self._conditions, self._moves, self.size = defaultdict(bytearray), {}, 0
        if conditions:
            table = layer.conditions
            begun = delete(table).where(one_of(table.c.game_id, conditions)).returning(table)
            for id, text in connection.execute(begun):
                conditions[id][:0] = text
            insert_rows(connection, table, [(id, bytes(text)) for id, text in conditions.items()])
        before = {id: new.ply - 1 for id, new in moves.items() if new.ply > 1}
        for id, last in _take_open_runs(connection, layer, before):
            last.extend(moves[id])
            moves[id] = last
        _insert(connection, layer, moves.items())


def cut_back(connection: Connection, layer: Layer, games: Collection[Game]) -> None:
    """Forget what is stored beyond the games as they now stand."""
    if not games:
        return
    plies, c = {game.id: game.plies for game in games}, layer.moves.c
    given, values = _places(layer, plies)
    connection.execute(
        delete(layer.moves).where(c.game_id == given.game_id, c.ply > given.ply), values
    )
    runs = _take_open_runs(connection, layer, plies)
    for id, run in runs:
        del run.notations[plies[id] + 1 - run.ply :]
    _insert(connection, layer, runs)
    for game in games:
        if game.conditions is None:
            its = update(layer.conditions).where(layer.conditions.c.game_id == game.id)
            connection.execute(its.values(text=game.draft.text))


def _take_open_runs(
    connection: Connection, layer: Layer, plies: Mapping[bytes, int]
) -> list[tuple[bytes, _Packed]]:
    """Remove each game's run that has its ply, unless no move can follow that one in it."""
    if not plies:
        return []
    c, (given, values) = layer.moves.c, _places(layer, plies)
    taken = delete(layer.moves).where(
        c.game_id == given.game_id,
        c.ply.between(given.ply - (RUN_MOVES - 2), given.ply),
        c.ply + func.length(c.marks) // MARK.size > given.ply,
        func.length(c.data) <= RUN_BYTES,
    )
    return [
        (id, _Packed(ply, bytearray(marks), bytearray(data), notations.split("\n")))
        for id, ply, _, marks, data, notations in connection.execute(
            taken.returning(layer.moves), values
        )
    ]


def _places(layer: Layer, plies: Mapping[bytes, int]) -> tuple[Any, dict[str, str]]:
    """The games and plies as the columns of a table, and the parameters that fill it."""
    key = list(layer.moves.primary_key)
    return unnested(key).c, arrays(key, [plies.keys(), plies.values()])


def _insert(connection: Connection, layer: Layer, moves: Iterable[tuple[bytes, _Packed]]) -> None:
    insert_rows(connection, layer.moves, [run for id, packed in moves for run in packed.runs(id)])
