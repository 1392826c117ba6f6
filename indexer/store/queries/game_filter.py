"""The filters on a list of games, and their conditions in SQL.

A filter is a field of GameFilter. One that compares a column needs only a line in _COMPARISONS.
Any other needs a condition below, and the same test in `GameFilter.passes`.
"""

import operator
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field, fields
from typing import Any, Literal, NamedTuple

from sqlalchemy import (
    ARRAY,
    BigInteger,
    ColumnElement,
    Integer,
    LargeBinary,
    and_,
    any_,
    bindparam,
    func,
    literal,
    select,
)

from indexer.protocol.addresses import KEY_HASH_SIZE
from indexer.referee.conditions import Auth
from indexer.referee.opening_line import KEY
from indexer.store.queries.game_moves import labels
from indexer.store.queries.snapshot import number
from indexer.store.rows import CONSENTED, GameRow
from indexer.store.statistics import SeatResult
from indexer.store.tables import CONFIRMED

Condition = ColumnElement[bool]
ResultName = Literal["win", "loss", "draw"]

_COMPARISONS: dict[str, tuple[str, Callable[[Any, Any], Any]]] = {
    **{name: (name, operator.eq) for name in ("game", "status", "turn_hash", "turn", "rated")},
    "ending": ("ending", operator.eq),
    "eco": ("eco", operator.eq),
    "eco_from": ("eco", operator.ge),
    "eco_to": ("eco", operator.le),
    "min_rating": ("rating", operator.ge),
    "min_plies": ("plies", operator.ge),
    "max_plies": ("plies", operator.le),
}


class FirstMoves(NamedTuple):
    """How a game began."""

    keys: list[int]
    """Where the moves lead by the trail's depth, from each start that allows them."""
    labels: list[bytes]
    """Each move's notation, or failing that its bytes."""


@dataclass(slots=True)
class GameFilter:
    player: bytes | None = None
    """A key hash, like `vs` and `turn_hash`."""
    vs: bytes | None = None
    seat: int | None = None
    """Of the player, like `result`, `consented` and `took_part`."""
    result: ResultName | None = None
    """Of bound games, unless `forgeable` is true."""
    consented: bool | None = None
    """Took part, in a bound game."""
    took_part: Literal[True] | None = None
    """Set the table or moved, going by the signatures."""
    forgeable: bool | None = None
    paired: Literal[True] | None = None
    """Of two seats, which have both consented."""
    game: str | None = None
    status: str | None = None
    turn_hash: bytes | None = None
    turn: int | None = None
    rated: bool | None = None
    ending: str | None = None
    eco: str | None = None
    """A code, or its beginning."""
    min_rating: float | None = None
    min_plies: int | None = None
    max_plies: int | None = None
    since: int | None = None
    until: int | None = None
    ids: list[bytes] | None = None
    position: int | None = None
    line: FirstMoves | None = None
    min_confirmations: int = field(default=0, kw_only=True)
    oldest_first: bool = field(default=False, kw_only=True)

    def parameters(self) -> dict[str, Any]:
        """The values of the conditions, whose names say which conditions there are."""
        given = {name: value for name in _NARROWING if (value := getattr(self, name)) is not None}
        if self.eco is not None and len(self.eco) < 3:
            given |= {"eco_from": self.eco.ljust(3, "0"), "eco_to": given.pop("eco").ljust(3, "9")}
        if self.forgeable is False:
            given["bound"] = not given.pop("forgeable")
        if self.consented is not None:
            del given["consented"]
            given |= {"took_part": True, "bound": True} if self.consented else {"unconsented": True}
        if self.result:
            given |= {given.pop("result"): True, "took_part": True}
        if self.paired or (self.result and not self.forgeable):
            given["bound"] = True
        if self.position is not None:
            given["position"] = [self.position]
        if self.line:
            given |= {"line": self.line.keys, "labels": self.line.labels}
        return given

    def passes(self, row: GameRow) -> bool:
        """For a game that was replayed to an earlier height, which SQL knows only as it is now."""
        given = self.parameters()
        for name in given.keys() & _COMPARISONS:
            column, compare = _COMPARISONS[name]
            if getattr(row, column) is None or not compare(getattr(row, column), given[name]):
                return False
        if self.position is not None and KEY.pack(self.position) not in (row.trail or b""):
            return False
        if self.line and (row.game is None or row.plies < len(self.line.labels)):
            return False
        forgeable = row.auth == Auth.SIGNATURE
        if ("bound" if forgeable else "forgeable") in given:
            return False
        if self.paired and [byte >= CONSENTED for byte in row.conduct] != [True, True]:
            return False
        if self.player is None:
            return True
        seat = row.player_hashes.find(self.player) // KEY_HASH_SIZE
        return (
            seat >= 0
            and ("took_part" not in given or row.conduct[seat] >= CONSENTED)
            and ("unconsented" not in given or forgeable or row.conduct[seat] < CONSENTED)
            and (
                not self.result
                or SeatResult.of(seat, row.winner, row.draw).name == self.result.upper()
            )
        )


_NARROWING = [one.name for one in fields(GameFilter) if not one.kw_only]


def keys(name: str) -> Any:
    return bindparam(name, type_=ARRAY(BigInteger))


def mutable_conditions(c: Any, names: Collection[str]) -> Iterator[Condition]:
    """The conditions that a later message can make true or false."""
    for name, (column, compare) in _COMPARISONS.items():
        if name in names:
            yield compare(c[column], bindparam(name, type_=c[column].type))
    seat = _seat_of(c, "player")
    # A game has no auth until its conditions are complete.
    forgeable = c.auth.is_not_distinct_from(literal(Auth.SIGNATURE.value))
    own = {
        "win": c.winner == seat,
        "loss": c.winner != seat,
        "draw": c.draw,
        "forgeable": forgeable,
        "bound": ~forgeable,
        "took_part": _took_part(c, seat),
        "unconsented": forgeable | ~_took_part(c, seat),
        "paired": and_(func.length(c.conduct) == 2, _took_part(c, 0), _took_part(c, 1)),
    }
    yield from _unestimated([condition for name, condition in own.items() if name in names])


def fixed_conditions(c: Any, names: Collection[str]) -> Iterator[Condition]:
    """The conditions that no later message can make false."""
    seated = {name: _offset_of(c, name) > 0 for name in ("player", "vs")}
    seated["seat"] = _seat_of(c, "player") == number("seat")
    yield from _unestimated([condition for name, condition in seated.items() if name in names])
    if "since" in names:
        yield c.time >= bindparam("since", type_=BigInteger)
    if "until" in names:
        yield c.time < bindparam("until", type_=BigInteger)
    if "ids" in names:
        yield c.id == any_(bindparam("ids", type_=ARRAY(LargeBinary)))
    if "labels" in names:
        wanted = bindparam("labels", type_=ARRAY(LargeBinary))
        yield labels(c.id, func.cardinality(wanted)) == wanted


def seat_conditions(c: Any, names: Collection[str]) -> Iterator[Condition]:
    """What the player's row of `seats` tells already, so that the game need not be read."""
    if "seat" in names:
        yield c.seat == number("seat")
    for result in (SeatResult.WIN, SeatResult.LOSS, SeatResult.DRAW):
        if result.name.lower() in names:
            yield c.fate == int(result)


def visited(c: Any, name: str) -> Condition:
    """Whether a confirmed game has stood in one of the positions."""
    visits = CONFIRMED.visits.alias().c
    same_game = and_(visits.height == c.height, visits.tx_index == c.tx_index)
    # The offset keeps the planner from reading all the visits of a popular position instead.
    return select(1).where(same_game, visits.position == any_(keys(name))).offset(0).exists()


def in_trail(c: Any, name: str) -> Condition:
    """The same for a game in the mempool's layer."""
    key = func.unnest(keys(name)).column_valued()
    return select(key).where(func.pg_catalog.position(c.trail, func.int8send(key)) > 0).exists()


def _unestimated(conditions: list[Condition]) -> list[Condition]:
    """The planner takes each such condition for rare, and would then fetch and sort all of a
    player's games. Wrapped, they count as true of every other game."""
    return [func.coalesce(and_(*conditions), False)] if conditions else []


def _took_part(c: Any, seat: ColumnElement[int] | int) -> Condition:
    # Unlike get_byte, this can't fail on a game that another condition leaves out.
    return func.substr(c.conduct, seat + 1, 1, type_=LargeBinary) >= bytes([CONSENTED])


def _offset_of(c: Any, name: str) -> ColumnElement[int]:
    hashed = bindparam(name, type_=LargeBinary)
    return func.pg_catalog.position(c.player_hashes, hashed, type_=Integer)


def _seat_of(c: Any, name: str) -> ColumnElement[int]:
    return _offset_of(c, name) // KEY_HASH_SIZE
