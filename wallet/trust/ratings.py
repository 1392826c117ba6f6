"""Ratings by trust: how trust passes on, which games count, and Glicko-2 weighted by trust."""

import logging
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from pydantic import TypeAdapter

from indexer.errors import GameChainError
from indexer.models import GameSummary, Message, Page
from indexer.referee.ratings import Rating, after_idling, rate
from wallet.client import IndexClient, IndexUnavailable
from wallet.funds.files import write_private
from wallet.trust.store import EVERYONE, Estimate, Stated, Statement
from wallet.view import Replay

FADING = 0.5
"""What is left of trust each time that it passes through another person."""
LEAST = 0.01
"""Below it, trust is none."""

FURTHEST = 1000
"""How far from our own estimate another's is taken to lie, at most. Nothing else bounds what a
tree may state, so the least trust would do to put anyone first."""

log = logging.getLogger(__name__)

SETTLED = 6
"""The confirmations from which a game is not fetched again."""


class WebOfTrust:
    """A player's trust is what we stated, or else the best that reaches them by any one path.
    Paths do not add up, so more keys bring nobody more trust."""

    def __init__(self, own: str, stated: Stated, statements: Mapping[str, Statement]) -> None:
        self.everyone = stated.get(EVERYONE, 0.0)
        fixed = {key: value for key, value in stated.items() if key != EVERYONE} | {own: 1.0}
        self.known = dict(fixed)
        waiting = set(fixed)
        while waiting:
            waiting.remove(author := max(waiting, key=self.known.__getitem__))
            for key, share in _shares(statements.get(author, Statement())).items():
                passed = self.known[author] * share
                if key not in fixed and passed >= LEAST and passed > self.known.get(key, 0):
                    self.known[key] = passed
                    waiting.add(key)
        self.known = {
            key: value if key in fixed else max(value, self.everyone)
            for key, value in self.known.items()
        }

    def trust(self, key: str) -> float:
        return self.known.get(key, self.everyone)


def _shares(statement: Statement) -> dict[str, float]:
    others = {key: FADING * (one.trust or 0) for key, one in statement.opinions.items()}
    return others | dict.fromkeys(statement.keys, 1.0)


class Result(NamedTuple):
    """They sort in the order in which the index rates them."""

    height: int
    order: int
    time: int
    game: str
    players: tuple[str, str]
    winner: int | None


class Standing(NamedTuple):
    rating: Rating = Rating()
    time: int = 0
    """Of the latest game that counted."""

    def at(self, time: int) -> Rating:
        return after_idling(self.rating, time - self.time)

    def estimate(self, time: int) -> Estimate:
        rating = self.at(time)
        return Estimate(round(rating.rating, 2), round(rating.deviation, 2))


def standings(results: Iterable[Result], web: WebOfTrust) -> dict[str, dict[str, Standing]]:
    """By key and game. A game moves a rating by the share of the less trusted player."""
    found: dict[str, dict[str, Standing]] = {}
    for result in results:
        if weight := min(map(web.trust, result.players)):
            seats = [found.setdefault(key, {}) for key in result.players]
            before = [one.get(result.game, Standing()).at(result.time) for one in seats]
            for seat, own in enumerate(before):
                score = 0.5 if result.winner is None else float(result.winner == seat)
                whole = rate(own, [(before[1 - seat], score)])
                moved = ((1 - weight) * a + weight * b for a, b in zip(own, whole, strict=True))
                seats[seat][result.game] = Standing(Rating(*moved), result.time)
    return found


def adjusted(own: Estimate, trust: float, others: Sequence[tuple[float, Estimate]]) -> Estimate:
    """Our estimate counts by our trust in the player. Others' estimates, each with our trust in its
    author, fill what is left, and together never count for more than the most trusted of them."""
    total = sum(weight for weight, _ in others)
    if not total:
        return own
    pull = (1 - trust) * max(weight for weight, _ in others)
    parts = [(1 - pull, own), *((pull * weight / total, one) for weight, one in others)]
    rating = sum(w * min(max(one.R, own.R - FURTHEST), own.R + FURTHEST) for w, one in parts)
    deviation = sum(w * one.RD for w, one in parts)
    return Estimate(round(rating, 2), round(deviation, 2))


_CACHE = TypeAdapter(dict[str, Result])


def rated_results(index: IndexClient, web: WebOfTrust, cache: Path) -> list[Result]:
    known: dict[str, Result] = {}
    with suppress(OSError, ValueError):
        known = _CACHE.validate_json(cache.read_bytes())
    settled, results = dict(known), []
    for game in _rated_games(index, web):
        stamp = f"{game.id} {game.head} {game.height} {game.updated_at}"
        try:
            results.append(known.get(stamp) or _referee(index, game.id))
        except IndexUnavailable:
            raise
        except GameChainError as fault:
            log.warning("game %s does not count: %s", game.id, fault)
            continue
        if game.confirmations >= SETTLED:
            settled[stamp] = results[-1]
    if settled != known:
        with suppress(OSError):
            write_private(cache, _CACHE.dump_json(settled).decode(), replace=True)
    return sorted(results, key=lambda one: one[:2])


def _rated_games(index: IndexClient, web: WebOfTrust) -> list[GameSummary]:
    players = [None] if web.everyone else [key for key, trust in web.known.items() if trust]
    games = {
        game.id: game
        for player in players
        for game in index.each(
            Page[GameSummary], "/v1/games", player=player, rated=True, limit=1000
        )
        if all(web.trust(one.key) for one in game.players)
    }
    return list(games.values())


def _referee(index: IndexClient, id: str) -> Result:
    replay = Replay()
    replay.fetch(index, f"/v1/games/{id}")
    game = replay.game(bytes.fromhex(id))
    judged = next(
        (one for one in replay.messages if one.verdict.rates and one.root == game.id), None
    )
    if not (judged and game.conditions and game.play and game.play.result):
        raise GameChainError("the API calls it rated, and its transactions do not")
    order = index.ask(Message, f"/v1/messages/{judged.txid.hex()}").judged_order
    if order is None:
        raise index.link.lie("sent an ill-formed `judged_order`")
    first, second = (key.hex() for key in game.conditions.players)
    return Result(
        judged.moment.height,
        order,
        judged.moment.time,
        game.conditions.game,
        (first, second),
        game.play.result.outcome.winner,
    )
