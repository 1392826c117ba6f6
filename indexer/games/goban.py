"""What Go's rules and its SGF share: the board, a game's setup, and a move's bytes."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from decimal import Decimal
from typing import NamedTuple, Self

from indexer.games.editions import edition_of
from indexer.games.rules import BadOptions, IllegalMove, Options, Outcome, integer_option

EMPTY, BLACK, WHITE = b".XO"
COLUMNS = "ABCDEFGHJKLMNOPQRSTUVWXYZ"
COLOURS = "BW"
SCORE = r"[BW]\+(?:[0-9]{1,4}(?:\.[0-9]{1,2})?|R(?:esign)?|T(?:ime)?|F(?:orfeit)?)?|0|Draw"
RULE_SETS = ("chinese", "japanese", "aga", "tromp-taylor")

_NODE = re.compile(
    rf";(?:([BW])\[([a-z]{{2}})?\]|RE\[({SCORE})\]|(?=C))(?:C\[((?:[^\\\]]++|\\.)*+)\])?".encode(),
    re.DOTALL,
)
_LARGEST_EYE = 6
"""A space of up to this many points may make only one eye."""


@dataclass(frozen=True, slots=True)
class Goban:
    """The geometry. Stones are bytes, a point each, in rows from the top left as in SGF."""

    width: int
    height: int

    @classmethod
    def of(cls, options: Options) -> Self:
        width = integer_option(options, "board-width", 19, 2, 25)
        return cls(width, integer_option(options, "board-height", width, 2, 25))

    def point(self, sgf: str) -> int | None:
        if len(sgf) != 2:
            return None
        x, y = (ord(letter) - ord("a") for letter in sgf)
        return y * self.width + x if 0 <= x < self.width and 0 <= y < self.height else None

    def sgf(self, point: int) -> str:
        y, x = divmod(point, self.width)
        return chr(ord("a") + x) + chr(ord("a") + y)

    def name(self, point: int) -> str:
        """As players and GTP write it: Q16."""
        y, x = divmod(point, self.width)
        return f"{COLUMNS[x]}{self.height - y}"

    def named(self, column: str, row: int) -> int | None:
        x = COLUMNS.find(column)
        on_board = 0 <= x < self.width and 1 <= row <= self.height
        return (self.height - row) * self.width + x if on_board else None

    def rows(self, stones: bytes) -> list[str]:
        return [stones[at : at + self.width].decode() for at in range(0, len(stones), self.width)]

    def place(self, stones: bytes, point: int, colour: int) -> bytes:
        if stones[point] != EMPTY:
            raise IllegalMove(f"{self.name(point)} is taken")
        after = bytearray(stones)
        after[point] = colour
        for neighbour in self._neighbours(point):
            if after[neighbour] not in (EMPTY, colour):
                for captive in self._captured(after, neighbour):
                    after[captive] = EMPTY
        if self._captured(after, point):
            raise IllegalMove(f"{self.name(point)} would be suicide")
        return bytes(after)

    def area(self, stones: bytes) -> int:
        """Black's stones and sole territory, less White's, with every stone alive."""
        owners = self.owners(stones)
        return owners.count(BLACK) - owners.count(WHITE)

    def owners(self, stones: bytes) -> bytes:
        """The board with each empty region filled in the colour that alone borders on it."""
        owners = bytearray(stones)
        for region, borders in self._regions(stones, EMPTY):
            if len(borders) == 1:
                for point in region:
                    owners[point] = min(borders)
        return bytes(owners)

    def without(self, stones: bytes, dead: Iterable[int]) -> bytes:
        """The board less the whole chain of each of those stones."""
        after = bytearray(stones)
        for point in dead:
            if after[point] != EMPTY:
                for stone in self.chain(stones, point):
                    after[stone] = EMPTY
        return bytes(after)

    def chain(self, stones: bytes, point: int) -> set[int]:
        """The point, and all like it that the lines join it to."""
        found = {point}
        list(self._flood(stones, found))
        return found

    def seki(self, stones: bytes) -> set[int]:
        """The eyes of groups in seki, on a board without dead stones. Such a group lives with
        less than two eyes, and shares a liberty with an opposing one that does too."""
        owners = self.owners(stones)
        black, white = (self._short_of_eyes(stones, owners, colour) for colour in (BLACK, WHITE))
        found = set[int]()
        for eyes, liberties in black:
            for other_eyes, other_liberties in white:
                if liberties & other_liberties:
                    found |= eyes | other_eyes
        return found

    def _short_of_eyes(
        self, stones: bytes, owners: bytes, colour: int
    ) -> list[tuple[set[int], set[int]]]:
        """The eye and the neutral liberties of each group that has at most one eye. Chains that
        could connect on a neutral point are one group, since players leave those unfilled."""
        groups: list[tuple[set[int], set[int]]] = []
        for region, _ in self._regions(owners, colour):
            eyes = {point for point in region if stones[point] == EMPTY}
            liberties = {
                at for one in region for at in self._neighbours(one) if owners[at] == EMPTY
            }
            for other in [group for group in groups if group[1] & liberties]:
                groups.remove(other)
                eyes, liberties = eyes | other[0], liberties | other[1]
            groups.append((eyes, liberties))
        return [
            (eyes, liberties)
            for eyes, liberties in groups
            if not eyes or (len(eyes) <= _LARGEST_EYE and eyes == self.chain(stones, min(eyes)))
        ]

    def _regions(self, stones: bytes, kind: int) -> Iterator[tuple[set[int], set[int]]]:
        """Each connected set of such points, with the kinds that border on it."""
        seen = set[int]()
        for point, stone in enumerate(stones):
            if stone == kind and point not in seen:
                region = {point}
                borders = set(self._flood(stones, region))
                seen |= region
                yield region, borders

    @property
    def most_handicap(self) -> int:
        shorter, has_middle = min(self.width, self.height), self.width % 2 and self.height % 2
        return 0 if shorter < 7 else 9 if has_middle and shorter >= 9 else 4

    def handicap_points(self, count: int) -> list[int]:
        """The fixed placement of GTP, carried over to rectangles."""
        width, height, most = self.width, self.height, self.most_handicap
        if count > most:
            raise BadOptions(f'this board has {most} handicap points: list the "black-stones"')
        left, top = (3 if side >= 13 else 2 for side in (width, height))
        right, bottom, x, y = width - 1 - left, height - 1 - top, width // 2, height // 2
        points = [(left, bottom), (right, top), (left, top), (right, bottom)]
        points += [(left, y), (right, y), (x, bottom), (x, top)]
        chosen = [*points[: count - 1], (x, y)] if count in (5, 7, 9) else points[:count]
        return [row * width + column for column, row in chosen]

    def _captured(self, stones: bytearray, point: int) -> set[int]:
        """The point's group if it has no liberty, and else nothing."""
        group = {point}
        return set() if EMPTY in self._flood(stones, group) else group

    def _flood(self, stones: bytes | bytearray, region: set[int]) -> Iterator[int]:
        """Grow a region of one point over its like, and give what borders on it."""
        frontier = list(region)
        kind = stones[frontier[0]]
        while frontier:
            for neighbour in self._neighbours(frontier.pop()):
                if stones[neighbour] != kind:
                    yield stones[neighbour]
                elif neighbour not in region:
                    region.add(neighbour)
                    frontier.append(neighbour)

    def _neighbours(self, point: int) -> Iterator[int]:
        y, x = divmod(point, self.width)
        if x:
            yield point - 1
        if x < self.width - 1:
            yield point + 1
        if y:
            yield point - self.width
        if y < self.height - 1:
            yield point + self.width


class Setup(NamedTuple):
    """How a game begins and is counted."""

    goban: Goban
    handicap: list[int]
    """The points of Black's stones, ascending."""
    komi: Decimal
    rules: str | None

    @classmethod
    def of(cls, options: Options) -> Self:
        """Raises BadOptions."""
        goban = Goban.of(options)
        handicap = sorted(_handicap_stones(goban, options))
        return cls(goban, handicap, _read_komi(options, len(handicap)), _read_rule_set(options))


def _read_rule_set(options: Options) -> str | None:
    if "rules" not in options or not edition_of(options).go_rule_sets:
        return None
    if options["rules"] not in RULE_SETS:
        raise BadOptions(f'"rules" must be one of {", ".join(RULE_SETS)}')
    return str(options["rules"])


def compensation(rules: str | None, stones: int) -> int:
    """What White gets for handicap stones when area is counted. One stone is only a first move."""
    return {"chinese": stones, "aga": stones - 1}.get(rules or "", 0) if stones > 1 else 0


def _read_komi(options: Options, stones: int) -> Decimal:
    komi = options.get("komi", 0.5 if stones else 6.5)
    if type(komi) not in (int, float) or abs(komi) > 1000 or round(komi, 2) != komi:
        raise BadOptions('"komi" must be a number from -1000 to 1000, to two decimals')
    return Decimal(str(komi))


def _handicap_stones(goban: Goban, options: Options) -> set[int]:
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


class Node(NamedTuple):
    """A move on the chain is one SGF node: `;B[dd]`, `;W[]` or `;RE[W+3.5]`. `C[]` may follow."""

    colour: str
    point: str
    score: str
    comment: bytes
    """Still escaped as in SGF."""


def read_node(data: bytes) -> Node | None:
    match = _NODE.fullmatch(data)
    if match is None:
        return None
    colour, point, score, comment = match.groups(b"")
    return Node(colour.decode(), point.decode(), score.decode(), comment)


def outcome_of(score: str) -> Outcome:
    if score[0] in COLOURS:
        return Outcome(winner=COLOURS.index(score[0]), score=score)
    return Outcome(draw=True, score="0")
