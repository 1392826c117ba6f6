"""A game as a file: what a format's writer is given, and what its reader finds."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, NamedTuple

from indexer.games.values import Opening, Options, Outcome
from indexer.text import printable

MAX_TAGS, LONGEST_TAG, ALL_TAGS = 64, 1000, 8000
"""How many tags count, and how many characters of one and of all."""

_TAG_NAME = re.compile("[A-Za-z][A-Za-z0-9_]{0,31}")
# What the chain itself says, and so no tag may.
_RESERVED = re.compile(
    "(white|black|red)(name|key)?|result|fen|setup|variant|game|format|plycount"
    "|gameid|lasttxid|auth",
    re.IGNORECASE,
)
_KEY = re.compile("0[23][0-9a-f]{64}")


class Move(NamedTuple):
    txid: bytes
    seat: int
    data: bytes
    notation: str | None


class Remark(NamedTuple):
    """The data of a player's message that is no move."""

    ply: int
    """How many moves came before it."""
    data: bytes


class Seat(NamedTuple):
    key: str
    name: str | None
    rating: int | None
    """Before the game."""


class Sheet(NamedTuple):
    """A game of the chain, to be written. Names and tags are each one printable line."""

    id: str
    options: Options
    seats: Sequence[Seat]
    moves: Sequence[Move]
    remarks: Sequence[Remark]
    outcome: Outcome | None
    ending: str | None
    """How it came about: `rules`, `concession`, `agreement`, `timeout` or `forfeit`."""
    tags: Mapping[str, str]
    imported: bool
    """Whether it was played elsewhere, so that the chain's dates and ratings are not its own."""
    opening: Opening | None
    first_time: datetime | None
    last_time: datetime | None
    auth: str
    clock: tuple[str, int] | None
    """`fixed` or `absolute`, and the seconds."""
    head: str | None
    """The last txid. None if txids are not wanted, nor those of the moves."""
    by_name: bool
    """Whether names, and not keys, go where other programs look for the players."""

    def player(self, seat: int) -> str:
        key, name, _ = self.seats[seat]
        return (name or key) if self.by_name else key


@dataclass
class Record:
    """A game as a file tells it."""

    game: str
    names: tuple[str, str]
    options: dict[str, Any] = field(default_factory=dict)
    moves: list[bytes] = field(default_factory=list)
    outcome: Outcome | None = None
    fault: str | None = None
    """Why the file's game can't be played, if the reader has found a cause."""
    broken_move: str | None = None
    """Why the moves stop short. It does not matter if the rules end the game before."""
    last_word: bytes = b""
    """The data of the message that claims or concedes the outcome."""
    tags: dict[str, str] = field(default_factory=dict)
    """What else it says, under PGN's names where PGN has one."""
    warnings: list[str] = field(default_factory=list)
    text: str = field(default="", compare=False, repr=False)
    """What it was read from. The importer fills it in."""


class Unplayable(ValueError):
    """Why a recorded game can't go on the chain."""


class Syntax(NamedTuple):
    """How games lie in a kind of file. Several formats may share one."""

    name: str
    """Also the files' suffix."""
    start: re.Pattern[str]
    """Finds where a game surely begins."""
    end: Callable[[str, int], int]
    """Where the first game from an offset on ends, or the text if it does not."""
    hint: re.Pattern[str] | None = None
    """Finds what may begin a game that has no `start`."""


class RecordFormat(NamedTuple):
    syntax: Syntax
    media_type: str
    write: Callable[[Sheet], str]
    read: Callable[[str], Record | None]
    """From the text of one game. None if it holds none."""
    claims: Callable[[str], bool] | None = None
    """Whether a game is of this format. The format without it gets those that none claims."""

    @property
    def name(self) -> str:
        return self.syntax.name


def tags_of(options: Options) -> dict[str, str]:
    """What the conditions' `event` and `record` say of the game, as tags. They prove nothing."""
    record = options.get("record")
    given = {"Event": options.get("event")} | (record if isinstance(record, dict) else {})
    tags: dict[str, str] = {}
    room = ALL_TAGS
    for name, value in given.items():
        if isinstance(value, str) and value and is_tag(name) and len(tags) < MAX_TAGS and room:
            value = value[: min(LONGEST_TAG, room)]
            tags[name], room = printable(value), room - len(value)
    return tags


def is_tag(name: str) -> bool:
    return bool(_TAG_NAME.fullmatch(name)) and not _RESERVED.fullmatch(name)


def is_key(name: str) -> bool:
    return bool(_KEY.fullmatch(name))


def name_of(player: str, beside: str) -> str:
    """An export has the key where the player belongs, and the name beside it."""
    return beside if beside and (is_key(player) or not player) else player
