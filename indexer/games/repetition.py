"""How a player makes the claim that chess and xiangqi allow when a game goes nowhere."""

from indexer.games.parts import Choice, Claim
from indexer.games.rules import IllegalMove

CLAIM = "claim"
"""What a player types to claim without a move."""


def is_claim(typed: str, due: Claim | None) -> bool:
    """Raises IllegalMove if it is one, and none is due."""
    if typed.strip().lower() != CLAIM:
        return False
    if due is None:
        raise IllegalMove("the position gives you no draw or win to claim")
    return True


def claim_choices(due: Claim | None) -> list[Choice]:
    return [Choice(CLAIM, (), f"Claim the {due}", due)] if due else []


def move_choices(move: str, label: str, due: Claim | None) -> list[Choice]:
    """A move from one spot to another, and the claim that it allows. Nobody passes up a win."""
    spots = move[:2], move[2:4]
    plain = [] if due is Claim.WIN else [Choice(move, spots, label)]
    return [*plain, Choice(move, spots, f"{label}, and claim the {due}", due)] if due else plain
