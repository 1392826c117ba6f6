"""Starting games and sending their messages."""

import json
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from indexer.errors import GameChainError
from indexer.games.registry import rule_sets
from indexer.games.rules import Claim
from indexer.protocol.messages import Type
from indexer.referee.clock import read_time_control
from wallet.play.lobby import Lobby
from wallet.play.terms import clock_warning
from wallet.terminal.commands import terms
from wallet.terminal.commands.context import Comment, Head, Id, setup

app = typer.Typer()


class DrawAction(StrEnum):
    OFFER = "offer"
    ACCEPT = "accept"
    DECLINE = "decline"
    CLAIM = "claim"


@app.command()
def new(
    context: typer.Context,
    game: terms.GameName,
    against: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY_OR_NAME", help="An opponent. Repeat it for more, in turn order."),
    ] = None,
    seat: Annotated[int, typer.Option(min=0, metavar="N", help="Your seat. 0 is first.")] = 0,
    solo: Annotated[bool, typer.Option("--solo", help="Play with no opponent.")] = False,
    ranked: terms.Ranked = False,
    per_move: terms.PerMove = None,
    per_player: terms.PerPlayer = None,
    option: terms.Options = None,
    edition: terms.Edition = None,
    conditions: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Further conditions, as a JSON object.")
    ] = None,
) -> None:
    """Start a game (STT and STC), and print its id."""
    it, game = setup(context), terms.game_name(game)
    players = [it.store.public_key(one) for one in against or ()]
    if bool(players) == solo:
        raise GameChainError("name your opponent with --against KEY_OR_NAME, or else give --solo")
    if seat > len(players):
        raise GameChainError(f"--seat takes 0 to {len(players)} at this table")
    players.insert(seat, it.key.public)
    options = (_read_conditions(conditions) if conditions else {}) | terms.read_options(
        game, option, edition
    )
    if ranked:
        options["ranked"] = True
    if control := terms.time_control(per_move, per_player):
        options["time-control"] = control.as_json()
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
        it.sent(it.wallet.send(id, types[action], comment, it.head(id, head)))
    else:
        it.sent(it.wallet.move(id, b"", Claim.DRAW, head=it.head(id, head)))


@app.command()
def accept(context: typer.Context, id: Id, comment: Comment = "", head: Head = None) -> None:
    """Accept a game's ending, or a reply to your offer (ACC)."""
    it = setup(context)
    found = it.index.find(id, Type.STT, Type.LFG, Type.WTP)
    if found.type == Type.STT:
        it.sent(it.wallet.accept(found.txid, comment, it.head(found.txid, head)))
    else:
        it.opened(Lobby(it.wallet).accept(found.txid))


@app.command()
def dispute(context: typer.Context, id: Id, comment: Comment = "", head: Head = None) -> None:
    """Dispute a game's ending (DIS)."""
    it = setup(context)
    it.sent(it.wallet.dispute(id, comment, it.head(id, head)))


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
