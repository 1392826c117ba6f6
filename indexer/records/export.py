"""A game in its own record format, such as PGN or SGF."""

from datetime import UTC, datetime

from indexer.games.record import Seat, Sheet, tags_of
from indexer.games.registry import rules_for
from indexer.records.transcript import Transcript, label
from indexer.referee.clock import read_time_control
from indexer.referee.conditions import Auth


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
