"""How a game's terms, messages and result are worded, in the explorer and in the wallet alike."""

import json
from collections.abc import Callable, Sequence

from indexer.games import editions
from indexer.games.registry import rules_for
from indexer.games.rules import Options, Outcome
from indexer.protocol.messages import Type
from indexer.referee.challenge import Challenge
from indexer.referee.clock import TimeControl
from indexer.referee.conditions import FIRST_MOVE, Auth, Conditions
from indexer.referee.play import Ending
from indexer.text import counted, duration

MESSAGE_NAMES = {
    Type.STT: "table",
    Type.STC: "table",
    Type.TMT: "move",
    Type.WIN: "claim of a win",
    Type.LUZ: "admission of a loss",
    Type.DRW: "claim of a draw",
    Type.CCD: "concession",
    Type.ACC: "acceptance",
    Type.DIS: "dispute",
    Type.PTD: "draw offer",
    Type.ATD: "agreement to a draw",
    Type.DTD: "refusal of a draw",
    Type.EVD: "evidence",
    Type.PRO: "profile",
    Type.LFG: "offer of a game",
    Type.WTP: "reply to an offer",
    Type.REJ: "refusal of a reply",
    Type.CAN: "withdrawal of an offer",
}

_LONGEST_OPTION = 120
_LISTED_MOVES = 6


def result(outcome: Outcome, reason: Ending, players: Sequence[str]) -> str:
    """Such as `White wins (W+3.5, rules)`."""
    if outcome.outcome is not None:
        what = f"The roll is {outcome.outcome}"
    elif outcome.winner is not None:
        what = f"{players[outcome.winner]} wins"
    else:
        what = "Drawn" if outcome.draw else "Over"
    return f"{what} ({', '.join(filter(None, [outcome.score, reason]))})"


def unconfirmed(table: bool, moves: Sequence[str], ending: str | None) -> str:
    """The parts of a game that rest on the mempool, where at least one message does."""
    parts = ["the table"] if table else []
    if moves:
        listed = f" ({' '.join(moves)})" if len(moves) <= _LISTED_MOVES else ""
        parts.append(f"the last {counted(len(moves), 'move').removeprefix('1 ')}{listed}")
    if ending:
        parts.append(f"the {ending}")
    return f"Unconfirmed, and so not final: {', '.join(parts) or 'the last answer or offer'}."


def game_terms(conditions: Conditions, options: Options, game_id: str) -> list[str]:
    """With only those options that differ from their defaults."""
    control = conditions.time_control
    unusual = rules_for(conditions.game).unusual_options(len(conditions.players), options, game_id)
    unusual.pop("reply", None)
    if conditions.max_illegal_moves:
        unusual["max-illegal-moves"] = conditions.max_illegal_moves
    if control and control.first_move:
        unusual[FIRST_MOVE] = control.first_move
    ranked = conditions.ranked and conditions.auth is Auth.TRANSACTION
    return _terms(ranked, control, conditions.edition.number, unusual)


def challenge_terms(challenge: Challenge) -> list[str]:
    options = dict(challenge.options)
    edition = options.pop(editions.KEY, f"not stated ({editions.LATEST.number} by default)")
    return _terms(challenge.ranked, challenge.time_control, edition, options)


def time_control(control: TimeControl, write: Callable[[int], str] = duration) -> str:
    return f"{write(control.seconds)} a {'move' if control.type == 'fixed' else 'player'}"


def clipped(text: str, length: int) -> str:
    return text if len(text) <= length else text[:length] + "..."


def _terms(
    ranked: bool, control: TimeControl | None, edition: object, options: Options
) -> list[str]:
    return [
        "ranked" if ranked else "unranked",
        time_control(control) if control else "no clock",
        f"edition {edition}",
        *(
            clipped(f"{name}={json.dumps(value, ensure_ascii=False)}", _LONGEST_OPTION)
            for name, value in options.items()
        ),
    ]
