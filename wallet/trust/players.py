"""The challenger's mark against a contender who never moves."""

from collections import Counter
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import asdict
from datetime import UTC, datetime
from typing import Any

from indexer.models import Offer, Page, Player
from indexer.referee.game import Flag
from indexer.referee.play import GameStatus
from wallet.client import IndexClient, NotIndexed, unix_time
from wallet.lobby import lapsed
from wallet.trust import ratings
from wallet.trust.ratings import Standing, WebOfTrust, rated_results
from wallet.trust.store import Estimate, Opinion, TrustStore
from wallet.view import Replay, look

PlayerData = dict[str, Any]

_FLAG_NAMES: dict[str, str] = {
    Flag.LEFT_LOST_GAME_UNSIGNED: "failed-to-sign-lost-game",
    Flag.LEFT_WON_GAME_UNSIGNED: "failed-to-sign-won-game",
}
NEVER_MOVED = "failed-to-make-first-move"


def never_moved(index: IndexClient, own: str) -> Counter[str]:
    """By contender: the tables that we set for their reply, and at which their time ran out.

    The index has no such flag, since a game alone does not show that its other player asked for it.
    """
    marks = Counter[str]()
    for offer in index.each(Page[Offer], "/v1/lobby", player=own, state="accepted"):
        unplayed = offer.game and offer.game.plies < 2 and not offer.game.result
        if unplayed and (key := _idler(index, offer.id)):
            marks[key.hex()] += 1
    return marks


def _idler(index: IndexClient, offer_id: str) -> bytes | None:
    replay = Replay()
    replay.fetch(index, f"/v1/lobby/{offer_id}")
    offer = replay.offer(bytes.fromhex(offer_id))
    # At an offer that is not bound, anyone can turn our REJ into an ACC that names any table.
    if not (offer.bound and offer.opponent and offer.game_id):
        return None
    view = look(index, offer.game_id)
    game, play, seat = view.game, view.game.play, view.seat(offer.opponent)
    if play is None or game.forgeable or play.position.turn != seat or seat in game.consented:
        return None
    accepted = list(offer.answers.values())[-1]
    reply = next(one for one in replay.messages if one.txid == accepted)
    # Anyone can copy a reply that is not bound.
    if not reply.bound or accepted in lapsed(replay, game.created.time):
        return None
    late = play.clock and play.clock.late(view.now.time)
    return offer.opponent if late or play.status is GameStatus.ABORTED else None


def timestamp(time: float) -> str:
    return datetime.fromtimestamp(time, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


class Database:
    """All players as one key sees them."""

    def __init__(self, index: IndexClient, store: TrustStore) -> None:
        self._index = index
        self._own = store.key
        self._now = unix_time(index.status().time)
        self._stated = store.stated()
        self._statements = store.statements()
        self._web = WebOfTrust(self._own, self._stated, self._statements)
        results = rated_results(index, self._web, store.folder / "results.json")
        self._standings = ratings.standings(results, self._web)
        self._marks = never_moved(index, self._own)

    def tracked(self, more: Iterable[str] = ()) -> list[str]:
        """The most trusted first."""
        keys = {*self._web.known, *self._standings, *self._statements, *self._marks, *more}
        return sorted(keys, key=lambda key: (-self._web.trust(key), key))

    def player(self, key: str) -> PlayerData:
        trust, name, counts = self._web.trust(key), None, dict[str, int]()
        with suppress(NotIndexed):
            indexed = self._index.ask(Player, f"/v1/players/{key}")
            name, counts = indexed.name, {str(flag): n for flag, n in indexed.flags.items()}
        own = self._standings.get(key, {})
        opinions = {
            author: statement.opinions[key]
            for author, statement in self._statements.items()
            if key in statement.opinions and author != self._own
        }
        heeded = {author: one for author, one in opinions.items() if self._web.trust(author)}
        games = sorted({*own, *(game for one in heeded.values() for game in one.ratings)})
        estimated = {game: own.get(game, Standing()).estimate(self._now) for game in games}
        claimed = opinions[key].ratings if key in opinions else {}
        latest = max((one.time for one in own.values()), default=None)
        flags = {_FLAG_NAMES.get(one, one.replace("_", "-")): n for one, n in counts.items()}
        flags[NEVER_MOVED] = self._marks[key]
        return {
            "author-public-key": self._own,
            "player-public-key": key,
            "timestamp": None if latest is None else timestamp(latest),
            "name": name,
            "identity": self._identity(key),
            "trust-coefficient": round(trust, 4),
            "stated-trust": self._stated.get(key),
            "estimated-rating": _plain({game: estimated[game] for game in sorted(own)}),
            "claimed-rating": _plain(claimed),
            "ratings-by-others": {
                author: {
                    game: rating | {"timestamp": one.timestamp}
                    for game, rating in _plain(one.ratings).items()
                }
                for author, one in heeded.items()
                if author != key and one.ratings
            },
            "final-adjusted-rating": _plain(
                {game: self._final(estimated[game], trust, game, heeded) for game in games}
            ),
            "flags": {flag: count for flag, count in flags.items() if count},
        }

    def _final(
        self, own: Estimate, trust: float, game: str, opinions: Mapping[str, Opinion]
    ) -> Estimate:
        others = [
            (self._web.trust(author), one.ratings[game])
            for author, one in opinions.items()
            if game in one.ratings
        ]
        return ratings.adjusted(own, trust, others)

    def _identity(self, key: str) -> str | None:
        """The fingerprint of the OpenPGP key, where a checked list of nodes names the player."""
        return next((one.gpg for one in self._statements.values() if key in one.keys), None)


def _plain(ratings: Mapping[str, Estimate]) -> dict[str, dict[str, Any]]:
    return {game: asdict(rating) for game, rating in ratings.items()}
