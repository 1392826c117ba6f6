"""All that differs between editions of the rules.

A released proof states a result, and must verify for ever. So whatever would alter the result of a
game that was played properly applies only from the edition that brings it.
"""

from dataclasses import dataclass

from indexer.games.rules import BadOptions, Options

KEY = "rules-edition"


@dataclass(frozen=True, slots=True)
class Edition:
    number: int
    time_is_free_before_consent: bool
    blocks_before_timeout: int
    """How far above the start of the late player's clock a claim of time must be judged."""
    first_move_limit: bool
    """Whether the condition `first-move-seconds` is read."""
    two_replies_forfeit: bool
    timeout_needs_material: bool
    """Whether a win on time is a draw for a side that `Position.can_win` denies."""
    xiangqi_repetition: bool
    xiangqi_fen: bool
    """Whether xiangqi reads the option `fen`."""
    chess_variants: bool
    """Whether chess reads the option `variant`."""
    go_rule_sets: bool
    """Whether Go reads the option `rules`."""


FIRST = Edition(
    number=1,
    time_is_free_before_consent=False,
    blocks_before_timeout=0,
    first_move_limit=False,
    two_replies_forfeit=False,
    timeout_needs_material=False,
    xiangqi_repetition=False,
    xiangqi_fen=False,
    chess_variants=False,
    go_rule_sets=False,
)
LATEST = Edition(
    number=2,
    time_is_free_before_consent=True,
    blocks_before_timeout=3,
    first_move_limit=True,
    two_replies_forfeit=True,
    timeout_needs_material=True,
    xiangqi_repetition=True,
    xiangqi_fen=True,
    chess_variants=True,
    go_rule_sets=True,
)


def edition_of(options: Options) -> Edition:
    """Raises BadOptions."""
    number = options.get(KEY, FIRST.number)
    for edition in (FIRST, LATEST):
        if type(number) is int and number == edition.number:
            return edition
    raise BadOptions(f'"{KEY}" must be 1 or 2')
