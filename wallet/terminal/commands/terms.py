"""The options with which `new` and `seek` state a game's terms."""

from typing import Annotated

import typer

from indexer.games import editions
from wallet.play.options import game_name as game_name
from wallet.play.options import read_options as read_options
from wallet.play.options import seconds as seconds
from wallet.play.options import time_control as time_control

GameName = Annotated[str, typer.Argument(metavar="GAME", help="Such as chess, go or tic-tac-toe.")]
Ranked = Annotated[bool, typer.Option("--ranked", help="Count the result toward ratings.")]
PerMove = Annotated[
    str | None, typer.Option(metavar="TIME", help="The time for each move, such as 90m or 3d.")
]
PerPlayer = Annotated[
    str | None, typer.Option(metavar="TIME", help="The time for all of a player's moves.")
]
Edition = Annotated[
    int | None,
    typer.Option(
        min=editions.FIRST.number,
        max=editions.LATEST.number,
        metavar="N",
        help="The edition of the rules. Default: the latest. In 1, moves can be taken back.",
    ),
]
Options = Annotated[
    list[str] | None,
    typer.Option(
        "--option",
        "-o",
        metavar="NAME=VALUE",
        help="One of the game's own conditions, such as komi=6.5. May be repeated.",
    ),
]
