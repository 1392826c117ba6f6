"""A game's transcript, and its export in the game's own format, such as PGN or SGF."""

import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cached_property
from typing import Self

from indexer.games.parts import Opening
from indexer.games.record import Move, Remark, Seat, Sheet, tags_of
from indexer.games.registry import rules_for
from indexer.games.rules import Options
from indexer.protocol.messages import Type
from indexer.referee.clock import read_time_control
from indexer.referee.conditions import Auth, Conditions, read_conditions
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


def write(game: Transcript, names: bool = False, txids: bool = True) -> str:
    """For a game that has a `record_format`. With `names`, they stand in place of the keys."""
    options, result = game.options, game.result
    format = rules_for(options["game"]).record_format()
    assert format
    # The referee has checked the conditions, and a stream can't afford to parse each key again.
    control = read_time_control(options.get("time-control"))
    sheet = Sheet(
        id=game.id.hex(),
        options=options,
        seats=[_seat(game, number) for number in range(len(options["players"]))],
        moves=game.moves,
        remarks=game.remarks,
        outcome=result.outcome if result else None,
        ending=result.reason if result else None,
        tags=tags_of(options),
        imported=isinstance(options.get("record"), dict),
        opening=game.opening,
        first_time=_moment(game.time),
        last_time=_moment(game.last_time),
        auth=options.get("auth", Auth.SIGNATURE),
        clock=(control.type, control.seconds) if control else None,
        head=game.head.hex() if txids else None,
        by_name=names,
    )
    return format.write(sheet)


def _seat(game: Transcript, number: int) -> Seat:
    player = game.options["players"][number]
    rating = game.ratings[number] if game.ratings else None
    name = label(player.get("name")) or label(game.profiles[number] if game.profiles else None)
    return Seat(player["key"].lower(), name, None if rating is None else round(rating))


def _moment(time: int | None) -> datetime | None:
    return None if time is None else datetime.fromtimestamp(time, UTC)


def label(value: object) -> str | None:
    return printable(value[:_LONGEST_TAG]) if isinstance(value, str) else None
