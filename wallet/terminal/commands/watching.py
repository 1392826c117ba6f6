"""Looking at games, and sitting at one."""

from typing import Annotated

import typer

from indexer.protocol.messages import Type
from wallet.play.engines import engine_player
from wallet.terminal import display, live
from wallet.terminal.commands.context import Id, setup
from wallet.terminal.prompt import at_keyboard

app = typer.Typer()


@app.command()
def games(
    context: typer.Context,
    my_turn: Annotated[bool, typer.Option("--my-turn", help="Only where you are to move.")] = False,
) -> None:
    """List your latest games."""
    it = setup(context)
    page = it.index.get("/v1/games", **{"turn" if my_turn else "player": it.key.public.hex()})
    it.say(page, [display.summary_line(game, it.names) for game in page["items"]] or ["No games."])


@app.command()
def show(context: typer.Context, id: Id) -> None:
    """Draw a game's board, and say where it stands."""
    it = setup(context)
    if it.as_json:
        it.say(it.index.get(f"/v1/games/{it.index.resolve(id, Type.STT)['txid']}"), [])
    else:
        it.say(None, live.look(it.index, id).lines(it.names))


@app.command()
def watch(context: typer.Context, id: Id) -> None:
    """Follow a game until it ends."""
    it = setup(context)
    live.watch(it.index, id, it.names)


@app.command()
def play(
    context: typer.Context,
    id: Id,
    engine: Annotated[
        str | None,
        typer.Option(metavar="COMMAND", help="Let an engine play: UCI for chess, GTP for Go."),
    ] = None,
    think: Annotated[
        float, typer.Option(min=0.001, max=86400, metavar="S", help="A UCI engine's time a move.")
    ] = 1,
) -> None:
    """Sit at a game: see the board, wait for the opponent, and be asked for moves."""
    it = setup(context)
    if engine is None:
        live.play(it.wallet, id, it.names, at_keyboard)
        return
    with engine_player(engine, live.look(it.index, id), think) as player:
        live.play(it.wallet, id, it.names, player)
