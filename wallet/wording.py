"""What the wallet tells a player of a game. `indexer.wording` has what the explorer says too."""

import math
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import timedelta

from indexer import wording
from indexer.games.opaque import Opaque
from indexer.games.rules import FalseClaim, IllegalMove
from indexer.node.backend import FeeRates
from indexer.protocol.messages import Message, Type
from indexer.referee.clock import TimeControl
from indexer.referee.conditions import Auth
from indexer.referee.game import Game
from indexer.referee.play import CLAIMS, Play
from indexer.referee.referee import Judged
from indexer.referee.verdict import Reason, Verdict
from indexer.text import duration, quoted
from wallet.funds.transactions import GAME_BYTES, MOVE_BYTES
from wallet.refusals import Refused, by_referee
from wallet.view import View

Names = Mapping[bytes, str]
"""What to call keys."""

SHORT_ID = 12

_LONGEST_MOVE = 40
_ONE_WORD = re.compile(r"[A-Za-z0-9;\[\]+.|=#-]{0,19}")
_MOMENTS = {
    Reason.OUT_OF_TURN: "not your turn",
    Reason.STALE: "there is nothing to answer",
    Reason.GAME_OVER: "the game is over",
}
# Blocks come ten minutes apart on average, and one gap in 400 is over an hour.
_SHORTEST = {"fixed": 3600, "absolute": 86400}


def name_of(key: bytes, names: Names) -> str:
    return names.get(key) or key.hex()[:SHORT_ID]


def clock_face(seconds: int) -> str:
    return str(timedelta(seconds=max(seconds, 0))).replace(" days, ", "d ").replace(" day, ", "d ")


def move_text(data: bytes, notation: str | None) -> str:
    """Data that no rules have read is quoted, unless it is plainly one word."""
    text = wording.clipped(notation or data.decode(errors="backslashreplace"), _LONGEST_MOVE)
    return text if notation or _ONE_WORD.fullmatch(text) else quoted(text)


def what_was_said(judged: Judged) -> str:
    """Such as `move g4`, or `claim of a win (;RE[W+3.5])`."""
    message = judged.envelope.message
    assert isinstance(message, Message)
    return _words(message, judged.verdict.notation, bool(judged.verdict.ply))


def what_was_signed(message: Message, game: Game) -> str:
    """As `what_was_said`, for a reply to a position of the game that it does not hold."""
    notation, turns = None, game.turns
    is_move = bool(message.data) and message.type in CLAIMS
    if game.play and is_move:
        over = turns.steps.get(message.previous, turns.present) < turns.present
        position = turns.position_at(message.previous) if over else game.play.position
        is_move = position.is_move(message.data)
        with suppress(IllegalMove, FalseClaim):
            notation = position.play(message.data).notation if is_move else None
    return _words(message, notation, is_move)


def answered(judged: Judged, players: Sequence[bytes], names: Names) -> str:
    whose = (
        "the"
        if judged.verdict.seat is None
        else f"{name_of(players[judged.verdict.seat], names)}'s"
    )
    return f"{whose} {what_was_said(judged)}"


def _words(message: Message, notation: str | None, is_move: bool) -> str:
    text, kind = move_text(message.data, notation), wording.MESSAGE_NAMES[message.type]
    if message.type is Type.TMT:
        return f"move {text}" if is_move else f"remark ({text})" if text else "remark"
    if is_move:
        return f"move {text} with its {kind}"
    return f"{kind} ({text})" if text and kind not in ("table", "evidence") else kind


def standing(play: Play, players: list[str]) -> str:
    """One sentence on where the game stands."""
    waiting = ", ".join(players[seat] for seat in sorted(play.claim.awaiting)) if play.claim else ""
    if play.result:
        result = wording.result(play.result.outcome, play.result.reason, players)
        if play.disputer is not None:
            return f"{result}, which {players[play.disputer]} disputes."
        return result + (f". Still to sign the result: {waiting}." if waiting else ".")
    if play.over:
        return "Aborted."
    if play.claim and (proposal := play.position.proposal):
        claimed = proposal.score or ("a draw" if proposal.draw else "a win")
        return f"{players[play.claim.seat]} claims {claimed}: {waiting} to accept or dispute."
    offer = f" {players[play.offer.seat]} offers a draw." if play.offer else ""
    unchecked = " Its rules are unknown here." if isinstance(play.position, Opaque) else ""
    return f"{players[play.position.turn]} to move.{offer}{unchecked}"


def refusal_in_game(type: Type, verdict: Verdict, game: Game, names: Names) -> Refused:
    """Where the moment is wrong, it says how the game stands."""
    assert verdict.reason
    play = game.play
    if verdict.reason not in _MOMENTS or type is Type.PTD or not (play and game.conditions):
        return by_referee(verdict.reason, verdict.detail or "")
    now = standing(play, [name_of(key, names) for key in game.conditions.players])
    mend = " A draw is accepted with `draw ID accept`." if play.offer and type is Type.ACC else ""
    return Refused(verdict.reason, f"{_MOMENTS[verdict.reason]}: {now}{mend}")


def of_game(view: View) -> list[str]:
    conditions = view.game.conditions
    return wording.game_terms(conditions, view.transcript.options, view.id) if conditions else []


def clock_warning(control: TimeControl | None) -> str | None:
    if control is None or control.seconds >= _SHORTEST[control.type]:
        return None
    return (
        f"A clock of {wording.time_control(control)} is too short for blocks that come about "
        "ten minutes apart: time runs until a move is mined, so a prompt move can lose."
    )


def warnings(view: View, departures: Sequence[str] = ()) -> list[str]:
    """For a player who has yet to commit. `departures` are from an offer in the lobby."""
    conditions = view.game.conditions
    if conditions is None:
        return []
    departs = f"The table departs from the offer in {', '.join(departures)}." if departures else ""
    found = [departs, clock_warning(conditions.time_control)]
    if conditions.auth is Auth.TRANSACTION and not conditions.edition.two_replies_forfeit:
        found.append("In edition 1 a player can take an unmined move back, and play on.")
    return [one for one in found if one]


def costs(rates: FeeRates) -> str:
    """What playing will cost, for a player who is about to start."""
    move, game = (math.ceil(size * rates.usual) for size in (MOVE_BYTES, GAME_BYTES))
    timed = f", or {rates.urgent:g} when a clock is short" if rates.urgent > rates.usual else ""
    guess = "" if rates.estimated else " That is the node's minimum, since it has no estimate."
    return (
        f"Fees: a move takes about {MOVE_BYTES} vB ({move:,} satoshis), and a game of 40 moves "
        f"{GAME_BYTES:,} vB ({game:,} satoshis for both players), at {rates.usual:g} sat/vB{timed}."
        f"{guess}"
    )


def clock_still_runs(mined: View, seat: int | None) -> str:
    """For a seat that the mined game awaits, where unmined messages say that it does not."""
    time, play = mined.time_left(seat or 0), mined.game.play
    due = "answer" if play and play.claim else "move"
    clock = f", and your clock runs ({duration(time[0])} left)" if time else ""
    return (
        f"Your opponent can still withdraw what is not mined. In the mined game it is your {due}"
        f"{clock}, so {due} to be safe."
    )


def unconfirmed(view: View) -> str | None:
    """One sentence on what can still be replaced."""
    unmined, play = [one for one in view.accepted if not one.is_mined], view.game.play
    moves = [
        move_text(one.message.data, one.judged.verdict.notation)
        for one in unmined
        if one.judged.verdict.ply
    ]
    ending = ("result" if play.over else "claim") if play and _ending_is_unmined(view) else None
    if not (unmined or ending):
        return None
    return wording.unconfirmed(not view.accepted[0].is_mined, moves, ending)


def _ending_is_unmined(view: View) -> bool:
    def is_decided(standing: str) -> bool:
        return "/" in standing or standing == "aborted"

    play = view.game.play
    if play and play.claim and not play.result:
        return any(one.txid == play.claim.thread[0] and not one.is_mined for one in view.accepted)
    first = next((one for one in view.messages if is_decided(one.standing)), None)
    return first is not None and first.moment.height == view.now.height
