"""The lobby."""

import re
from dataclasses import replace
from enum import StrEnum
from typing import Annotated

import typer

from indexer import models
from indexer.errors import GameChainError
from indexer.referee.challenge import Challenge, FirstTurn, read_challenge
from indexer.referee.conditions import FIRST_MOVE
from wallet.client import unix_time
from wallet.lobby import Lobby
from wallet.options import game_name, read_options, seconds, time_control
from wallet.terminal import display
from wallet.terminal.context import (
    Comment,
    Edition,
    GameName,
    Id,
    Options,
    PerMove,
    PerPlayer,
    Ranked,
    setup,
)
from wallet.view import look
from wallet.wording import clock_warning, name_of, warnings

app = typer.Typer()

_DEFAULT_SPREAD = 200


class First(StrEnum):
    ME = "me"
    OPPONENT = "opponent"
    AUTO = "auto"


_FIRST_TURNS = dict(zip(First, FirstTurn, strict=True))


@app.command()
def seek(
    context: typer.Context,
    game: GameName,
    ranked: Ranked = False,
    per_move: PerMove = None,
    per_player: PerPlayer = None,
    first: Annotated[
        First, typer.Option(help="Who takes the first seat. With auto, the lower rated.")
    ] = First.AUTO,
    rating: Annotated[
        str | None, typer.Option(metavar="R[~D]", help="The opponents you want, such as 1500~200.")
    ] = None,
    expires: Annotated[
        str | None, typer.Option(metavar="TIME", help="How long the offer stands, such as 2d.")
    ] = None,
    first_move: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="The time for each player's first move. Needs a clock."),
    ] = None,
    option: Options = None,
    edition: Edition = None,
    comment: Comment = "",
) -> None:
    """Offer a game to anyone (LFG), and print the offer's id."""
    it, game = setup(context), game_name(game)
    expiry = None
    if expires:
        expiry = seconds(expires) + unix_time(it.index.status().time)
    limit = {FIRST_MOVE: seconds(first_move)} if first_move else {}
    if limit and not (per_move or per_player):
        raise GameChainError("--first-move needs a clock: give --per-move or --per-player")
    challenge = Challenge(
        game,
        ranked,
        time_control(per_move, per_player),
        _FIRST_TURNS[first],
        _target(rating) if rating else None,
        expiry,
        read_options(game, option, edition) | limit,
        comment,
    )
    it.quote_fees()
    it.opened(Lobby(it.wallet).seek(challenge))
    it.note(clock_warning(challenge.time_control))


@app.command("list")
def list_offers(
    context: typer.Context,
    game: Annotated[str | None, typer.Argument(metavar="[GAME]", help="Only this game.")] = None,
    everything: Annotated[bool, typer.Option("--all", help="Closed offers too.")] = False,
) -> None:
    """List the open offers, with their replies."""
    it = setup(context)
    name = game_name(game) if game else None
    state = None if everything else "open"
    page = it.index.ask(models.Page[models.Offer], "/v1/lobby", game=name, state=state)

    def label(author: models.Author) -> str:
        key = bytes.fromhex(author.key)
        return it.alerts.with_address(author.name, key) if author.name else name_of(key, it.names)

    lines = [line for offer in page.items for line in display.offer_lines(offer, label)]
    it.say(page.model_dump(mode="json"), lines or ["No offers."])


@app.command()
def join(
    context: typer.Context,
    id: Id,
    wait: Annotated[
        bool, typer.Option("--wait", help="Wait for the answer, and check the table that is set.")
    ] = False,
    expires: Annotated[
        str | None, typer.Option(metavar="TIME", help="How long the reply stands, such as 1h.")
    ] = None,
    comment: Comment = "",
) -> None:
    """Reply to an offer (WTP)."""
    it = setup(context)
    lobby = Lobby(it.wallet)
    terms: list[str | None] = []
    offer = lobby.offer(id)
    if challenge := read_challenge(offer.text):
        line = display.challenge_line(challenge)
        terms = [f"Terms: {line}", clock_warning(challenge.time_control)]
    it.quote_fees(*terms)
    sent = lobby.join(offer.id.hex(), comment, seconds(expires) if expires else None)
    if not wait:
        it.sent(sent)
        return
    it.note("Waiting for the challenger's answer")
    view = look(it.index, bytes.fromhex(lobby.await_game(sent)))
    it.note(*display.summary_lines(view, it.alerts), *warnings(view))
    it.opened(replace(sent, game_id=view.id))


@app.command()
def reject(context: typer.Context, id: Id, comment: Comment = "") -> None:
    """Turn down a reply to your offer (REJ)."""
    it = setup(context)
    it.sent(Lobby(it.wallet).reject(id, comment))


@app.command()
def cancel(context: typer.Context, id: Id, comment: Comment = "") -> None:
    """Withdraw your offer (CAN)."""
    it = setup(context)
    it.sent(Lobby(it.wallet).cancel(id, comment))


def _target(typed: str) -> tuple[int, int]:
    match = re.fullmatch("([0-9]{1,4})(?:~([0-9]{1,4}))?", typed.strip())
    if not match:
        raise GameChainError("--rating takes a rating, or one and a spread: 1500 or 1500~200")
    return int(match[1]), int(match[2] or _DEFAULT_SPREAD)
