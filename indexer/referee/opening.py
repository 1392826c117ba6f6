"""From complete conditions to the first position."""

from indexer.games.registry import rules_for
from indexer.games.rules import BadOptions
from indexer.referee.clock import Clock
from indexer.referee.conditions import Auth, Conditions, read_conditions
from indexer.referee.draft import Draft
from indexer.referee.play import Play
from indexer.referee.verdict import Reason, Rejection


def start_play(draft: Draft, game_id: bytes, bound: bool) -> tuple[Conditions, Play]:
    options = draft.parse()
    try:
        conditions = read_conditions(options)
        if conditions.auth is Auth.TRANSACTION and not bound:
            detail = 'with "auth": "transaction" the initiator must sign the first input of the STT'
            raise Rejection(Reason.UNBOUND, detail)
        seats = len(conditions.players)
        position = rules_for(conditions.game).start(seats, options, game_id.hex())
        if position.outcome:
            raise BadOptions("the game would be over before its first move")
    except BadOptions as fault:
        raise Rejection(Reason.BAD_CONDITIONS, str(fault)) from None
    clock = Clock.start(conditions.time_control, seats) if conditions.time_control else None
    play = Play(position, frozenset(range(seats)), clock)
    play.check_position()
    return conditions, play
