"""A game's conditions and moves, in one row: its pack, or else arrays of its messages."""

import json
from collections.abc import Collection, Iterable
from functools import cache
from typing import Any, NamedTuple

from sqlalchemy import (
    ARRAY,
    ColumnElement,
    Integer,
    LargeBinary,
    Select,
    bindparam,
    false,
    func,
    literal_column,
    or_,
    select,
    true,
    union_all,
)

from indexer.protocol.messages import Type
from indexer.store import packs
from indexer.store.packs import Move as Move
from indexer.store.queries.snapshot import Rows, Search, Snapshot, Statement
from indexer.store.tables import CONFIRMED, PENDING

MOVE_COLUMNS = ("txid", "seat", "data", "notation", "judged_height", "judged_time")
"""Those of a Move."""


class Steps(NamedTuple):
    text: bytes
    """The conditions, as far as they have come."""
    columns: tuple[list[Any] | None, ...]
    pack: tuple[Any, ...]

    @classmethod
    def of(cls, row: tuple[Any, ...]) -> "Steps":
        return cls(row[0], row[1:-3], row[-3:])

    @property
    def conditions(self) -> dict[str, Any]:
        """Of a game that is past its setup."""
        found: dict[str, Any] = json.loads(self.text.decode())
        return found

    @property
    def moves(self) -> Iterable[Move]:
        if self.pack[0]:
            return packs.moves(*self.pack)
        return zip(*self.columns, strict=True) if self.columns[0] else ()


def load(
    snapshot: Snapshot, id: bytes, min_confirmations: int = 0, clip: int | None = None
) -> Steps:
    """With `clip`, only so many bytes of each move."""
    given = {"ids": [id], "cutoff": snapshot.cutoff(min_confirmations), "clip": clip}
    return read_many(snapshot.fetch(_of_many(clip is not None), given))[id]


def of_many(ids: Collection[bytes], cutoff: int) -> Search:
    return Search(_of_many(False), {"ids": list(ids), "cutoff": cutoff})


def read_many(rows: Rows) -> dict[bytes, Steps]:
    return {row[0]: Steps.of(row[1:]) for row in rows}


def of_game(
    id: ColumnElement[bytes], *only: ColumnElement[bool], clipped: bool = False
) -> Select[Any]:
    """The query for one row of Steps, with the parameter `cutoff`."""
    m, cutoff = _both_layers(), bindparam("cutoff", type_=Integer)
    unmined = select(PENDING.games.c.id).where(PENDING.games.c.id == id)
    stored = CONFIRMED.packs
    usable = stored.c.game_id == id, stored.c.height <= cutoff, false() if clipped else true()
    pack = (
        select(stored)
        .where(*usable, *only, ~unmined.correlate_except(PENDING.games).exists())
        .correlate_except(stored)
        .lateral()
    )
    in_order = (
        select(m)
        .where(m.c.root == id, m.c.effective, m.c.reason.is_(None), *only)
        .where(pack.c.game_id.is_(None))
        .where(m.c.judged_height <= cutoff)
        .where(or_(m.c.ply.is_not(None), m.c.type == Type.STT.value, m.c.type == Type.STC.value))
        .order_by(m.c.judged_height, m.c.judged_order)
        .correlate_except(m)
        .lateral()
    )
    c = in_order.c
    values: dict[str, Any] = {name: c[name] for name in MOVE_COLUMNS}
    if clipped:
        values["data"] = func.substr(c.data, 1, bindparam("clip", type_=Integer))
    gathered = select(
        func.string_agg(c.data, b"").filter(c.ply.is_(None)).label("conditions"),
        *(
            func.array_agg(value).filter(c.ply.is_not(None)).label(name)
            for name, value in values.items()
        ),
    ).lateral()
    once = select(literal_column("1")).subquery()
    return select(
        func.coalesce(pack.c.conditions, gathered.c.conditions).label("conditions"),
        *(gathered.c[name] for name in MOVE_COLUMNS),
        *(pack.c[name].label(f"packed_{name}") for name in ("marks", "data", "notations")),
    ).select_from(once.outerjoin(pack, true()).join(gathered, true()))


def labels(id: ColumnElement[bytes], count: ColumnElement[int]) -> ColumnElement[Any]:
    """The first moves of a game, each by its notation or failing that its bytes."""
    m = _both_layers()
    query = (
        select(func.coalesce(func.convert_to(m.c.notation, "UTF8"), m.c.data))
        .where(m.c.root == id, m.c.effective, m.c.ply.is_not(None))
        .order_by(m.c.judged_height, m.c.judged_order)
        .limit(count)
        .correlate_except(m)
    )
    return func.array(query.scalar_subquery(), type_=ARRAY(LargeBinary))


def _both_layers() -> Any:
    names = (*MOVE_COLUMNS, "root", "effective", "reason", "type", "ply", "judged_order")
    layers = (select(*(one.messages.c[name] for name in names)) for one in (CONFIRMED, PENDING))
    return union_all(*layers).subquery()


@cache
def _of_many(clipped: bool) -> Statement:
    given = (
        func.unnest(bindparam("ids", type_=ARRAY(LargeBinary))).table_valued("id").render_derived()
    )
    steps = of_game(given.c.id, clipped=clipped).lateral()
    return Statement.of(select(given, steps).join_from(given, steps, true()))
