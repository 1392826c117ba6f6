"""What the templates call to show a value: words, charts, and a message's fields."""

from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import NamedTuple
from urllib.parse import urlencode

from indexer import wording
from indexer.games.editions import edition_of
from indexer.games.registry import rules_for
from indexer.games.rules import Outcome
from indexer.models import Game, GameSummary, Move, Named, RatingChange, Results, SeatedPlayer
from indexer.protocol.envelope import Envelope
from indexer.protocol.messages import LAYOUTS, Field, Type
from indexer.referee.clock import read_time_control
from indexer.referee.conditions import read_conditions
from indexer.referee.game import Flag
from indexer.referee.play import GameStatus
from indexer.referee.ratings import Rating
from indexer.referee.verdict import Reason
from indexer.text import as_text, counted

TYPES: dict[Type | None, str] = {
    **{type: name.capitalize() for type, name in wording.MESSAGE_NAMES.items()},
    None: "Unreadable message",
}
REASONS = {
    Reason.MALFORMED: "It can't be read",
    Reason.BAD_CONDITIONS: "Its conditions describe no playable game",
    Reason.BAD_SIGNATURE: "Nobody who may send it has signed it",
    Reason.UNBOUND: "Its signature may be copied, since the player did not pay for it",
    Reason.BAD_REFERENCE: "It answers the wrong kind of message",
    Reason.PARENT_REJECTED: "It answers a rejected message",
    Reason.STALE: "It came too late, or answers nothing",
    Reason.GAME_OVER: "The game had ended",
    Reason.OFFER_CLOSED: "The offer had closed",
    Reason.OUT_OF_TURN: "It was not the sender's turn",
    Reason.ILLEGAL_MOVE: "The move breaks the rules",
    Reason.FALSE_CLAIM: "Its claim is not true",
    Reason.TOO_LARGE: "It is past a limit",
    Reason.RULES_ERROR: "The game's rules failed on it",
}
FLAGS = {
    Flag.LEFT_LOST_GAME_UNSIGNED: "Left a lost game unsigned",
    Flag.LEFT_WON_GAME_UNSIGNED: "Left a won game unsigned",
    Flag.DISPUTED_PROVEN_RESULT: "Disputed a proven result",
    Flag.SIGNED_TWO_REPLIES: "Signed two replies to one position",
    Flag.LOST_ON_TIME: "Lost on time",
}
_FIELD_TITLES = {"previous": "previous txid", "key": "public key", "label": "initiator's game id"}
_MOST_TERMS = 23
_LONGEST_MOVE = 40

WIDTH, HEIGHT, LEFT = 480, 190, 42
"""Of the rating chart. Its labels stand to the left of LEFT."""
_MARGIN = 12


# Words


def side(game: GameSummary, seat: int) -> str:
    return rules_for(game.game or "").side(seat)


def standing(game: GameSummary) -> str:
    if result := game.result:
        outcome = Outcome(result.winner, result.draw, result.score, result.outcome)
        sides = [side(game, seat) for seat in range(len(game.players))]
        return wording.result(outcome, result.reason, sides)
    if game.turn is not None:
        return f"{side(game, game.turn)} to move"
    if game.claim:
        return f"{side(game, game.claim.player)} claims an ending"
    return "Aborted" if game.status is GameStatus.ABORTED else "Setting the table"


def unconfirmed(game: Game) -> str | None:
    """What of the game rests on the mempool."""
    moves = [
        wording.clipped(move.san or move.move or move.data_hex, _LONGEST_MOVE)
        for move in game.moves
        if not move.confirmations
    ]
    ending = "result" if game.result and not game.result.confirmations else None
    if game.confirmations and not (game.height is None or moves or ending):
        return None
    return wording.unconfirmed(game.height is None, moves, ending)


def terms(game: Game) -> str:
    assert game.conditions
    listed = wording.game_terms(read_conditions(game.conditions), game.conditions, game.id)
    more = [f"and {len(listed) - _MOST_TERMS} more in the JSON"] * (len(listed) > _MOST_TERMS)
    return ", ".join(listed[:_MOST_TERMS] + more)


def timeout_note(game: Game) -> str:
    blocks = edition_of(game.conditions or {}).blocks_before_timeout
    return f" A claim of time also needs {blocks} blocks since the clock started." if blocks else ""


def played(move: Move) -> str:
    return f"{moment(move.time)}, {depth(move.confirmations)}" if move.confirmations else depth(0)


def query_string(**given: object) -> str:
    return urlencode({n: v for n, v in given.items() if v not in (None, "")}, safe=",")


def line_number(game: str, first_turn: int, ply: int) -> str:
    numbering = rules_for(game).numbering({})
    return numbering._replace(skipped=first_turn % numbering.plies).label(ply)


def own_name(person: Named | SeatedPlayer) -> str | None:
    """The name in the profile. A seat's `name` is the initiator's word."""
    return person.profile_name if isinstance(person, SeatedPlayer) else person.name


def called(person: Named) -> str:
    return f"{person.name} ({short(person.address)})" if person.name else short(person.address)


def rating(value: float, provisional: bool) -> str:
    return f"{value:.0f}{'?' * provisional}"


def streak(games: int) -> str:
    return f"{abs(games)} {'won' if games > 0 else 'lost'} in a row" if games else "none"


def short(text: str) -> str:
    return f"{text[:8]}\u2026{text[-4:]}"


def control(terms: dict[str, str | int]) -> str:
    found = read_time_control(terms)
    assert found
    return wording.time_control(found)


def depth(confirmations: int) -> str:
    return counted(confirmations, "confirmation") if confirmations else "unconfirmed"


def moment(time: datetime) -> str:
    return f"{time:%Y-%m-%d %H:%M} UTC"


# Charts


class Chart(NamedTuple):
    line: str
    band: str
    """One deviation either side of the line."""
    ticks: list[tuple[int, float]]
    end: tuple[float, float]


def shares(results: Results) -> Iterator[tuple[str, float, float]]:
    """The parts of a bar of results, each with its start and width in percent."""
    first, second = results.wins_by_seat
    parts = {
        "first": first,
        "drawn": results.draws,
        "second": second,
        "undecided": results.undecided,
    }
    start = 0.0
    for kind, games in parts.items():
        if games:
            yield kind, round(start, 2), round(width := 100 * games / results.games, 2)
            start += width


def rating_chart(history: Sequence[RatingChange]) -> Chart:
    points = [(one.rating, one.deviation) for one in history]
    if history[0].games == 1:
        points.insert(0, Rating()[:2])
    low = int(min(rating - spread for rating, spread in points) // 100 * 100)
    step = 100 * int((max(rating + spread for rating, spread in points) - low) // 400 + 1)

    def place(at: int, rating: float) -> tuple[float, float]:
        x = LEFT + (WIDTH - LEFT - _MARGIN) * at / max(1, len(points) - 1)
        return round(x, 1), round(
            HEIGHT - _MARGIN - (HEIGHT - 2 * _MARGIN) * (rating - low) / (4 * step), 1
        )

    def path(side: int) -> list[str]:
        return [
            "{},{}".format(*place(at, r + side * spread)) for at, (r, spread) in enumerate(points)
        ]

    ticks = [(rating, place(0, rating)[1]) for rating in range(low, low + 4 * step + 1, step)]
    end = place(len(points) - 1, points[-1][0])
    return Chart(" ".join(path(0)), " ".join(path(1) + path(-1)[::-1]), ticks, end)


# A message, byte by byte


class MessageField(NamedTuple):
    offset: int
    name: str
    data: bytes
    meaning: str | None


def fields_of(envelope: Envelope) -> list[MessageField]:
    payload, type = envelope.payload, envelope.message.type
    layout = LAYOUTS[envelope.protocol, type].fields if type else ()
    pieces, sizes, at = [], dict[str, int](), 0
    for name, width, is_size in (Field("version", 1), Field("code", 1), *layout):
        wanted = width or sizes[name]
        data = payload[at : at + wanted]
        meaning = {"code": type, "data": as_text(data)}.get(name)
        if len(data) < wanted:
            meaning = f"cut short: {len(data)} of {wanted} bytes"
        elif is_size:
            sizes[name] = int.from_bytes(data)
            meaning = f"{sizes[name]} bytes"
        pieces.append(
            MessageField(
                at, f"{name} size" if is_size else _FIELD_TITLES.get(name, name), data, meaning
            )
        )
        at += wanted
        if at > len(payload):
            break
    if payload[at:]:
        pieces.append(MessageField(at, "unexplained", payload[at:], None))
    return pieces
