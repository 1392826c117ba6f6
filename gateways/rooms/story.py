"""A room's game, told in packets."""

from dataclasses import dataclass, field

from gateways.host.table import Table
from gateways.rooms.packets import Id, encode
from gateways.rooms.pieces import Pieces

VALID, INVALID = 1, 2
NO_WINNER = 2


@dataclass
class Story:
    """All that the guests have been told, which is kept for those who were away."""

    room: str
    name: str
    seats: list[str | None]
    moves: list[str] = field(default_factory=list)
    ending: int | None = None
    owed: list[str] = field(default_factory=list)
    """The guests who are not known to have got the end."""


class Teller:
    def __init__(self, story: Story) -> None:
        self.story = story
        self._restart(story.moves)

    def whole(self, guest: str) -> list[bytes]:
        """From the first position, since a map does not say whose turn it is."""
        start = encode(Id.START, map=Pieces().map(), label=self.story.seats.index(guest))
        return [start, *self._packets]

    def is_outdated(self, table: Table) -> bool:
        """Whether a wallet has taken a move or an ending back, and plays on. If so the story starts
        again."""
        if table.play.over or (self._agrees(table) and self.story.ending is None):
            return False
        self.story.ending, self.story.owed = None, []
        self._restart([])
        return True

    def update(self, table: Table) -> list[bytes]:
        """The packets that the table calls for."""
        story, told = self.story, len(self._packets)
        if story.ending is None:
            ending = NO_WINNER if table.winner is None else table.winner
            story.ending = ending if table.play.over else None
            self._add(table.moves[len(story.moves) :] if self._agrees(table) else [])
        return self._packets[told:]

    def _agrees(self, table: Table) -> bool:
        return all(told == made for told, made in zip(self.story.moves, table.moves, strict=False))

    def _restart(self, moves: list[str]) -> None:
        self.pieces, self._packets, self.story.moves = Pieces(), list[bytes](), []
        self._add(moves)

    def _add(self, moves: list[str]) -> None:
        self.story.moves += moves
        self._packets += (encode(Id.MOVE, **self.pieces.move(one), ack=VALID) for one in moves)
        if self.story.ending is not None:
            self._packets.append(encode(Id.END, room=self.story.room, status=self.story.ending))
