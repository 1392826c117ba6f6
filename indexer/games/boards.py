"""Any game's board as SVG, from its position's one-line description and the last move."""

from contextlib import suppress
from textwrap import wrap

from indexer.games.registry import rules_for
from indexer.games.svg import PAPER, Picture, label


def draw(
    game: str | None,
    position: str | None,
    last: str | None,
    turned: bool = False,
    spots: bool = False,
) -> str:
    """`turned` shows it from the second seat, and `spots` adds what a player can click."""
    if game and position:
        rules = rules_for(game)
        # A plug-in that fails on some position must not take the page with it.
        with suppress(Exception):
            if picture := rules.picture(position, last or "", turned):
                return picture.svg(spots)
    return _plain(game, position).svg()


def _plain(game: str | None, position: str | None) -> Picture:
    missing = "Its rules are unknown here" if game else "The table is not set yet"
    lines = wrap((position or missing)[:400], 30, max_lines=8)
    top = 200 - 11 * len(lines)
    parts = [label(180, top - 36, (game or "")[:18], 30)]
    parts += (label(180, top + 24 * at, text, 17, "#6b5d49") for at, text in enumerate(lines))
    return Picture(360, 360, PAPER, parts)
