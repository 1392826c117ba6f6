"""The options that say how a game of Go begins and is counted."""

from decimal import Decimal

from indexer.games.editions import edition_of
from indexer.games.goban import Goban
from indexer.games.rules import BadOptions, Options, integer_option

RULE_SETS = ("chinese", "japanese", "aga", "tromp-taylor")


def rule_set(options: Options) -> str | None:
    if "rules" not in options or not edition_of(options).go_rule_sets:
        return None
    if options["rules"] not in RULE_SETS:
        raise BadOptions(f'"rules" must be one of {", ".join(RULE_SETS)}')
    return str(options["rules"])


def compensation(rules: str | None, stones: int) -> int:
    """What White gets for handicap stones when area is counted. One stone is only a first move."""
    return {"chinese": stones, "aga": stones - 1}.get(rules or "", 0) if stones > 1 else 0


def read_komi(options: Options, stones: int) -> Decimal:
    komi = options.get("komi", 0.5 if stones else 6.5)
    if type(komi) not in (int, float) or abs(komi) > 1000 or round(komi, 2) != komi:
        raise BadOptions('"komi" must be a number from -1000 to 1000, to two decimals')
    return Decimal(str(komi))


def handicap_stones(goban: Goban, options: Options) -> set[int]:
    size = goban.width * goban.height
    count = integer_option(options, "handicap", 0, 0, size - 1)
    listed = options.get("black-stones", [])
    if listed == []:
        # By custom a handicap of one is the first move, and no stone.
        return set(goban.handicap_points(count)) if count > 1 else set()
    if isinstance(listed, list) and len(listed) < size and count in (0, len(listed)):
        found = (goban.point(one) for one in listed if isinstance(one, str))
        points = {point for point in found if point is not None}
        if len(points) == len(listed):
            return points
    raise BadOptions('"black-stones" must be distinct SGF points, as many as the "handicap"')
