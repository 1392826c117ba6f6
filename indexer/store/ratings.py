"""Keeping ratings in step with the confirmed chain."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from itertools import starmap

from sqlalchemy import Connection, delete, select, tuple_

from indexer.referee.game import Game
from indexer.referee.ratings import PROVISIONAL_DEVIATION, Rating, established_for, rate
from indexer.referee.verdict import Moment
from indexer.store.bulk import insert_rows, one_of
from indexer.store.rows import RatingRow, SeatRating, StandingRow
from indexer.store.tables import ConfirmedLayer

RatedPlayer = tuple[bytes, str]
"""A key, and the game that it is rated in."""

_KEYS_AT_ONCE = 1000


def rate_games(
    connection: Connection, layer: ConfirmedLayer, decided: Sequence[tuple[Game, Moment]]
) -> None:
    """Rate the games in order, each as a period of its own."""
    if not decided:
        return
    theirs = one_of(
        layer.standings.c.key, {key for game, _ in decided for key, _ in _players(game)}
    )
    stored = connection.execute(delete(layer.standings).where(theirs).returning(layer.standings))
    standings = {(row.key, row.game): StandingRow(*row) for row in stored}
    history = []
    for game, moment in decided:
        assert game.play and game.play.result
        winner = game.play.result.outcome.winner
        seats = [standings.get(one) or _unrated(one, moment.time) for one in _players(game)]
        before = [standing.at(moment.time) for standing in seats]
        for seat, old in enumerate(seats):
            score = 0.5 if winner is None else float(winner == seat)
            own, other = before[seat], before[1 - seat]
            new = standings[old.key, old.game] = _next(
                old, rate(own, [(other, score)]), score, moment
            )
            against = seats[1 - seat].key, other.rating
            history.append((*new.values, game.id, score, moment.height, *own[:2], *against))
    insert_rows(connection, layer.ratings, history)
    insert_rows(connection, layer.standings, [one.values for one in standings.values()])


def seat_ratings(
    connection: Connection, layer: ConfirmedLayer, games: Iterable[Game]
) -> dict[bytes, list[SeatRating]]:
    """For each of the games that is rated, what it did to its players' ratings."""
    rated = {game.id: _players(game) for game in games if game.rated}
    if not rated:
        return {}
    found: dict[bytes, dict[bytes, SeatRating]] = defaultdict(dict)
    query = select(layer.ratings).where(one_of(layer.ratings.c.game_id, rated))
    for row in starmap(RatingRow, connection.execute(query)):
        found[row.game_id][row.key] = {
            "before": round(row.rating_before, 2),
            "change": row.change,
            "provisional": row.deviation_before > PROVISIONAL_DEVIATION,
        }
    return {id: [found[id][key] for key, _ in players] for id, players in rated.items()}


def undo_ratings(connection: Connection, layer: ConfirmedLayer, height: int) -> None:
    """Forget the ratings given above the height."""
    c = layer.ratings.c
    undone = delete(layer.ratings).where(c.height > height).returning(c.key, c.game, c.games)
    kept: dict[RatedPlayer, int] = {}
    for key, name, games in connection.execute(undone):
        kept[key, name] = min(games - 1, kept.get((key, name), games))
    restored = [(*player, games) for player, games in kept.items()]
    for start in range(0, len(restored), _KEYS_AT_ONCE):
        _restore(connection, layer, restored[start : start + _KEYS_AT_ONCE])


def _restore(
    connection: Connection, layer: ConfirmedLayer, wanted: Collection[tuple[bytes, str, int]]
) -> None:
    standings, c = layer.standings, layer.ratings.c
    player = tuple_(standings.c.key, standings.c.game)
    connection.execute(delete(standings).where(player.in_([row[:2] for row in wanted])))
    names = standings.c.keys()
    rows = select(*(c[name] for name in names)).where(tuple_(c.key, c.game, c.games).in_(wanted))
    connection.execute(standings.insert().from_select(names, rows))


def _players(game: Game) -> list[RatedPlayer]:
    assert game.conditions
    return [(key, game.conditions.game) for key in game.conditions.players]


def _unrated(player: RatedPlayer, time: int) -> StandingRow:
    return StandingRow(*player, 0, *Rating(), -math.inf, 0, 0, 0, time, None)


def _next(old: StandingRow, rating: Rating, score: float, moment: Moment) -> StandingRow:
    streak = {1.0: max(old.streak, 0) + 1, 0.0: min(old.streak, 0) - 1}.get(score, 0)
    lasts = established_for(rating)
    return StandingRow(
        old.key,
        old.game,
        old.games + 1,
        *rating,
        peak=max(old.peak, rating.rating),
        streak=streak,
        longest_wins=max(old.longest_wins, streak),
        longest_losses=max(old.longest_losses, -streak),
        time=moment.time,
        established_until=None if lasts is None else moment.time + lasts,
    )
