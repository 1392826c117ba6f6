"""Looking at games, and sitting at one."""

import sys
from typing import Annotated

import typer

from indexer.text import printable
from wallet.play.engines import TIMEOUT, engine_player
from wallet.play.listing import games_of
from wallet.play.table import sit_through
from wallet.play.view import View, game_id, look
from wallet.play.wallet import Wallet
from wallet.remote import answers
from wallet.terminal import display, live
from wallet.terminal.commands.context import Id, setup
from wallet.terminal.prompt import Keyboard

app = typer.Typer()

_LISTED = 50


@app.command()
def games(
    context: typer.Context,
    my_turn: Annotated[bool, typer.Option("--my-turn", help="Only where you are to move.")] = False,
) -> None:
    """List your latest games: those on your turn first, and others' invitations last."""
    it = setup(context)
    if it.as_json:
        query = {"turn" if my_turn else "player": it.key.public.hex()}
        it.say(
            it.index.ask(answers.Page[answers.Game], "/v1/games", **query).model_dump(mode="json"),
            [],
        )
        return
    lines = []
    for game in games_of(it.index, it.key.public, _LISTED, my_turn):
        view = look(it.index, bytes.fromhex(game.id))
        lines += display.summary_lines(view, it.lookout)
        it.lookout.mark_shown(view)
    it.say(None, lines or ["No games."])


@app.command()
def show(context: typer.Context, id: Id) -> None:
    """Draw a game's board, and say where it stands."""
    it = setup(context)
    view = look(it.index, game_id(it.index, id))
    if not it.as_json:
        it.say(None, live.lines(it.lookout, view))
        return
    game = it.index.ask(answers.Game, f"/v1/games/{view.id}")
    if game.head != view.head:
        view = look(it.index, view.game.id)
    if (game.id, game.head) != (view.id, view.head):
        raise it.index.link.lie("describes another game than its messages give, or it is changing")
    notices = it.lookout.notices(view, it.names)
    it.lookout.mark_shown(view)
    it.say(game.model_dump(mode="json") | {"notices": [one._asdict() for one in notices]}, [])


@app.command()
def watch(context: typer.Context, id: Id) -> None:
    """Follow a game until it ends."""
    it = setup(context)
    for view in live.printed(it.index, it.lookout, game_id(it.index, id)):
        if view.game.play and view.game.play.over:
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
    """Sit at a game: see the board, wait for the opponent, and be asked for moves."""
    it = setup(context)
    game, keyboard = game_id(it.index, id), Keyboard(yes)
    views = live.printed(it.index, it.lookout, game)

    def tell(text: str) -> None:
        print(printable(text))

    if engine is None:
        sit_through(it.wallet, views, keyboard, tell, it.confirmations)
        return
    with engine_player(engine, look(it.index, game), think, engine_timeout) as think_and_move:
        # A node that has never answered is a mistake, and is not waited for.
        it.wallet.purse.bank.tip()

        def player(wallet: Wallet, view: View) -> bool:
            seat = view.seat(wallet.key.public)
            return keyboard.consents(view, seat, sys.stdin.isatty()) and think_and_move(
                wallet, view
            )

        sit_through(it.wallet, views, player, tell, it.confirmations, unattended=True)
