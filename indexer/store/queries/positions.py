"""The moves that have been played from a position."""

from collections.abc import Iterator
from typing import NamedTuple

from sqlalchemy import BigInteger, LargeBinary, bindparam, exists, select, true

from indexer.store.bulk import one_of
from indexer.store.opening_tree import EVERYONE, FORGEABLE, scopes_of, unpack_moves, with_games
from indexer.store.queries.snapshot import Rows, Snapshot, Statement
from indexer.store.statistics import SeatResult
from indexer.store.tables import CONFIRMED, COUNTS


class Branch(NamedTuple):
    move: bytes
    """Empty for the games in which none has followed."""
    again: bool
    """Whether these games had been here before, and played another move then."""
    seat: int
    """Whose wins and losses the counts are."""
    games: int
    wins: int
    losses: int
    draws: int


_POSITION = bindparam("position", type_=BigInteger)
_seats, _visits, _branches = CONFIRMED.seats.c, CONFIRMED.visits.c, CONFIRMED.branches.c
_HERE = with_games(CONFIRMED, CONFIRMED.visits, _visits.moves).where(_visits.position == _POSITION)
_UNCOUNTED = Statement.of(_HERE.where(~exists().where(_branches.position == _POSITION)))


def _early_games() -> Statement:
    # With the limit, the planner can't read all the visits of a popular position instead.
    visit = _HERE.where(_visits.height == _seats.height, _visits.tx_index == _seats.tx_index)
    found = visit.limit(1).lateral()
    return Statement.of(
        select(found)
        .join_from(CONFIRMED.seats, found, true())
        .where(_seats.key_hash == bindparam("player", type_=LargeBinary), _seats.early)
    )


_EARLY_GAMES = _early_games()


def branches(
    snapshot: Snapshot, position: int, player: bytes | None, forgeable: bool
) -> list[Branch]:
    """Over the confirmed games of two seats, bound or else forgeable: all of them, or those in
    which a player set the table or moved."""
    scopes = {player + bytes([seat]): seat for seat in (0, 1)} if player else {EVERYONE: 0}
    seats = {FORGEABLE * forgeable + scope: seat for scope, seat in scopes.items()}
    given = {"position": position, "player": player}
    if few := snapshot.fetch(_UNCOUNTED, given):
        return list(_one_by_one(few, seats))
    c = _branches
    query = select(c.scope, c.move, c.again, *(c[name] for name in COUNTS))
    query = query.where(c.position == position, one_of(c.scope, seats))
    found = [
        Branch(move, again, seats[scope], *counts)
        for scope, move, again, *counts in snapshot.connection.execute(query)
    ]
    return found + list(_one_by_one(snapshot.fetch(_EARLY_GAMES, given), seats) if player else ())


def _one_by_one(visits: Rows, seats: dict[bytes, int]) -> Iterator[Branch]:
    """`seats` has the seat of each scope that is asked for."""
    for moves, _, hashes, conduct, winner, draw, auth in visits:
        for scope, result in scopes_of(hashes, conduct, winner, draw, auth, (0, 1)):
            if scope in seats:
                counts = [
                    1,
                    *(
                        int(result is one)
                        for one in (SeatResult.WIN, SeatResult.LOSS, SeatResult.DRAW)
                    ),
                ]
                for again, move in unpack_moves(moves):
                    yield Branch(move, again, seats[scope], *counts)
