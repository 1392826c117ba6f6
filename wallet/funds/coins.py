"""Choosing among a key's coins."""

from collections.abc import Callable, Collection, Sequence

from indexer.node.teller import MATURITY as MATURITY
from indexer.node.teller import SATOSHIS as SATOSHIS
from indexer.node.teller import Holding
from indexer.node.teller import satoshis as satoshis


def bitcoins(amount: int) -> str:
    return f"{amount // SATOSHIS}.{amount % SATOSHIS:08} BTC"


def select(
    holdings: Sequence[Holding], required: Collection[str], cost: Callable[[int], int]
) -> list[Holding] | None:
    """Coins worth the `cost` of spending so many, or None. The `required` ones come first.

    One coin is enough where it can be, and then the one on the fewest unconfirmed transactions:
    nodes limit how long such a chain may grow, so a game without blocks spreads over every coin.
    """
    chosen = [one for one in holdings if one.mature and one.outpoint in required]
    others = [one for one in holdings if one.mature and one.outpoint not in required]
    others.sort(key=lambda one: -one.coin.value)
    total = sum(one.coin.value for one in chosen)
    if not chosen and (enough := [one for one in others if one.coin.value >= cost(1)]):
        return [min(enough, key=lambda one: one.ancestors)]
    for one in others:
        if chosen and total >= cost(len(chosen)):
            break
        chosen.append(one)
        total += one.coin.value
    return chosen if chosen and total >= cost(len(chosen)) else None
