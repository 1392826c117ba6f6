"""The rated games among trusted players, each refereed from its raw transactions."""

import logging
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from pydantic import TypeAdapter

from indexer.errors import GameChainError
from wallet.funds.files import write_private
from wallet.play.replay import Replay
from wallet.remote.answers import Page
from wallet.remote.client import IndexClient, IndexUnavailable
from wallet.trust.answers import Game, Message
from wallet.trust.web import Web

log = logging.getLogger(__name__)

SETTLED = 6
"""The confirmations from which a game is not fetched again."""


class Result(NamedTuple):
    """They sort in the order in which the index rates them."""

    height: int
    order: int
    time: int
    game: str
    players: tuple[str, str]
    winner: int | None


_CACHE = TypeAdapter(dict[str, Result])


def rated_results(index: IndexClient, web: Web, cache: Path) -> list[Result]:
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


def _rated_games(index: IndexClient, web: Web) -> list[Game]:
    players = [None] if web.everyone else [key for key, trust in web.known.items() if trust]
    games = {
        game.id: game
        for player in players
        for game in index.each(Page[Game], "/v1/games", player=player, rated=True, limit=1000)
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
    first, second = (key.hex() for key in game.conditions.players)
    return Result(
        judged.moment.height,
        order,
        judged.moment.time,
        game.conditions.game,
        (first, second),
        game.play.result.outcome.winner,
    )
