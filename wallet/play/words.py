"""How a game stands, in sentences."""

from collections.abc import Mapping

from indexer.games.opaque import Opaque
from indexer.protocol.messages import Type
from indexer.referee.game import Game
from indexer.referee.play import Play
from indexer.referee.verdict import Reason, Verdict
from wallet.refusals import Refused, by_referee

Names = Mapping[bytes, str]
"""The user's own names for keys."""

SHORT_ID = 12

_MOMENTS = {
    Reason.OUT_OF_TURN: "not your turn",
    Reason.STALE: "there is nothing to answer",
    Reason.GAME_OVER: "the game is over",
}


def name_of(key: bytes, names: Names) -> str:
    return names.get(key) or key.hex()[:SHORT_ID]


def standing(play: Play, players: list[str]) -> str:
    """One sentence on where the game stands."""
    waiting = ", ".join(players[seat] for seat in sorted(play.claim.awaiting)) if play.claim else ""
    if play.result:
        outcome = play.result.outcome
        winner = None if outcome.winner is None else players[outcome.winner]
        what = f"{winner} wins" if winner else "Drawn" if outcome.draw else "Over"
        if outcome.outcome is not None:
            what = f"The roll is {outcome.outcome}"
        how = ", ".join(filter(None, [outcome.score, play.result.reason]))
        if play.disputer is not None:
            return f"{what} ({how}), which {players[play.disputer]} disputes."
        return f"{what} ({how})" + (f". Still to sign the result: {waiting}." if waiting else ".")
    if play.over:
        return "Aborted."
    if play.claim and (proposal := play.position.proposal):
        claimed = proposal.score or ("a draw" if proposal.draw else "a win")
        return f"{players[play.claim.seat]} claims {claimed}: {waiting} to accept or dispute."
    offer = f" {players[play.offer.seat]} offers a draw." if play.offer else ""
    unchecked = " Its rules are unknown here." if isinstance(play.position, Opaque) else ""
    return f"{players[play.position.turn]} to move.{offer}{unchecked}"


def refusal_in_game(verdict: Verdict, game: Game, names: Names) -> Refused:
    """Where the moment is wrong, it says how the game stands."""
    assert verdict.reason
    type, play = verdict.envelope.message.type, game.play
    if verdict.reason not in _MOMENTS or type is Type.PTD or not (play and game.conditions):
        return by_referee(verdict.reason, verdict.detail or "")
    now = standing(play, [name_of(key, names) for key in game.conditions.players])
    mend = " A draw is accepted with `draw ID accept`." if play.offer and type is Type.ACC else ""
    return Refused(verdict.reason, f"{_MOMENTS[verdict.reason]}: {now}{mend}")
