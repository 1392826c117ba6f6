"""The commands that start, show and play games."""

import json
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from indexer import models
from indexer.errors import GameChainError
from indexer.games.registry import rule_sets
from indexer.games.rules import Claim
from indexer.protocol.messages import Type
from indexer.referee.clock import read_time_control
from wallet.client import games_of
from wallet.engines.player import TIMEOUT, engine_player
from wallet.lobby import Lobby
from wallet.options import game_name, read_options, time_control
from wallet.terminal import display
from wallet.terminal.context import (
    Comment,
    Edition,
    GameName,
    Head,
    Id,
    Options,
    PerMove,
    PerPlayer,
    Ranked,
    setup,
)
from wallet.terminal.player import TerminalPlayer
from wallet.transport import follow
from wallet.view import game_id, look
from wallet.wording import clock_warning

app = typer.Typer()

_LISTED = 50


class DrawAction(StrEnum):
    OFFER = "offer"
    ACCEPT = "accept"
    DECLINE = "decline"
    CLAIM = "claim"


@app.command()
def new(
    context: typer.Context,
    game: GameName,
    against: Annotated[
        list[str] | None,
        typer.Option(metavar="PLAYER", help="An opponent. Repeat it for more, in turn order."),
    ] = None,
    seat: Annotated[int, typer.Option(min=0, metavar="N", help="Your seat. 0 is first.")] = 0,
    solo: Annotated[bool, typer.Option("--solo", help="Play with no opponent.")] = False,
    ranked: Ranked = False,
    per_move: PerMove = None,
    per_player: PerPlayer = None,
    option: Options = None,
    edition: Edition = None,
    conditions: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Further conditions, as a JSON object.")
    ] = None,
) -> None:
    """Start a game (STT and STC), and print its id."""
    it, game = setup(context), game_name(game)
    players = [it.store.public_key(one) for one in against or ()]
    if bool(players) == solo:
        raise GameChainError("name your opponent with --against PLAYER, or else give --solo")
    if seat > len(players):
        raise GameChainError(f"--seat takes 0 to {len(players)} at this table")
    players.insert(seat, it.key.public)
    options = (_read_conditions(conditions) if conditions else {}) | read_options(
        game, option, edition
    )
    if ranked:
        options["ranked"] = True
    if control := time_control(per_move, per_player):
        options["time-control"] = control.as_json()
    it.quote_fees()
    sent = it.wallet.new_game(game, players, options)
    if game not in rule_sets():
        known = ", ".join(rule_sets())
        it.note(f"No rules for {game!r}, so any move will pass. Refereed: {known}")
    it.note(clock_warning(read_time_control(options.get("time-control"))))
    it.opened(sent)


@app.command()
def move(
    context: typer.Context,
    id: Id,
    move: Annotated[
        str, typer.Argument(metavar="MOVE", help="Such as Nf3, Q16, pass, B2, h2e2 or roll.")
    ],
    claim: Annotated[
        Claim | None,
        typer.Option(help="Send it as WIN, DRW or LUZ, where the rules do not decide that."),
    ] = None,
    head: Head = None,
) -> None:
    """Make a move (TMT, or WIN or DRW if it ends the game)."""
    it = setup(context)
    it.sent(it.wallet.move(id, move, claim, head=it.head(id, head)))


@app.command()
def resign(context: typer.Context, id: Id, comment: Comment = "", head: Head = None) -> None:
    """Give up (CCD)."""
    it = setup(context)
    it.sent(it.wallet.resign(id, comment, head))


@app.command()
def draw(
    context: typer.Context,
    id: Id,
    action: Annotated[
        DrawAction, typer.Argument(help="`claim` is for a draw that the rules grant.")
    ],
    comment: Comment = "",
    head: Head = None,
) -> None:
    """Offer, accept, decline or claim a draw (PTD, ATD, DTD, DRW)."""
    it = setup(context)
    types = {DrawAction.OFFER: Type.PTD, DrawAction.ACCEPT: Type.ATD, DrawAction.DECLINE: Type.DTD}
    if action in types:
        it.sent(it.wallet.send(id, types[action], comment, it.head(id, head, types[action])))
    else:
        it.sent(it.wallet.move(id, b"", Claim.DRAW, head=it.head(id, head)))


@app.command()
def accept(context: typer.Context, id: Id, comment: Comment = "", head: Head = None) -> None:
    """Accept a game's ending, or a reply to your offer (ACC)."""
    it = setup(context)
    found = it.index.find(id, Type.STT, Type.LFG, Type.WTP)
    if found.type == Type.STT:
        it.sent(it.wallet.accept(found.txid, comment, it.head(found.txid, head, Type.ACC)))
    else:
        it.opened(Lobby(it.wallet).accept(found.txid))


@app.command()
def dispute(context: typer.Context, id: Id, comment: Comment = "", head: Head = None) -> None:
    """Dispute a game's ending (DIS)."""
    it = setup(context)
    it.sent(it.wallet.dispute(id, comment, it.head(id, head, Type.DIS)))


@app.command()
def claim_time(context: typer.Context, id: Id, head: Head = None) -> None:
    """Claim the game from a player whose clock has run out (WIN)."""
    it = setup(context)
    it.sent(it.wallet.claim_time(id, head))


@app.command()
def expose(context: typer.Context, id: Id, head: Head = None) -> None:
    """Send the evidence that your opponent has taken a move back (EVD)."""
    it = setup(context)
    it.sent(it.wallet.expose(id, head))


@app.command()
def bump(context: typer.Context, id: Id) -> None:
    """Pay more for a stuck move or payment: up to --fee-rate, or by default twice as much."""
    it = setup(context)
    txid = it.wallet.bump(id)
    it.say({"txid": txid}, [f"Sent {txid}"])


def _read_conditions(path: Path) -> dict[str, Any]:
    try:
        found = json.loads(path.read_bytes())
    except (ValueError, RecursionError) as fault:
        raise GameChainError(f"{path} is not JSON: {fault}") from None
    if not isinstance(found, dict):
        raise GameChainError(f"{path} must hold a JSON object")
    return found


@app.command()
def games(
    context: typer.Context,
    my_turn: Annotated[bool, typer.Option("--my-turn", help="Only where you are to move.")] = False,
) -> None:
    """List your latest games: those on your turn first, and others' invitations last."""
    it = setup(context)
    lines, me = [], it.key.public
    if it.as_json and not my_turn:
        page = it.index.ask(models.Page[models.GameSummary], "/v1/games", player=me.hex())
        it.say(page.model_dump(mode="json"), [])
        return
    listed = []
    for game in games_of(it.index, me, _LISTED, my_turn):
        view = look(it.index, bytes.fromhex(game.id))
        if my_turn and not it.alerts.seat(view, me).to_move.is_turn_of(me):
            continue
        listed.append(game.model_dump(mode="json"))
        if it.as_json:
            continue
        lines += display.summary_lines(view, it.alerts)
        it.alerts.mark_shown(view)
    it.say({"items": listed, "next_cursor": None}, lines or ["No games."])


@app.command()
def show(context: typer.Context, id: Id) -> None:
    """Draw a game's board, and say where it stands."""
    it = setup(context)
    view = look(it.index, game_id(it.index, id))
    if not it.as_json:
        display.GamePrinter(it.alerts).show(view)
        return
    game = it.index.ask(models.GameSummary, f"/v1/games/{view.id}")
    if game.head != view.head:
        view = look(it.index, view.game.id)
    if (game.id, game.head) != (view.id, view.head):
        raise it.index.link.lie("describes another game than its messages give, or it is changing")
    notices = it.alerts.about(view, it.names)
    it.alerts.mark_shown(view)
    it.say(game.model_dump(mode="json") | {"notices": [one._asdict() for one in notices]}, [])


@app.command()
def watch(context: typer.Context, id: Id) -> None:
    """Follow a game until its end is mined."""
    it = setup(context)
    printer = display.GamePrinter(it.alerts)
    for view in follow(it.index, game_id(it.index, id)):
        printer.show(view)
        if view.mined and view.mined.game.play and view.mined.game.play.over:
            return


@app.command()
def play(
    context: typer.Context,
    id: Id,
    engine: Annotated[
        str | None,
        typer.Option(metavar="COMMAND", help="Let an engine play: UCI for chess, GTP for Go."),
    ] = None,
    think: Annotated[
        float | None,
        typer.Option(
            min=0.001, max=86400, metavar="S", help="An engine's time a move. Default: 1, in Go 30."
        ),
    ] = None,
    engine_timeout: Annotated[
        float,
        typer.Option(
            min=0.001, max=86400, metavar="S", help="How long an engine may load, or be late."
        ),
    ] = TIMEOUT,
    yes: Annotated[
        bool, typer.Option("--yes", help="Don't ask before a first move at another's table.")
    ] = False,
) -> None:
    """Play a game: see the board, wait for the opponent, and be asked for moves."""
    it = setup(context)
    view = look(it.index, game_id(it.index, id))
    session = it.wallet.game_session(view, it.confirmations)
    session.seat.require_only_match(id)
    departures = Lobby(it.wallet).check_table(view)
    if engine is None:
        # A table that is not complete yet could not be checked.
        agreed = yes and view.game.play is not None
        session.run(TerminalPlayer(it.alerts, agreed, departures=departures))
        return
    with engine_player(engine, view, think, engine_timeout) as thinker:
        # A node that has never answered is a mistake, and is not waited for.
        it.wallet.account.backend.tip()
        session.run(TerminalPlayer(it.alerts, yes, thinker, departures))
