"""Games and offers as lines for a terminal. Whatever came from the chain is escaped."""

from collections.abc import Callable, Sequence
from datetime import UTC, datetime

from indexer import models
from indexer.console import pastable
from indexer.referee.challenge import Challenge, FirstTurn, read_challenge
from indexer.referee.conditions import Auth
from indexer.text import printable, quoted
from indexer.wording import challenge_terms, game_name, option, time_control
from wallet import wording
from wallet.alerts import Alert, Alerts
from wallet.view import View
from wallet.wording import SHORT_ID, Names, clock_face, move_text, name_of, standing

_RECENT_MOVES = 12


class GamePrinter:
    """Prints a game whenever it has changed."""

    def __init__(self, alerts: Alerts) -> None:
        self._alerts = alerts
        self._shown: View | None = None

    def show(self, view: View) -> None:
        shown = self._shown
        if shown and _state(view) == _state(shown):
            return
        if shown and shown.game.head not in view.game.turns.steps:
            print("\nThe last message has left the chain, and is taken back.")
        lines = view_lines(view, self._alerts)
        self._alerts.mark_shown(view)
        print(*([""] if shown else []), *lines, sep="\n")
        self._shown = view


def _state(view: View) -> tuple[object, ...]:
    """A game that is over is shown again as its end is mined."""
    mined = view.mined if view.game.play and view.game.play.over else None
    return view.head, view.game.standing, mined and mined.position_pin


def game_lines(
    view: View,
    names: Names,
    above: Sequence[str] = (),
    below: Sequence[str] = (),
    titles: Names | None = None,
) -> list[str]:
    """`above` and `below` stand around the board. The last line is the standing."""
    game = view.game
    if game.conditions is None or game.play is None:
        return [f"Game {game.id.hex()}: its conditions are not complete yet"]
    play, players = game.play, [name_of(key, names) for key in game.conditions.players]
    versus = " vs ".join(name_of(key, titles or names) for key in game.conditions.players)
    lines = [f"{game_name(game.conditions.game)} {game.id.hex()}", versus, *above]
    if game.conditions.auth is Auth.SIGNATURE:
        lines.append("Forgeable: this game's signatures do not cover its moves.")
    if diagram := play.position.diagram():
        lines += "", *diagram, ""
    lines += below
    moves = [
        move_text(judged.message.data, judged.verdict.notation)
        for judged in view.messages
        if judged.verdict.ply
    ]
    if moves:
        earlier = ["..."] if len(moves) > _RECENT_MOVES else []
        lines.append(f"Moves ({len(moves)}): {' '.join(earlier + moves[-_RECENT_MOVES:])}")
    times = ((name, view.time_left(seat)) for seat, name in enumerate(players))
    if clocks := [f"{name} {clock_face(time[0])}" for name, time in times if time]:
        lines.append(f"Clocks: {', '.join(clocks)}")
    return [printable(line) for line in (*lines, standing(play, players))]


def view_lines(view: View, alerts: Alerts) -> list[str]:
    names, titles = alerts.names(view.players), alerts.titles(view.players)
    above = [f"Terms: {', '.join(wording.of_game(view))}", f"Head: {view.head}"]
    below = _notes(view, alerts.about(view, names))
    return game_lines(view, names, above, below, titles)


def summary_lines(view: View, alerts: Alerts) -> list[str]:
    play, conditions = view.game.play, view.game.conditions
    if not (play and conditions):
        return [f"{view.id[:SHORT_ID]}  {view.game.status}"]
    names, titles = alerts.names(view.players), alerts.titles(view.players)
    players = [name_of(key, names) for key in view.players]
    versus = " vs ".join(name_of(key, titles) for key in view.players)
    turn = "" if play.turn is None else f", {players[play.turn]} to move"
    forgeable = " (forgeable)" if conditions.auth is Auth.SIGNATURE else ""
    top = f"{view.id[:SHORT_ID]}  {game_name(conditions.game)}  {versus}  {play.status}{turn}"
    details = [", ".join(wording.of_game(view)), *_notes(view, alerts.about(view, names))]
    details += [standing(play, players)] if play.turn is None else []
    return [printable(line) for line in (top + forgeable, *(f"  {one}" for one in details))]


def _notes(view: View, notices: dict[Alert, str]) -> list[str]:
    lines = [line for line in [wording.unconfirmed(view)] if line]
    for (text, action), name in notices.items():
        command = f"`gamechain-wallet {action} {view.id[:SHORT_ID]} --as {name}`"
        lines.append(f"{text} Run {pastable(command)}." if action else text)
    return lines


def offer_lines(offer: models.Offer, label: Callable[[models.Author], str]) -> list[str]:
    def author(one: models.Author) -> str:
        rating = f"{one.rating.rating:.0f}" if one.rating else "unrated"
        return f"{label(one)} ({rating}{'' if one.bound else ', forgeable'})"

    game = f" -> game {offer.game_id[:SHORT_ID]}" if offer.game and offer.game_id else ""
    challenge = read_challenge((offer.text or "").encode())
    text = _listed(challenge) if challenge else _said(offer.text)
    lines = [f"{offer.id[:SHORT_ID]}  {offer.state}  {author(offer)}  {text}{game}"]
    lines += [
        f"  reply {one.txid[:SHORT_ID]}  {one.state}  {author(one)}  {_said(one.text)}"
        for one in offer.replies
    ]
    return [printable(line.rstrip()) for line in lines]


def _said(text: str | None) -> str:
    """Free text, which must not pass for terms."""
    return f"says {quoted(text)}" if text else ""


def challenge_line(challenge: Challenge) -> str:
    return _with_wishes([game_name(challenge.game), *challenge_terms(challenge)], challenge)


def _listed(challenge: Challenge) -> str:
    """Only what the offer itself says."""
    words = [game_name(challenge.game), "ranked" if challenge.ranked else "unranked"]
    words += [option(challenge.game, name, value) for name, value in challenge.options.items()]
    if control := challenge.time_control:
        words.append(time_control(control, clock_face))
    return _with_wishes(words, challenge)


def _with_wishes(words: list[str], challenge: Challenge) -> str:
    if challenge.first_turn is not FirstTurn.AUTOMATIC:
        words.append(f"{challenge.first_turn} first")
    if challenge.target_rating:
        words.append("for {}~{}".format(*challenge.target_rating))
    if challenge.expires is not None:
        words.append(f"until {datetime.fromtimestamp(challenge.expires, UTC):%Y-%m-%dT%H:%M:%SZ}")
    return printable(
        ", ".join(words) + (f": {quoted(challenge.comment)}" if challenge.comment else "")
    )
