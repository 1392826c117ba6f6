"""How a game's terms, messages and result are worded, in the explorer and in the wallet alike."""

import json
from collections.abc import Callable, Sequence

from indexer.games import editions
from indexer.games.registry import rule_sets, rules_for
from indexer.games.rules import Options, Outcome
from indexer.protocol.messages import Type
from indexer.referee.challenge import Challenge
from indexer.referee.clock import TimeControl
from indexer.referee.conditions import FIRST_MOVE, Auth, Conditions
from indexer.referee.play import Ending
from indexer.text import counted, duration, quoted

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

_ANY_GAMES_OPTIONS = ("max-illegal-moves", FIRST_MOVE, editions.KEY, "host-holds-keys", "event")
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
    return _terms(conditions.game, ranked, control, conditions.edition.number, unusual)


def challenge_terms(challenge: Challenge) -> list[str]:
    options = dict(challenge.options)
    edition = f"not stated ({editions.LATEST.number} by default)"
    if editions.KEY in options:
        edition = _value(options.pop(editions.KEY))
    return _terms(challenge.game, challenge.ranked, challenge.time_control, edition, options)


def game_name(game: str) -> str:
    return game if game in rule_sets() else quoted(game)


def option(game: str, name: str, value: object) -> str:
    """Whoever set the table chose both. Only the name of a real option stands without quotes."""
    known = name in (*_ANY_GAMES_OPTIONS, *(rules_for(game).options or ()))
    return f"{name if known else quoted(clipped(name, _LONGEST_OPTION))}={_value(value)}"


def time_control(control: TimeControl, write: Callable[[int], str] = duration) -> str:
    return f"{write(control.seconds)} a {'move' if control.type == 'fixed' else 'player'}"


def clipped(text: str, length: int) -> str:
    return text if len(text) <= length else text[:length] + "..."


def _terms(
    game: str, ranked: bool, control: TimeControl | None, edition: object, options: Options
) -> list[str]:
    return [
        "ranked" if ranked else "unranked",
        time_control(control) if control else "no clock",
        f"edition {edition}",
        *(option(game, name, value) for name, value in options.items()),
    ]


def _value(value: object) -> str:
    text = value if isinstance(value, str) else json.dumps(value)
    is_number = not isinstance(value, str | list | dict) and len(text) <= _LONGEST_OPTION
    return text if is_number else quoted(clipped(text, _LONGEST_OPTION))
