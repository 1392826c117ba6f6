"""A game's name, clock and options, as a player types them."""

import json
import re
from collections.abc import Iterable
from difflib import get_close_matches
from typing import Any

from indexer.errors import GameChainError
from indexer.games import editions
from indexer.games.registry import require_rules, rule_sets, rules_for
from indexer.referee.clock import TimeControl

_ANY_GAMES_OPTIONS = ("max-illegal-moves", "auth", "event", editions.KEY)
_UNITS = {"s": 1, "m": 60, "h": 3600, "d": 86400, "w": 604800}


def game_name(typed: str) -> str:
    """A known game in any spelling of case and dashes, or else the name as it is."""
    require_rules(typed)
    plain = {re.sub("[-_ ]", "", name): name for name in rule_sets()}
    wanted = re.sub("[-_ ]", "", typed.lower())
    if wanted not in plain and (close := get_close_matches(wanted, plain, 1, 0.8)):
        raise GameChainError(f"there is no game {typed}: did you mean {plain[close[0]]}?")
    return plain.get(wanted, typed)


def seconds(typed: str) -> int:
    match = re.fullmatch(r"\s*([0-9]{1,10})\s*([smhdw])\s*", typed.lower())
    if not match:
        raise GameChainError(f"{typed} is not a time: write it as 45s, 90m, 12h, 3d or 2w")
    return int(match[1]) * _UNITS[match[2]]


def time_control(per_move: str | None, per_player: str | None) -> TimeControl | None:
    if per_move and per_player:
        raise GameChainError("a game has one time control: give --per-move or --per-player")
    if per_move:
        return TimeControl("fixed", seconds(per_move))
    return TimeControl("absolute", seconds(per_player)) if per_player else None


def read_options(
    game: str, pairs: Iterable[str] | None, edition: int | None = None
) -> dict[str, Any]:
    """A value is JSON where it parses as such, and else text."""
    options, known = {}, rules_for(game).options
    for pair in pairs or ():
        name, equals, value = pair.partition("=")
        if not name or not equals:
            raise GameChainError(f"--option takes NAME=VALUE, not {pair}")
        if known is not None and name not in (*known, *_ANY_GAMES_OPTIONS):
            choices = ", ".join((*known, *_ANY_GAMES_OPTIONS))
            raise GameChainError(f"{game} has no option {name}: it takes {choices}")
        try:
            options[name] = json.loads(value)
        except (ValueError, RecursionError):
            options[name] = value
    return options | ({editions.KEY: edition} if edition else {})
