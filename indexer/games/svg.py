"""Writing SVG, in which text stays text. It has no style or script, which pages forbid."""

from collections.abc import Sequence
from html import escape
from typing import NamedTuple

from indexer.text import printable

WOOD, PAPER, INK, RED, BLUE = "#e3bc7a", "#f4eee1", "#33291c", "#c2402a", "#2563a8"


def tag(name: str, text: str = "", **attributes: object) -> str:
    given = "".join(f' {n.replace("_", "-")}="{escape(str(v))}"' for n, v in attributes.items())
    return f"<{name}{given}>{escape(printable(text))}</{name}>"


def line(x1: float, y1: float, x2: float, y2: float, colour: str = INK, width: float = 1.2) -> str:
    ends = {"x1": x1, "y1": y1, "x2": x2, "y2": y2}
    return tag("line", "", **ends, stroke=colour, stroke_width=width, stroke_linecap="round")


def disc(x: float, y: float, r: float, fill: str, rim: str = "none", width: float = 1.2) -> str:
    return tag("circle", cx=x, cy=y, r=r, fill=fill, stroke=rim, stroke_width=width)


def label(x: float, y: float, text: str, size: float, colour: str = INK) -> str:
    """Centred on the point."""
    return tag(
        "text", text, x=x, y=y + size * 0.36, font_size=size, fill=colour, text_anchor="middle"
    )


class Spot(NamedTuple):
    """A square of the picture that a player can click."""

    name: str
    x: float
    y: float
    """Of its middle."""
    size: float
    column: int
    row: int
    """From the top left of the picture, for arrow keys."""
    holds: str = ""
    """What stands there, in words."""

    def svg(self) -> str:
        """Unseen until a page's style sheet fills the square or the disc."""
        name, x, y, size, column, row, holds = self
        area = tag("rect", x=x - size / 2, y=y - size / 2, width=size, height=size, fill="none")
        spoken = escape(printable(f"{name}, {holds}" if holds else name))
        return (
            f'<g class="spot{" held" * bool(holds)}" data-spot="{escape(printable(name))}" '
            f'data-column="{column}" data-row="{row}" aria-label="{spoken}" pointer-events="all">'
            f"{area}{disc(x, y, round(size / 6, 1), 'none')}</g>"
        )


class Grid(NamedTuple):
    """Where a board's points lie. Columns and rows count from the first seat's top left."""

    columns: int
    rows: int
    step: int
    edge: float
    """From the picture's edge to the first point."""
    turned: bool

    def at(self, column: int, row: int) -> tuple[float, float]:
        column, row = self._seen(column, row)
        return self.edge + column * self.step, self.edge + row * self.step

    def spot(self, name: str, column: int, row: int, holds: str = "") -> Spot:
        return Spot(name, *self.at(column, row), self.step, *self._seen(column, row), holds)

    @property
    def size(self) -> tuple[float, float]:
        across, down = self.columns - 1, self.rows - 1
        return 2 * self.edge + across * self.step, 2 * self.edge + down * self.step

    def _seen(self, column: int, row: int) -> tuple[int, int]:
        return (self.columns - 1 - column, self.rows - 1 - row) if self.turned else (column, row)


class Picture(NamedTuple):
    width: float
    height: float
    ground: str
    parts: Sequence[str]
    spots: Sequence[Spot] = ()

    def svg(self, spots: bool = False) -> str:
        ground = tag("rect", width=self.width, height=self.height, fill=self.ground)
        inside = "".join([ground, *self.parts, *map(Spot.svg, self.spots if spots else ())])
        return (
            f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {self.width:g} {self.height:g}" '
            f'font-family="system-ui, sans-serif">{inside}</svg>'
        )
