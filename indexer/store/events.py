"""The log behind /v1/events: how each write changed what readers see."""

from collections.abc import Mapping
from enum import StrEnum
from typing import Any, NamedTuple

from sqlalchemy import Connection, delete, func, or_, select

from indexer.referee.verdict import Status
from indexer.store.bulk import holds, insert_rows
from indexer.store.rows import MessageRow
from indexer.store.tables import events

KEPT = 100_000
"""How many of the newest events a client can resume from."""
_READ_BYTES = 500_000


class Kind(StrEnum):
    MESSAGE = "message"
    CONFIRMATION = "confirmation"
    RETRACTION = "retraction"
    RESET = "reset"


class EventRow(NamedTuple):
    id: int
    kind: str
    txid: bytes
    height: int
    protocol: str
    type: str | None
    status: str
    reason: str | None
    root: bytes | None
    signer: bytes | None
    seat: int | None
    ply: int | None
    move: bytes | None
    notation: str | None
    audience: bytes


class EventFilter(NamedTuple):
    root: bytes | None = None
    key_hash: bytes | None = None

    def passes(self, event: EventRow) -> bool:
        return event.kind == Kind.RESET or (
            self.root in (None, event.root) and (self.key_hash or b"") in event.audience
        )


def announce(
    connection: Connection, before: Mapping[bytes, MessageRow], after: Mapping[bytes, MessageRow]
) -> None:
    """Log the difference between two views of the same messages, each in the order judged.

    Retractions come first and newest first, so a listener that applies events in order never
    holds a move without the one before it.
    """
    retractions = []
    told = {}
    for txid, old in before.items():
        new = after.get(txid)
        if new and _verdict(new) == _verdict(old) and new.settled_height <= old.settled_height:
            told[txid] = old
        elif new is None or old.status != Status.WAITING:
            retractions.append(_event(Kind.RETRACTION, old))
    news = []
    for txid, new in after.items():
        if txid not in told:
            news.append(_event(Kind.MESSAGE, new))
        elif new.settled_height != told[txid].settled_height:
            news.append(_event(Kind.CONFIRMATION, new))
    insert_rows(connection, events, retractions[::-1] + news)


def announce_reset(connection: Connection) -> None:
    connection.execute(events.insert().values(kind=Kind.RESET.value, audience=b""))


def start_over(connection: Connection) -> None:
    connection.execute(delete(events))
    announce_reset(connection)


def is_only_a_reset(connection: Connection) -> bool:
    kinds = connection.scalars(select(events.c.kind).order_by(events.c.id).limit(2)).all()
    return kinds == [Kind.RESET]


def trim(connection: Connection, kept: int) -> None:
    """Forget the oldest events, a tenth of the log at a time. A reset takes the place of the last
    of them, so whoever reads on from before it learns that something is missing."""
    c = events.c
    oldest, newest = connection.execute(select(func.min(c.id), func.max(c.id))).one()
    if newest is None or newest - oldest <= kept + kept // 10:
        return
    connection.execute(delete(events).where(c.id <= newest - kept))
    connection.execute(
        events.insert().values(id=newest - kept, kind=Kind.RESET.value, audience=b"")
    )


def forgotten(connection: Connection, after: int) -> bool:
    """Whether the log no longer holds all that followed this event."""
    c = events.c
    first = connection.execute(select(c.id, c.kind).order_by(c.id).limit(1)).first()
    return first is not None and first.kind == Kind.RESET and after < first.id


def read(
    connection: Connection, after: int, up_to: int, wanted: EventFilter, limit: int
) -> tuple[list[EventRow], int]:
    """The first events, within the limit and a budget of bytes, and the id that they reach."""
    c = events.c
    query = select(events).where(c.id > after, c.id <= up_to).order_by(c.id).limit(limit)
    if wanted.root:
        query = query.where(or_(c.root == wanted.root, c.kind == Kind.RESET.value))
    if wanted.key_hash:
        query = query.where(or_(holds(c.audience, wanted.key_hash), c.kind == Kind.RESET.value))
    first = query.subquery()
    size = func.coalesce(func.octet_length(first.c.move), 0)
    sized = select(
        first, func.sum(size).over(order_by=first.c.id).label("spent"), size.label("own")
    ).subquery()
    rows = connection.execute(
        select(sized).where(sized.c.spent - sized.c.own < _READ_BYTES).order_by(sized.c.id)
    ).all()
    cut = len(rows) == limit or (rows and rows[-1].spent >= _READ_BYTES)
    return [EventRow(*row[:-2]) for row in rows], rows[-1].id if cut else up_to


def _verdict(row: MessageRow) -> tuple[object, ...]:
    return row.status, row.reason, row.root, row.ply


def _event(kind: Kind, row: MessageRow) -> tuple[Any, ...]:
    return (
        kind,
        row.txid,
        row.settled_height,
        row.protocol,
        row.type,
        row.status,
        row.reason,
        row.root,
        row.signer,
        row.seat,
        row.ply,
        row.data if row.ply else None,
        row.notation,
        row.audience,
    )
