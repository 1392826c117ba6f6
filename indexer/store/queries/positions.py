"""The moves that have been played from a position."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from sqlalchemy import Integer, LargeBinary, bindparam, cast, func, select, true

from indexer.games.rules import Position
from indexer.store.bulk import one_of
from indexer.store.queries.snapshot import Snapshot, Statement
from indexer.store.rows import CONSENTED
from indexer.store.statistics import EVERYONE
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
    seats, games, visits, m = (
        CONFIRMED.seats.c,
        CONFIRMED.games.c,
        CONFIRMED.visits.c,
        CONFIRMED.messages.c,
    )
    visit = select(visits.plies).where(
        visits.position == bindparam("position", type_=visits.position.type),
        visits.height == seats.height,
        visits.tx_index == seats.tx_index,
    )
    found = visit.limit(1).lateral()
    # The base-2 logarithm of the plies' bits is the last ply at which the game stood there.
    needed = cast(func.ln(found.c.plies + 1) / math.log(2) + 1, Integer)
    moves = select(m.data, m.notation).where(
        m.root == seats.game_id, m.effective, m.ply.is_not(None)
    )
    first = (
        moves.order_by(m.judged_height, m.judged_order)
        .limit(needed)
        .correlate_except(CONFIRMED.messages)
        .lateral()
    )
    arrays = select(*(func.array_agg(column) for column in first.c)).lateral()
    game = (
        select(games.conduct, games.winner, games.draw)
        .where(games.id == seats.game_id, found.c.plies >= 0)
        .correlate_except(CONFIRMED.games)
        .limit(1)
        .lateral()
    )
    return Statement.of(
        select(seats.seat, found.c.plies, arrays, game)
        .select_from(CONFIRMED.seats.join(found, true()).join(game, true()).join(arrays, true()))
        .where(seats.key_hash == bindparam("player", type_=LargeBinary), seats.early)
    )


_EARLY_GAMES = _early_games()


def branches(snapshot: Snapshot, position: Position, player: bytes | None) -> list[Branch]:
    """Over the confirmed games of two seats: all of them, or those that a player consented to."""
    c = CONFIRMED.branches.c
    scopes = [player + bytes([seat]) for seat in (0, 1)] if player else [EVERYONE]
    query = select(c.scope, c.move, c.again, *(c[name] for name in COUNTS))
    query = query.where(c.position == position.key, one_of(c.scope, scopes))
    found = [
        Branch(move, again, scope[-1] if scope else 0, *counts)
        for scope, move, again, *counts in snapshot.connection.execute(query)
    ]
    return found + list(_early_branches(snapshot, position, player) if player else ())


def _early_branches(snapshot: Snapshot, position: Position, player: bytes) -> Iterator[Branch]:
    rows = snapshot.fetch(_EARLY_GAMES, {"position": position.key, "player": player})
    for seat, plies, data, notations, conduct, winner, draw in rows:
        if len(conduct) == 2 and conduct[seat] & CONSENTED:
            fate = Fate.of(seat, winner, draw)
            counts = [1, *(int(fate is one) for one in (Fate.WIN, Fate.LOSS, Fate.DRAW))]
            moves = enumerate(zip(data or (), notations or (), strict=True))
            played = [position.bare(*move) for ply, move in moves if plies >> ply & 1]
            for at, move in enumerate(dict.fromkeys(played) or [b""]):
                yield Branch(move, at > 0, seat, *counts)
