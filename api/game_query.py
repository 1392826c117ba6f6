"""The parameters of a list of games, which the API and the explorer share."""

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field
from starlette.exceptions import HTTPException

from api import lines
from api.params import (
    MAX_LIMIT,
    Cursor,
    Eco,
    GameName,
    Ids,
    MinConfirmations,
    Names,
    Player,
    Since,
    Turn,
    Txids,
    Until,
)
from indexer.referee.conditions import MAX_PLAYERS
from indexer.referee.play import Ending, GameStatus
from indexer.store.queries.game_filter import GameFilter, ResultName

DEFAULT_GAME = "chess"

Plies = Annotated[int, Field(ge=0, lt=2**31)]


class GameQuery(BaseModel):
    model_config = ConfigDict(use_attribute_docstrings=True)

    player: Player | None = None
    vs: Player | None = None
    """Another player of the same game"""
    seat: Annotated[int, Field(ge=0, lt=MAX_PLAYERS)] | None = None
    """Of `player`. 0 moves first."""
    result: ResultName | None = None
    """For `player`, in the games that they consented to"""
    consented: bool | None = None
    """Whether `player`, or else the player in `turn`, has set the table or made a move"""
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
    def asks_the_rules(self) -> bool:
        """Whether `filter` has moves to play or a position to read, which takes a while."""
        return self.moves is not None or self.position is not None

    def filter(self, game: str | None = None) -> GameFilter:
        """`game` is a default."""
        turn_hash = self.turn if isinstance(self.turn, bytes) else None
        player = self.player or (turn_hash if self.consented is not None else None)
        for name in ("seat", "result", "consented"):
            if getattr(self, name) is not None and not player:
                raise HTTPException(422, f"{name}: it is that of a player, so give player too")
        game = self.game or game or (DEFAULT_GAME if self.asks_the_rules else None)
        position = line = None
        if game and self.position is not None:
            position = lines.key_of(lines.read_position(game, self.position))
        if game and self.moves is not None:
            line = lines.read_line(game, self.moves)
        return GameFilter(
            player=player or self.vs,
            vs=self.vs if player else None,
            seat=self.seat,
            result=self.result,
            consented=self.consented,
            game=game,
            status=self.status.value if self.status else None,
            turn_hash=turn_hash,
            turn=self.turn if isinstance(self.turn, int) else None,
            rated=self.rated,
            ending=self.ending.value if self.ending else None,
            eco=self.eco,
            min_rating=self.min_rating,
            min_plies=self.min_plies,
            max_plies=self.max_plies,
            since=self.since,
            until=self.until,
            ids=self.ids,
            position=position,
            line=line,
            min_confirmations=self.min_confirmations,
            oldest_first=self.order == "oldest",
        )
