"""The board and its stones."""

from indexer.games.goban import COLUMNS, Goban
from indexer.games.svg import INK, RED, WOOD, Grid, Picture, disc, label, line

_HOLDS = {".": "", "X": "black stone", "O": "white stone"}


def draw(position: str, last: str, turned: bool) -> Picture:
    rows = position.split(" ")[0].split("/")
    goban = Goban(len(rows[0]), len(rows))
    grid = Grid(goban.width, goban.height, 40, 48, turned)
    spots = [
        grid.spot(goban.name(point), point % goban.width, point // goban.width, _HOLDS[stone])
        for point, stone in enumerate("".join(rows))
    ]
    parts: list[str] = []
    for column in range(goban.width):
        top, bottom = grid.at(column, 0), grid.at(column, goban.height - 1)
        parts += line(*top, *bottom), label(top[0], grid.size[1] - 15, COLUMNS[column], 15)
    for row in range(goban.height):
        left, right = grid.at(0, row), grid.at(goban.width - 1, row)
        parts += line(*left, *right), label(15, left[1], str(goban.height - row), 15)
    stars = min(goban.most_handicap, 9 if min(goban.width, goban.height) > 13 else 5)
    parts += (disc(spots[at].x, spots[at].y, 4, INK) for at in goban.handicap_points(stars))
    for spot, stone in zip(spots, "".join(rows), strict=True):
        if stone != ".":
            parts.append(disc(spot.x, spot.y, 18.8, "#1b1b1d" if stone == "X" else "#faf8f2", INK))
    if (marked := goban.point(last[3:5])) is not None:
        parts.append(disc(spots[marked].x, spots[marked].y, 9, "none", RED, 3.5))
    return Picture(*grid.size, WOOD, parts, spots)
