"""The moves that have been played from a position."""

from collections.abc import Iterator
from typing import NamedTuple

from sqlalchemy import BigInteger, LargeBinary, bindparam, select, true

from indexer.store.bulk import one_of
from indexer.store.queries.snapshot import Snapshot, Statement
from indexer.store.rows import CONSENTED
from indexer.store.statistics import EVERYONE, unpack_moves
from indexer.store.tables import CONFIRMED
from indexer.store.tables.statistics import COUNTS
from indexer.store.tallies import Fate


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


def _early_games() -> Statement:
    seats, games, visits = CONFIRMED.seats.c, CONFIRMED.games.c, CONFIRMED.visits.c
    # With the limit, the planner can't read all the visits of a popular position instead.
    visit = select(visits.moves, games.conduct, games.winner, games.draw).where(
        visits.position == bindparam("position", type_=BigInteger),
        visits.height == seats.height,
        visits.tx_index == seats.tx_index,
        games.id == seats.game_id,
    )
    found = visit.limit(1).lateral()
    return Statement.of(
        select(seats.seat, found)
        .join_from(CONFIRMED.seats, found, true())
        .where(seats.key_hash == bindparam("player", type_=LargeBinary), seats.early)
    )


_EARLY_GAMES = _early_games()


def branches(snapshot: Snapshot, position: int, player: bytes | None) -> list[Branch]:
    """Over the confirmed games of two seats: all of them, or those that a player consented to."""
    c = CONFIRMED.branches.c
    scopes = [player + bytes([seat]) for seat in (0, 1)] if player else [EVERYONE]
    query = select(c.scope, c.move, c.again, *(c[name] for name in COUNTS))
    query = query.where(c.position == position, one_of(c.scope, scopes))
    found = [
        Branch(move, again, scope[-1] if scope else 0, *counts)
        for scope, move, again, *counts in snapshot.connection.execute(query)
    ]
    return found + list(_early_branches(snapshot, position, player) if player else ())


def _early_branches(snapshot: Snapshot, position: int, player: bytes) -> Iterator[Branch]:
    rows = snapshot.fetch(_EARLY_GAMES, {"position": position, "player": player})
    for seat, moves, conduct, winner, draw in rows:
        if len(conduct) == 2 and conduct[seat] & CONSENTED:
            fate = Fate.of(seat, winner, draw)
            counts = [1, *(int(fate is one) for one in (Fate.WIN, Fate.LOSS, Fate.DRAW))]
            for at, move in enumerate(list(unpack_moves(moves)) or [b""]):
                yield Branch(move, at > 0, seat, *counts)
