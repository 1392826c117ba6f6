"""What a game record is written from."""

import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

from indexer.games.parts import Opening
from indexer.games.record import Move as Move
from indexer.games.record import Remark as Remark
from indexer.games.rules import Options
from indexer.protocol.messages import Type
from indexer.referee.conditions import Conditions, read_conditions
from indexer.referee.game import Game
from indexer.referee.play import Result
from indexer.referee.referee import Judged
from indexer.text import printable

_LONGEST_TAG = 255


@dataclass(frozen=True)
class Transcript:
    id: bytes
    head: bytes
    time: int | None
    """When the table was set. None leaves the date out."""
    options: Options
    result: Result | None
    moves: list[Move]
    remarks: Sequence[Remark] = ()
    last_time: int | None = None
    opening: Opening | None = None
    ratings: Sequence[float | None] = ()
    """Each seat's before the game."""
    profiles: Sequence[str | None] = ()
    """The name in each seat's profile, for one that the table does not name."""

    @classmethod
    def of(cls, game: Game, messages: Iterable[Judged]) -> Self:
        """From the referee's own verdicts, for a game that is past its setup."""
        assert game.play
        parts, moves = [], []
        for judged in messages:
            if judged.root != game.id or judged.verdict.reason:
                continue
            message, verdict = judged.message, judged.verdict
            if message.type in (Type.STT, Type.STC):
                parts.append(message.data)
            elif verdict.ply:
                moves.append(Move(judged.txid, verdict.seat or 0, message.data, verdict.notation))
        options = json.loads(b"".join(parts).decode())
        return cls(game.id, game.head, game.created.time, options, game.play.result, moves)

    @cached_property
    def conditions(self) -> Conditions:
        return read_conditions(self.options)


def label(value: object) -> str | None:
    return printable(value[:_LONGEST_TAG]) if isinstance(value, str) else None
