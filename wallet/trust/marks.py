"""The challenger's mark against a contender who never moves."""

from collections import Counter

from indexer.referee.play import GameStatus
from wallet.play.lobby import lapsed
from wallet.play.replay import Replay
from wallet.play.view import look
from wallet.remote.answers import Page
from wallet.remote.client import IndexClient
from wallet.trust.answers import Offer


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
    if not (offer.opponent and offer.game_id):
        return None
    view = look(index, offer.game_id)
    game, play, seat = view.game, view.game.play, view.seat(offer.opponent)
    if play is None or play.position.turn != seat or seat in game.consented:
        return None
    accepted = list(offer.answers.values())[-1]
    reply = next(one for one in replay.messages if one.txid == accepted)
    # Anyone can copy a reply that is not bound.
    if not reply.bound or accepted in lapsed(replay, game.created.time):
        return None
    late = play.clock and play.clock.late(view.now.time)
    return offer.opponent if late or play.status is GameStatus.ABORTED else None
