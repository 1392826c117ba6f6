"""Each game by its name: its rules, built in or from a plug-in, and its board as SVG."""

from collections import Counter
from contextlib import suppress
from functools import cache
from importlib.metadata import entry_points
from textwrap import wrap
from typing import ClassVar, NamedTuple, Self

from indexer.errors import GameChainError
from indexer.games.chess import Chess
from indexer.games.dice import Dice
from indexer.games.go import Go
from indexer.games.opaque import Opaque
from indexer.games.plugins import adapted
from indexer.games.rules import BadOptions, Options, Position
from indexer.games.svg import PAPER, Picture, label
from indexer.games.tictactoe import TicTacToe
from indexer.games.xiangqi import Xiangqi
from indexer.text import printable

ENTRY_POINT_GROUP = "gamechain.games"
_BUILT_IN: dict[str, type[Position]] = {
    "chess": Chess,
    "dice": Dice,
    "go": Go,
    "tic-tac-toe": TicTacToe,
    "xiangqi": Xiangqi,
}


class _Installed(NamedTuple):
    rule_sets: dict[str, type[Position]]
    faults: dict[str, str]
    """By the game whose plug-in is broken."""


class _Unloaded(Opaque):
    """Stands in for a broken plug-in, so that pages can list its games but none is played."""

    fault: ClassVar[str]

    @classmethod
    def start(cls, seats: int, options: Options, game_id: str) -> Self:
        raise BadOptions(cls.fault)


@cache
def _installed() -> _Installed:
    found, faults = dict(_BUILT_IN), {}
    entries = entry_points(group=ENTRY_POINT_GROUP)
    sets = Counter([*_BUILT_IN, *(entry.name for entry in entries)])
    for entry in entries:
        if sets[entry.name] > 1:
            fault = "are that game's second set: uninstall them"
        else:
            try:
                rules = entry.load()
                if isinstance(rules, type) and issubclass(rules, Position):
                    found[entry.name] = adapted(rules)
                    continue
                fault = "must subclass indexer.games.rules.Position"
            except (Exception, SystemExit) as cause:  # noqa: BLE001 - it runs a stranger's code
                fault = f"fail to load ({type(cause).__name__}: {cause}): mend or uninstall them"
        faults[entry.name] = printable(f"the rules for {entry.name} in {entry.value} {fault}")
    return _Installed(dict(sorted(found.items())), faults)


def rule_sets() -> dict[str, type[Position]]:
    """The rules that ship with the indexer, and those that working plug-ins add."""
    return _installed().rule_sets


def rules_for(game: str) -> type[Position]:
    found, faults = _installed()
    if game in faults and game not in found:
        return type(_Unloaded.__name__, (_Unloaded,), {"fault": faults[game]})
    return found.get(game, Opaque)


def require_rules(game: str | None = None) -> None:
    """Raises GameChainError if a broken plug-in leaves that game without rules. With no game it
    raises for any broken plug-in, since an index must not judge its games without it."""
    found, faults = _installed()
    for name, fault in faults.items():
        if game is None or (name == game and name not in found):
            raise GameChainError(fault)


def board_svg(
    game: str | None,
    position: str | None,
    last: str | None,
    turned: bool = False,
    spots: bool = False,
) -> str:
    """From what `Position.describe` gave, and the last move. `turned` shows the board from the
    second seat, and `spots` adds what a player can click."""
    if game and position:
        rules = rules_for(game)
        # A plug-in that fails on some position must not take the page with it.
        with suppress(Exception):
            if picture := rules.picture(position, last or "", turned):
                return picture.svg(spots)
    return _text_picture(game, position).svg()


def _text_picture(game: str | None, position: str | None) -> Picture:
    missing = "Its rules are unknown here" if game else "The table is not set yet"
    lines = wrap((position or missing)[:400], 30, max_lines=8)
    top = 200 - 11 * len(lines)
    parts = [label(180, top - 36, (game or "")[:18], 30)]
    parts += (label(180, top + 24 * at, text, 17, "#6b5d49") for at, text in enumerate(lines))
    return Picture(360, 360, PAPER, parts)
