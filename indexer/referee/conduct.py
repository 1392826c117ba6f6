"""The flags that a game puts on its players."""

from enum import StrEnum

from indexer.referee.game import Game
from indexer.referee.play import GameStatus


class Flag(StrEnum):
    LEFT_LOST_GAME_UNSIGNED = "left_lost_game_unsigned"
    LEFT_WON_GAME_UNSIGNED = "left_won_game_unsigned"
    DISPUTED_PROVEN_RESULT = "disputed_proven_result"
    SIGNED_TWO_REPLIES = "signed_two_replies"
    LOST_ON_TIME = "lost_on_time"


def flags(game: Game, seat: int) -> list[Flag]:
    """None where the game can be forged, or where the player never consented to it."""
    play = game.play
    if not (play and game.penalties):
        return []
    if seat not in game.consented:
        return []
    if not (play.claim or play.timed_out or game.penalties.replied_twice or play.disputer == seat):
        return []
    winner = play.result.outcome.winner if play.result else None
    awaited = play.status is GameStatus.CLAIMED and play.claim and seat in play.claim.awaiting
    raised = {
        Flag.LEFT_LOST_GAME_UNSIGNED: awaited and winner not in (seat, None),
        Flag.LEFT_WON_GAME_UNSIGNED: awaited and winner == seat,
        Flag.DISPUTED_PROVEN_RESULT: play.disputer == seat,
        Flag.SIGNED_TWO_REPLIES: seat in game.penalties.replied_twice,
        Flag.LOST_ON_TIME: seat in play.timed_out,
    }
    return [flag for flag, applies in raised.items() if applies]
