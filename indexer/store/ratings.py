"""Keeping ratings in step with the confirmed chain."""

from collections.abc import Collection, Sequence

from sqlalchemy import Connection, delete, select, tuple_

from indexer.referee.game import Game
from indexer.referee.ratings import Rating, rate
from indexer.referee.verdict import Moment
from indexer.store.bulk import insert_rows, one_of
from indexer.store.tables import ConfirmedLayer

Entrant = tuple[bytes, str]
"""A key, and the game that it is rated in."""
Standing = tuple[int, Rating]
"""The number of rated games, and the rating after them."""

_KEYS_AT_ONCE = 1000


def rate_games(
    connection: Connection, layer: ConfirmedLayer, decided: Sequence[tuple[Game, Moment]]
) -> None:
    """Rate the games in order, each as a period of its own."""
    if not decided:
        return
    c = layer.standings.c
    keys = {key for game, _ in decided for key, _ in _entrants(game)}
    standings: dict[Entrant, Standing] = {
        (key, name): (games, Rating(*rating))
        for key, name, games, *rating in connection.execute(
            select(layer.standings).where(one_of(c.key, keys))
        )
    }
    history = []
    for game, moment in decided:
        assert game.play and game.play.result
        winner, entrants = game.play.result.outcome.winner, _entrants(game)
        before = [standings.get(entrant, (0, Rating())) for entrant in entrants]
        for seat, entrant in enumerate(entrants):
            score = 0.5 if winner is None else float(winner == seat)
            games, rating = before[seat]
            rating = rate(rating, [(before[1 - seat][1], score)])
            standings[entrant] = games + 1, rating
            history.append(
                (*entrant, games + 1, *rating, game.id, score, moment.height, moment.time)
            )
    insert_rows(connection, layer.ratings, history)
    connection.execute(delete(layer.standings).where(one_of(c.key, keys)))
    rows = [(*entrant, games, *rating) for entrant, (games, rating) in standings.items()]
    insert_rows(connection, layer.standings, rows)


def undo_ratings(connection: Connection, layer: ConfirmedLayer, height: int) -> None:
    """Forget the ratings given above the height."""
    c = layer.ratings.c
    undone = delete(layer.ratings).where(c.height > height).returning(c.key, c.game, c.games)
    kept: dict[Entrant, int] = {}
    for key, name, games in connection.execute(undone):
        kept[key, name] = min(games - 1, kept.get((key, name), games))
    restored = [(*entrant, games) for entrant, games in kept.items()]
    for start in range(0, len(restored), _KEYS_AT_ONCE):
        _restore(connection, layer, restored[start : start + _KEYS_AT_ONCE])


def _restore(
    connection: Connection, layer: ConfirmedLayer, wanted: Collection[tuple[bytes, str, int]]
) -> None:
    standings, c = layer.standings, layer.ratings.c
    entrant = tuple_(standings.c.key, standings.c.game)
    connection.execute(delete(standings).where(entrant.in_([row[:2] for row in wanted])))
    names = standings.c.keys()
    rows = select(*(c[name] for name in names)).where(tuple_(c.key, c.game, c.games).in_(wanted))
    connection.execute(standings.insert().from_select(names, rows))


def _entrants(game: Game) -> list[Entrant]:
    assert game.conditions
    return [(key, game.conditions.game) for key in game.conditions.players]
