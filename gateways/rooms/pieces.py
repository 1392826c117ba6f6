"""The protocol's numbered pieces, on a board whose x is the file and y the rank from Red's side."""

from indexer.games.xiangqi_moves import FILES

EMPTY = 0xFF
FIRST_BLACK = 17

_RED = [
    (4, 0),  # general
    *((x, 0) for x in (0, 8, 1, 7, 2, 6, 3, 5)),  # chariots, horses, elephants, advisors
    *((x, 2) for x in (1, 7)),  # cannons
    *((x, 3) for x in (0, 2, 4, 6, 8)),  # soldiers
]


class Pieces:
    def __init__(self) -> None:
        self._places = dict(enumerate(_RED))
        self._places |= {id: (x, 9 - y) for id, (x, y) in enumerate(_RED, FIRST_BLACK)}

    def map(self) -> bytes:
        """A byte for each point, at 9 * y + x."""
        ids = {place: id for id, place in self._places.items()}
        return bytes(ids.get((x, y), EMPTY) for y in range(10) for x in range(9))

    def iccs(self, id: int, dx: int, dy: int) -> bytes | None:
        """None if the piece is not on the board, or would leave it."""
        if id not in self._places:
            return None
        x, y = self._places[id]
        if not (0 <= x + dx < 9 and 0 <= y + dy < 10):
            return None
        return f"{FILES[x]}{y}{FILES[x + dx]}{y + dy}".encode()

    def move(self, iccs: str) -> dict[str, int]:
        """Make a legal move. Returns its piece, dx and dy."""
        origin, target = ((FILES.index(iccs[at]), int(iccs[at + 1])) for at in (0, 2))
        [id] = (one for one, at in self._places.items() if at == origin)
        self._places = {one: at for one, at in self._places.items() if at != target}
        self._places[id] = target
        return {"piece": id, "dx": target[0] - origin[0], "dy": target[1] - origin[1]}
