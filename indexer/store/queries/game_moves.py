"""Reading a game's conditions and moves."""

import json
from collections.abc import Collection, Iterable, Iterator
from functools import cache
from typing import Any, NamedTuple

from sqlalchemy import (
    ARRAY,
    ColumnElement,
    Integer,
    LargeBinary,
    Select,
    Subquery,
    bindparam,
    cast,
    func,
    select,
    true,
    union_all,
)
from sqlalchemy.dialects.postgresql import BIT

from indexer.protocol.envelope import MEMPOOL
from indexer.store.moves import MARK, NO_NOTATION, RUN_BYTES, Move, unpack
from indexer.store.queries.snapshot import Rows, Search, Snapshot, Statement, number
from indexer.store.tables import CONFIRMED, PENDING

_LAYERS = CONFIRMED, PENDING


class GameMoves(NamedTuple):
    """A game's conditions and moves. The first four fields are the columns of `of_game`."""

    text: bytes
    """The conditions, as far as they have come."""
    marks: bytes | None
    data: bytes
    notations: str
    cutoff: int = MEMPOOL
    clip: int | None = None

    @property
    def conditions(self) -> dict[str, Any]:
        """Of a game that is past its setup."""
        found: dict[str, Any] = json.loads(self.text.decode())
        return found

    @property
    def moves(self) -> Iterable[Move]:
        _, marks, data, notations, cutoff, clip = self
        if not marks:
            return ()
        moves = unpack(marks, data, notations, None if clip is None else max(clip, RUN_BYTES))
        if clip is None and cutoff == MEMPOOL:
            return moves
        return (
            (txid, seat, move[:clip], notation, height, time)
            for txid, seat, move, notation, height, time in moves
            if height <= cutoff
        )


def load(
    snapshot: Snapshot, id: bytes, min_confirmations: int = 0, clip: int | None = None
) -> GameMoves:
    """With `clip`, only so many bytes of each move."""
    cutoff = snapshot.cutoff(min_confirmations)
    given = {"ids": [id], "cutoff": cutoff, "cut_at": max(clip or 0, RUN_BYTES)}
    rows = snapshot.fetch(_of_many(clipped=clip is not None), given)
    return read_many(rows, cutoff)[id]._replace(clip=clip)


def in_pieces(
    snapshot: Snapshot, id: bytes, min_confirmations: int, size: int
) -> Iterator[GameMoves]:
    """The conditions with no moves, then the moves of which each piece has about `size` bytes."""
    cutoff = snapshot.cutoff(min_confirmations)

    def between(first: int, last: int) -> GameMoves:
        given = {"ids": [id], "cutoff": cutoff, "first": first, "last": last}
        return read_many(snapshot.fetch(_of_many(ranged=True), given), cutoff)[id]

    yield between(0, 0)
    c = _runs().c
    sizes = select(c.ply, func.length(c.marks) + func.length(c.data)).order_by(c.ply)
    runs = snapshot.connection.execute(sizes.where(c.game_id == id, c.height <= cutoff)).all()
    first, held = 1, 0
    for run in runs:
        held += run[1]
        if held >= size or run is runs[-1]:
            yield between(first, run.ply)
            first, held = run.ply + 1, 0


def of_many(ids: Collection[bytes], cutoff: int) -> Search:
    return Search(_of_many(), {"ids": list(ids), "cutoff": cutoff})


def read_many(rows: Rows, cutoff: int) -> dict[bytes, GameMoves]:
    return {row[0]: GameMoves._make((*row[1:], cutoff, None)) for row in rows}


def of_game(
    id: ColumnElement[bytes],
    *only: ColumnElement[bool],
    clipped: bool = False,
    ranged: bool = False,
) -> Select[Any]:
    """The query for a GameMoves, with the parameter `cutoff`. It is empty unless `only` holds.

    `clipped` adds the parameter `cut_at`, and `ranged` the plies `first` and `last`, between which
    the runs begin."""
    parts = (
        select(table.c.text).where(table.c.game_id == id, *only).correlate_except(table)
        for table in (layer.conditions for layer in _LAYERS)
    )
    mined, unmined = (func.coalesce(part.scalar_subquery(), b"") for part in parts)
    runs = _runs()
    wanted = select(runs).where(runs.c.game_id == id, runs.c.height <= number("cutoff"), *only)
    if ranged:
        wanted = wanted.where(runs.c.ply.between(number("first"), number("last")))
    c = wanted.order_by(runs.c.ply).correlate_except(runs).lateral().c
    data = func.substr(c.data, 1, number("cut_at")) if clipped else c.data
    return select(
        mined.op("||")(unmined).label("conditions"),
        func.string_agg(c.marks, b"").label("marks"),
        func.string_agg(data, b"").label("data"),
        func.string_agg(c.notations, "\n").label("notations"),
    )


def labels(id: ColumnElement[bytes], count: ColumnElement[int]) -> ColumnElement[Any]:
    """The first moves of a game, each by its notation or failing that its bytes."""
    runs = _runs()
    c = runs.c
    held = func.least(func.length(c.marks) // MARK.size, count - c.ply + 1)
    numbers = func.generate_series(1, cast(held, Integer)).table_valued("n").render_derived()
    n = numbers.c.n
    digits = func.encode(func.substr(c.marks, n * MARK.size - 3, 4), "hex")
    size = cast(cast(func.concat("x", digits), BIT(32)), Integer)
    end = cast(func.sum(size).over(partition_by=c.ply, order_by=n), Integer)
    notation = func.nullif(func.split_part(c.notations, "\n", n), NO_NOTATION)
    data = func.substr(c.data, end - size + 1, size)
    query = (
        select(func.coalesce(func.convert_to(notation, "UTF8"), data))
        .join_from(runs, numbers, true())
        .where(c.game_id == id, c.ply <= count)
        .order_by(c.ply, n)
        .correlate_except(runs, numbers)
    )
    return func.array(query.scalar_subquery(), type_=ARRAY(LargeBinary))


def _runs() -> Subquery:
    return union_all(*(select(layer.moves) for layer in _LAYERS)).subquery()


@cache
def _of_many(clipped: bool = False, ranged: bool = False) -> Statement:
    given = (
        func.unnest(bindparam("ids", type_=ARRAY(LargeBinary))).table_valued("id").render_derived()
    )
    moves = of_game(given.c.id, clipped=clipped, ranged=ranged).lateral()
    return Statement.of(select(given, moves).join_from(given, moves, true()))
