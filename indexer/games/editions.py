"""All that differs between editions of the rules.

A released proof states a result, and must verify for ever. So whatever would alter the result of a
game that was played properly applies only from the edition that brings it.
"""

from dataclasses import dataclass
from itertools import accumulate
from operator import or_
from typing import Any

from indexer.games.rules import BadOptions, Options

KEY = "rules-edition"


@dataclass(frozen=True, slots=True)
class Edition:
    """The defaults are the first edition's."""

    number: int
    time_is_free_before_consent: bool = False
    blocks_before_timeout: int = 0
    """How far above the start of the late player's clock a claim of time must be judged."""
    first_move_limit: bool = False
    """Whether the condition `first-move-seconds` is read."""
    two_replies_forfeit: bool = False
    timeout_needs_material: bool = False
    """Whether a win on time is a draw for a side that `Position.can_win` denies."""
    xiangqi_repetition: bool = False
    xiangqi_fen: bool = False
    """Whether xiangqi reads the option `fen`."""
    chess_variants: bool = False
    """Whether chess reads the option `variant`."""
    go_rule_sets: bool = False
    """Whether Go reads the option `rules`."""
    xiangqi_chase: bool = False


_CHANGES: tuple[dict[str, Any], ...] = (
    {},
    {
        "time_is_free_before_consent": True,
        "blocks_before_timeout": 3,
        "first_move_limit": True,
        "two_replies_forfeit": True,
        "timeout_needs_material": True,
        "xiangqi_repetition": True,
        "xiangqi_fen": True,
        "chess_variants": True,
        "go_rule_sets": True,
    },
    {"xiangqi_chase": True},
)
"""What each edition changes from the one before. Only ever append to it."""

EDITIONS = {
    number: Edition(number, **rules) for number, rules in enumerate(accumulate(_CHANGES, or_), 1)
}
FIRST, LATEST = EDITIONS[1], EDITIONS[len(EDITIONS)]


def edition_of(options: Options) -> Edition:
    """Raises BadOptions."""
    number = options.get(KEY, FIRST.number)
    if type(number) is not int or number not in EDITIONS:
        raise BadOptions(f'"{KEY}" must be a whole number from 1 to {LATEST.number}')
    return EDITIONS[number]
