"""The table that an offer comes to, and how another departs from it."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from indexer.games import editions
from indexer.games.goban import Goban
from indexer.games.rules import BadOptions
from indexer.referee.challenge import Challenge, FirstTurn
from indexer.referee.conditions import Auth
from wallet.play.view import View

AUTOMATIC_HANDICAP = -1
_POINTS_PER_STONE = 100
_LABELS = {"players", "reply", "host", "host-holds-keys"}
"""Conditions that only describe the table, or that are compared apart."""


def settle(
    challenge: Challenge, challenger: bytes, contender: bytes, lead: float
) -> tuple[list[bytes], dict[str, Any]]:
    """The seats and conditions that a challenge comes to. `lead` is the challenger's rating less
    the contender's."""
    challenger_first = challenge.first_turn is FirstTurn.CHALLENGER or (
        challenge.first_turn is FirstTurn.AUTOMATIC and lead < 0
    )
    options = {**challenge.options, "ranked": challenge.ranked}
    if challenge.time_control:
        options["time-control"] = challenge.time_control.as_json()
    if options.get("handicap") == AUTOMATIC_HANDICAP:
        # The first seat gets the stones, and so gets none if it is the stronger.
        stones = int((-lead if challenger_first else lead) // _POINTS_PER_STONE)
        # A board that can't be is for the referee to refuse.
        with suppress(BadOptions):
            options["handicap"] = min(stones, Goban.of(options).most_handicap) if stones > 1 else 0
    return [challenger, contender][:: 1 if challenger_first else -1], options


def departures(view: View, challenge: Challenge, keys: Sequence[bytes], lead: float) -> list[str]:
    """The conditions in which the table is not what `settle` gives for the challenger and the
    contender, which `keys` are."""
    players, options = settle(challenge, keys[0], keys[1], lead)
    agreed = {"game": challenge.game, "auth": Auth.TRANSACTION, **options}
    found = {"ranked": False, **view.transcript.options}
    # An offer that names no edition may be from a wallet that knows only the first.
    named = found.setdefault(editions.KEY, editions.FIRST.number)
    agreed.setdefault(editions.KEY, named)
    changed = [name for name in {*agreed, *found} - _LABELS if agreed.get(name) != found.get(name)]
    return sorted(changed + ["players"] * (list(view.players) != players))
