"""What a player should know of a game before they commit to it, and while it is unconfirmed."""

import json
from collections.abc import Callable, Mapping
from typing import Any

from indexer.games import editions
from indexer.games.registry import rules_for
from indexer.referee.challenge import Challenge
from indexer.referee.clock import TimeControl
from indexer.referee.conditions import FIRST_MOVE, Auth
from indexer.text import counted, duration
from wallet.play.view import View
from wallet.play.words import move_text

_LONGEST_VALUE = 120
_LISTED_MOVES = 6
# Blocks come ten minutes apart on average, and one gap in 400 is over an hour.
_SHORTEST = {"fixed": 3600, "absolute": 86400}


def of_game(view: View) -> list[str]:
    conditions = view.game.conditions
    if conditions is None:
        return []
    options = view.transcript.options
    unusual = rules_for(conditions.game).unusual_options(len(view.players), options, view.id)
    unusual.pop("reply", None)
    if conditions.max_illegal_moves:
        unusual["max-illegal-moves"] = conditions.max_illegal_moves
    if conditions.time_control and conditions.time_control.first_move:
        unusual[FIRST_MOVE] = conditions.time_control.first_move
    ranked = conditions.ranked and conditions.auth is Auth.TRANSACTION
    return _terms(ranked, conditions.time_control, conditions.edition.number, unusual)


def of_challenge(challenge: Challenge) -> list[str]:
    options = dict(challenge.options)
    edition = options.pop(editions.KEY, f"not stated ({editions.LATEST.number} by default)")
    return _terms(challenge.ranked, challenge.time_control, edition, options)


def clock_words(control: TimeControl, write: Callable[[int], str] = duration) -> str:
    return f"{write(control.seconds)} a {'move' if control.type == 'fixed' else 'player'}"


def clock_warning(control: TimeControl | None) -> str | None:
    if control is None or control.seconds >= _SHORTEST[control.type]:
        return None
    return (
        f"A clock of {clock_words(control)} is too short for blocks that come about ten minutes "
        "apart: time runs until a move is mined, so a prompt move can lose."
    )


def warnings(view: View) -> list[str]:
    """For a player who has yet to commit."""
    conditions = view.game.conditions
    if conditions is None:
        return []
    found = [clock_warning(conditions.time_control)]
    if conditions.auth is Auth.TRANSACTION and not conditions.edition.two_replies_forfeit:
        found.append("In edition 1 a player can take an unmined move back, and play on.")
    return [one for one in found if one]


def unconfirmed(view: View) -> str | None:
    """One sentence on what can still be replaced."""
    unmined, play = [one for one in view.said if not one.is_mined], view.game.play
    moves = [
        move_text(one.message.data, one.judged.verdict.notation)
        for one in unmined
        if one.judged.verdict.ply
    ]
    parts = [] if view.said[0].is_mined else ["the table"]
    if moves:
        listed = f" ({' '.join(moves)})" if len(moves) <= _LISTED_MOVES else ""
        parts.append(f"the last {counted(len(moves), 'move').removeprefix('1 ')}{listed}")
    if play and _ending_is_unmined(view):
        parts.append("the result" if play.over else "the claim")
    if unmined and not parts:
        parts.append("the last answer or offer")
    if not parts:
        return None
    return f"Unconfirmed, and so not final: {', '.join(parts)}."


def _ending_is_unmined(view: View) -> bool:
    def is_decided(standing: str) -> bool:
        return "/" in standing or standing == "aborted"

    play = view.game.play
    if play and play.claim and not play.result:
        return any(one.txid == play.claim.thread[0] and not one.is_mined for one in view.said)
    first = next((one for one in view.messages if is_decided(one.standing)), None)
    return first is not None and first.moment.height == view.now.height


def _terms(
    ranked: bool, control: TimeControl | None, edition: object, options: Mapping[str, Any]
) -> list[str]:
    terms = ["ranked" if ranked else "unranked", clock_words(control) if control else "no clock"]
    terms.append(f"edition {edition}")
    for name, value in options.items():
        text = f"{name}={json.dumps(value, ensure_ascii=False)}"
        terms.append(text if len(text) <= _LONGEST_VALUE else text[:_LONGEST_VALUE] + "...")
    return terms
