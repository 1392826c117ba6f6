"""Request parameters, taken as people paste them: ids, cursors, positions and filters."""

import base64
import re
import struct
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import fields, replace
from datetime import UTC, datetime
from typing import Annotated, Any, Literal, NamedTuple, TypeVar

from fastapi import Path, Query, Request
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    WithJsonSchema,
)
from starlette.exceptions import HTTPException

from indexer.games.parts import BadPosition, Opening
from indexer.games.registry import rules_for
from indexer.games.rules import BadOptions, FalseClaim, IllegalMove, Position
from indexer.protocol.addresses import BadName, read_player, read_txid
from indexer.referee.conditions import GAME_NAME, MAX_PLAYERS
from indexer.referee.opening_line import DEPTH
from indexer.referee.play import Ending, GameStatus
from indexer.store.profiles import LONGEST_WORD
from indexer.store.queries.game_filter import FirstMoves, GameFilter, ResultName

T = TypeVar("T")

DEFAULT_GAME = "chess"
DEFAULT_LIMIT = 50
MAX_LIMIT = 1000
MAX_IDS = 300

_MAX_CONFIRMATIONS = 2**40
_ECO = r"^\s*[A-Ea-e][0-9]{0,2}\s*$"
_KEY = r"^\s*0[23][0-9a-fA-F]{64}\s*$"


# Single values


def _text(description: str, **schema: Any) -> WithJsonSchema:
    return WithJsonSchema({"type": "string", "description": description, **schema})


def _read_time(text: str) -> int:
    # A + in a query string arrives as a space.
    text = re.sub(r"(:\d\d(?:\.\d+)?) (\d\d:?\d\d)$", r"\1+\2", text.strip())
    if re.fullmatch("[0-9]{1,11}", text):
        return int(text)
    try:
        moment = datetime.fromisoformat(text.upper())
        return int(moment.replace(tzinfo=moment.tzinfo or UTC).timestamp())
    except (ValueError, OverflowError):
        raise ValueError("expected Unix seconds, or a date or time such as 2026-01-31") from None


def _read_turn(text: str) -> bytes | int:
    seats = [str(seat) for seat in range(MAX_PLAYERS)]
    try:
        return int(text) if text.strip() in seats else read_player(text)
    except BadName as fault:
        raise ValueError(f"{fault}, or a seat from 0") from None


def _read_id(text: str) -> bytes:
    try:
        return read_txid(text)
    except BadName as fault:
        raise ValueError(f"{fault}, which /v1/messages?prefix= finds by its first ones") from None


def _read_key(text: str) -> bytes:
    if not re.fullmatch(_KEY, text):
        raise ValueError("expected a public key (66 hex digits)")
    return bytes.fromhex(text.strip())


def _read_ids(given: str | list[str]) -> list[bytes]:
    text = given if isinstance(given, str) else ",".join(given)
    if text.count(",") >= MAX_IDS:
        raise ValueError(f"expected at most {MAX_IDS} ids")
    return [_read_id(one) for one in text.split(",")]


def _read_eco(text: str) -> str:
    if not re.fullmatch(_ECO, text):
        raise ValueError("expected a code from A00 to E99, or its beginning")
    return text.strip().upper()


def _check_game(text: str) -> str:
    if not re.fullmatch(GAME_NAME, text):
        raise ValueError("a game's name is 1 to 64 characters, none of them a control character")
    return text


_TXID = _text("A transaction id", pattern=r"^\s*[0-9a-fA-F]{64}\s*$")

Txid = Annotated[bytes, PlainValidator(_read_id), _TXID]
Id = Annotated[Txid, Path()]
Player = Annotated[bytes, PlainValidator(read_player), _text("A public key in hex, or its address")]
PlayerInPath = Annotated[Player, Path()]
PublicKey = Annotated[bytes, PlainValidator(_read_key), _text("A public key in hex", pattern=_KEY)]
Ids = Annotated[list[bytes], PlainValidator(_read_ids), _text(f"Up to {MAX_IDS} ids, with commas")]
Eco = Annotated[str, PlainValidator(_read_eco), _text("Such as B90, or B9 for ten", pattern=_ECO)]
Turn = Annotated[bytes | int, PlainValidator(_read_turn), _text("A key, an address or a seat")]
Time = Annotated[
    int, PlainValidator(_read_time), _text("Unix seconds, or an ISO 8601 date or time")
]
Since = Annotated[Time | None, Query(description="Created at or after")]
Until = Annotated[Time | None, Query(description="Created before")]
Plies = Annotated[int, Field(ge=0, lt=2**31)]
GameName = Annotated[str, AfterValidator(_check_game)]
Prefix = Annotated[
    str,
    BeforeValidator(str.strip),
    Query(pattern="^[0-9a-fA-F]{0,64}$", description="The first hex digits of a txid"),
]
Limit = Annotated[int, Query(ge=1, le=MAX_LIMIT, description="The most items on a page")]
Cursor = Annotated[str | None, Query(description="The `next_cursor` of the page before")]
Names = Annotated[
    bool, Query(description="In a record, the players' names where their keys would stand")
]
Txids = Annotated[bool, Query(description="In a record, the txid of each move")]
Forgeable = Annotated[bool, Query(description="The forgeable games, in place of the bound ones")]
MinConfirmations = Annotated[
    int,
    Query(
        ge=0, le=_MAX_CONFIRMATIONS, description="Leave out what has fewer. 0 includes the mempool."
    ),
]


async def refuse_unknown(request: Request) -> None:
    """A misspelt filter would otherwise give everything, and look like an answer."""
    if request.scope["query_string"]:
        declared = request.scope["route"].dependant.query_params
        in_a_model = declared and getattr(declared[0].field_info.annotation, "model_fields", None)
        known = in_a_model or [field.alias for field in declared]
        for name in request.query_params:
            if name not in known and not name.startswith("_"):
                takes = ", ".join(known) or "none"
                raise HTTPException(422, f"{name}: no such parameter, and this route takes {takes}")


# Paging


class CursorFormat(struct.Struct):
    """How a list's cursor holds the sort key of the last item on a page."""

    def write(self, key: Sequence[object] | None) -> str | None:
        if key is None:
            return None
        return base64.urlsafe_b64encode(self.pack(*key)).decode().rstrip("=")

    def read(self, cursor: str | None) -> Any:
        if not cursor:
            return None
        try:
            return self.unpack(base64.b64decode(cursor + "=" * (-len(cursor) % 4), "-_", True))
        except (ValueError, struct.error):
            raise HTTPException(422, "cursor: expected the next_cursor of this list") from None

    def paginate(
        self, rows: list[T], limit: int, key: Callable[[T], Sequence[object]]
    ) -> tuple[list[T], str | None]:
        """A page and its cursor, from a query that asked for one row more than the limit."""
        return rows[:limit], self.write(key(rows[limit - 1]) if len(rows) > limit else None)


PLACE_CURSOR = CursorFormat(">ii")
TXID_CURSOR = CursorFormat(">32s")
COUNT_CURSOR = CursorFormat(">i")
NAME_CURSOR = CursorFormat(f">{LONGEST_WORD + 1}p20s")
RANK_CURSOR = CursorFormat(">d33sI")


# Positions and moves


class Variation(NamedTuple):
    positions: list[Position]
    """The first one, and that after each move."""
    moves: list[bytes]

    @property
    def labels(self) -> list[bytes]:
        played = zip(self.positions[1:], self.moves, strict=True)
        return [after.notation.encode() if after.notation else move for after, move in played]

    @property
    def opening(self) -> Opening | None:
        named = (one.opening_at(key_of(one)) for one in reversed(self.positions))
        return next(filter(None, named), None)


def key_of(position: Position) -> int:
    assert position.key is not None
    return position.key


def start_positions(game: str) -> list[Position]:
    """The positions from which the game is explored. Empty if its rules give no keys."""
    rules = rules_for(game)
    with suppress(BadOptions):
        found = [rules.start(2, options, "") for options in rules.usual_starts]
        return [position for position in found if position.key is not None]
    return []


def read_position(game: str, text: str) -> Position:
    _require_starts(game, "position")
    try:
        return rules_for(game).restore(text.strip())
    except BadPosition as fault:
        raise HTTPException(422, f"position: {fault}") from None


def read_variation(game: str, position: str | None, moves: str | None) -> Variation:
    """The moves from the position, or from the first of the game's starts that allows them."""
    origins = [read_position(game, position)] if position is not None else None
    return _variations(origins or _require_starts(game, "game"), moves or "")[0]


def read_line(game: str, moves: str) -> FirstMoves:
    variations = _variations(_require_starts(game, "moves"), moves)
    labels = variations[0].labels
    depth = min(len(labels), DEPTH)
    return FirstMoves(
        [key_of(one.positions[depth]) for one in variations if one.labels == labels], labels
    )


def _require_starts(game: str, parameter: str) -> list[Position]:
    if found := start_positions(game):
        return found
    raise HTTPException(422, f"{parameter}: the index knows no positions of that game")


def _variations(origins: list[Position], text: str) -> list[Variation]:
    spellings = [[word for word in text.split(",") if word.strip()]]
    if "," not in text:
        # As a score sheet has it: 1. e4 c5
        spellings.append(re.sub(r"(^|\s)\d+\.+", " ", text).split())
    faults: list[IllegalMove] = []
    for typed in spellings:
        variations, faults = [], []
        for origin in origins:
            try:
                variations.append(_variation(origin, typed))
            except IllegalMove as fault:
                faults.append(fault)
        if variations:
            return variations
    raise HTTPException(422, f"moves: {faults[0]}")


def _variation(origin: Position, typed: list[str]) -> Variation:
    variation = Variation([origin], [])
    for number, word in enumerate(typed, 1):
        try:
            move, after = _play(variation.positions[-1], word)
        except (IllegalMove, FalseClaim) as fault:
            raise IllegalMove(f"at move {number}, {fault}") from None
        variation.moves.append(move)
        variation.positions.append(after)
    return variation


def _play(position: Position, word: str) -> tuple[bytes, Position]:
    if position.outcome:
        raise IllegalMove("the game is over")
    try:
        move = position.read(word.strip())
        after = position.play(move)
    except IllegalMove:
        if " " not in word:
            raise
        # A + in a query string arrives as a space.
        with suppress(IllegalMove):
            return _play(position, word.replace(" ", "+"))
        raise
    if not position.is_move(move):
        raise IllegalMove(f"{word.strip()} is no move")
    return move, after


# The filters of /v1/games


class GameQuery(BaseModel):
    # A field that GameFilter has too is passed on as it is, unless `filter` replaces it.
    model_config = ConfigDict(use_attribute_docstrings=True, use_enum_values=True)

    player: Player | None = None
    vs: Player | None = None
    """Another player of the same game"""
    seat: Annotated[int, Field(ge=0, lt=MAX_PLAYERS)] | None = None
    """Of `player`. 0 moves first."""
    result: ResultName | None = None
    """For `player`, in the games that they consented to, or with `forgeable` in those instead"""
    consented: bool | None = None
    """Whether `player`, or else the player in `turn`, has set the table or made a move. It is false
    in every forgeable game."""
    forgeable: bool | None = None
    game: GameName | None = None
    status: GameStatus | None = None
    ending: Ending | None = None
    turn: Turn | None = None
    """Who is to move"""
    since: Since = None
    until: Until = None
    rated: bool | None = None
    min_rating: Annotated[float, Field(allow_inf_nan=False)] | None = None
    """Rated games before which both players had at least this"""
    min_plies: Plies | None = None
    max_plies: Plies | None = None
    ids: Ids | None = None
    moves: str | None = None
    """How the game began, with commas, such as `e4,c5`. `game` is then chess by default."""
    position: str | None = None
    """A FEN, or a game's `position`, that stood in the first 30 plies or at the end"""
    eco: Eco | None = None
    order: Literal["newest", "oldest"] = "newest"
    min_confirmations: MinConfirmations = 0
    limit: Annotated[int, Field(ge=1, le=MAX_LIMIT)] | None = None
    """By default 50, and all in a stream"""
    cursor: Cursor = None
    names: Names = False
    txids: Txids = True

    @property
    def needs_rules(self) -> bool:
        """Whether `filter` has moves to play or a position to read, which takes a while."""
        return self.moves is not None or self.position is not None

    def filter(self, game: str | None = None) -> GameFilter:
        """`game` is a default."""
        turn_hash = self.turn if isinstance(self.turn, bytes) else None
        player = self.player or (turn_hash if self.consented is not None else None)
        for name in ("seat", "result", "consented"):
            if getattr(self, name) is not None and not player:
                raise HTTPException(422, f"{name}: it is that of a player, so give player too")
        game = self.game or game or (DEFAULT_GAME if self.needs_rules else None)
        position = line = None
        if game and self.position is not None:
            position = key_of(read_position(game, self.position))
        if game and self.moves is not None:
            line = read_line(game, self.moves)
        return replace(
            GameFilter(**{name: getattr(self, name) for name in _SHARED_FIELDS}),
            player=player or self.vs,
            vs=self.vs if player else None,
            game=game,
            turn_hash=turn_hash,
            turn=self.turn if isinstance(self.turn, int) else None,
            position=position,
            line=line,
            oldest_first=self.order == "oldest",
        )


_SHARED_FIELDS = GameQuery.model_fields.keys() & {field.name for field in fields(GameFilter)}
