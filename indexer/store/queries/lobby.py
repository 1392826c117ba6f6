"""Finding offers."""

from collections import Counter, defaultdict
from collections.abc import Collection
from dataclasses import dataclass
from itertools import accumulate

from sqlalchemy import ColumnElement, Table, func, select, tuple_

from indexer.referee.lobby import OfferState
from indexer.store.bulk import one_of
from indexer.store.queries.messages import PAGE_BYTES
from indexer.store.queries.snapshot import Place, Snapshot, unshadowed
from indexer.store.rows import MessageRow, OfferRow
from indexer.store.tables import CONFIRMED, PENDING

EXPIRED = "expired"
"""Shown for an open offer that is past its own expiry. The referee still takes replies to it."""

_SIZED_AT_ONCE = 100


@dataclass(frozen=True)
class OfferFilter:
    state: str | None = None
    game: str | None = None
    key_hash: bytes | None = None
    game_id: bytes | None = None
    bound: bool | None = None


def shown_state(snapshot: Snapshot, offer: OfferRow) -> str:
    past = offer.expires is not None and offer.expires < snapshot.time
    return EXPIRED if past and offer.state == OfferState.OPEN else offer.state


def find_offer(snapshot: Snapshot, offer_id: bytes) -> OfferRow | None:
    row = snapshot.first(lambda layer: select(layer.offers).where(layer.offers.c.id == offer_id))
    return OfferRow._make(row) if row else None


def list_offers(
    snapshot: Snapshot, filter: OfferFilter, before: Place | None, limit: int
) -> list[OfferRow]:
    rows: list[OfferRow] = []
    for offers in (CONFIRMED.offers, PENDING.offers):
        query = select(offers).where(*_conditions(offers, filter, snapshot.time))
        if offers is CONFIRMED.offers:
            query = query.where(unshadowed(offers, PENDING.offers))
        if before:
            query = query.where(tuple_(offers.c.height, offers.c.tx_index) < before)
        query = query.order_by(offers.c.height.desc(), offers.c.tx_index.desc()).limit(limit)
        rows += (OfferRow(*row) for row in snapshot.connection.execute(query))
    return sorted(rows, key=lambda row: (row.height, row.tx_index), reverse=True)[:limit]


def within_budget(snapshot: Snapshot, offers: list[OfferRow]) -> list[OfferRow]:
    """The first offers, as many as fit a page together with their replies."""
    sizes: Counter[bytes] = Counter()
    for start in range(0, len(offers), _SIZED_AT_ONCE):
        ids = [offer.id for offer in offers[start : start + _SIZED_AT_ONCE]]
        for c in (CONFIRMED.messages.c, PENDING.messages.c):
            query = select(c.root, func.sum(func.octet_length(c.raw))).group_by(c.root)
            query = query.where(one_of(c.root, ids), c.effective)
            sizes.update(dict(snapshot.connection.execute(query).all()))
        if sizes.total() >= PAGE_BYTES:
            break
    spent = accumulate((sizes[offer.id] for offer in offers), initial=0)
    return [offer for offer, before in zip(offers, spent, strict=False) if before < PAGE_BYTES]


def accepted_messages(snapshot: Snapshot, ids: Collection[bytes]) -> dict[bytes, list[MessageRow]]:
    found = defaultdict(list)
    for messages in (CONFIRMED.messages, PENDING.messages):
        c = messages.c
        query = select(messages).where(one_of(c.root, ids), c.effective)
        for row in snapshot.connection.execute(query.order_by(c.judged_height, c.judged_order)):
            found[row.root].append(MessageRow(*row))
    return found


def _conditions(offers: Table, filter: OfferFilter, now: int) -> list[ColumnElement[bool]]:
    c = offers.c
    wanted = {name: getattr(filter, name) for name in ("game", "key_hash", "game_id", "bound")}
    conditions = [c[name] == value for name, value in wanted.items() if value is not None]
    if filter.state in (OfferState.OPEN, EXPIRED):
        past = func.coalesce(c.expires, now) < now
        conditions += c.state == OfferState.OPEN.value, past if filter.state == EXPIRED else ~past
    elif filter.state:
        conditions.append(c.state == filter.state)
    return conditions
