"""Printing a game as it happens."""

from collections.abc import Iterator

from wallet.play.follow import follow
from wallet.play.notices import Lookout
from wallet.play.view import View
from wallet.remote.client import IndexClient
from wallet.terminal import display


def lines(lookout: Lookout, view: View) -> list[str]:
    """To be printed: from now on the wallet holds that the player has seen this."""
    found = display.view_lines(view, lookout)
    lookout.mark_shown(view)
    return found


def printed(index: IndexClient, lookout: Lookout, id: bytes) -> Iterator[View]:
    """As `follow`. It prints the game whenever that has changed."""
    shown: View | None = None
    for view in follow(index, id):
        if not shown or (view.head, view.game.standing) != (shown.head, shown.game.standing):
            if shown and shown.game.head not in view.game.turns.steps:
                print("\nThe last message has left the chain, and is taken back.")
            print(*([""] if shown else []), *lines(lookout, view), sep="\n")
            shown = view
        yield view
