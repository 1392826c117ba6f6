"""Trust, and the ratings that follow from it."""

from collections.abc import Iterator
from typing import Annotated, Any

import typer

from indexer.errors import GameChainError
from indexer.protocol.addresses import address, key_hash
from indexer.text import as_name, printable
from wallet.options import game_name
from wallet.terminal.context import Setup, setup
from wallet.trust import ipns
from wallet.trust.players import Database, PlayerData
from wallet.trust.store import EVERYONE, TrustStore, state_trust, stated_trust

app = typer.Typer()

_KINDS = "final-adjusted", "estimated", "claimed"
_COLUMNS = "game", "final", "estimated", "claimed", "others", "trust", "player", "flags"


@app.command()
def trust(
    context: typer.Context,
    player: Annotated[
        str | None,
        typer.Argument(metavar="[PLAYER]", help=f"A key, an address, a name, or {EVERYONE}."),
    ] = None,
    coefficient: Annotated[
        float | None, typer.Argument(metavar="[0..1]", help="0 is no trust, and 1 is full trust.")
    ] = None,
    forget: Annotated[bool, typer.Option("--forget", help="Take back what you stated.")] = False,
) -> None:
    """State how far you trust a player's games and judgement. Alone, list what you have stated."""
    it = setup(context)
    own = it.key.public.hex()
    if player is not None:
        if forget != (coefficient is None) or not 0 <= (coefficient or 0) <= 1:
            raise GameChainError("after the player, give a number from 0 to 1, or else --forget")
        key = EVERYONE if player == EVERYONE else _key_of(it, player)
        if key == own:
            raise GameChainError("that is your own key, which you always trust")
        state_trust(it.store.folder, own, key, coefficient)
    stated = stated_trust(it.store.folder, own)
    names = {key.hex(): name for key, name in it.names.items()}
    lines = [f"{value:<5g} {key} {names.get(key, '')}".rstrip() for key, value in stated.items()]
    it.say(stated, lines or ["You have stated no trust."])


@app.command()
def ratings(
    context: typer.Context,
    game: Annotated[str | None, typer.Argument(metavar="[GAME]", help="Only this game.")] = None,
    player: Annotated[
        str | None, typer.Option(metavar="PLAYER", help="Only this player, trusted or not.")
    ] = None,
) -> None:
    """Rate the players by the games among those whom you trust."""
    it, game = setup(context), game_name(game) if game else None
    network = it.index.status().network
    database = Database(it.index, TrustStore(it.store.folder, it.key.public, network))
    players = [*map(database.player, [_key_of(it, player)] if player else database.tracked())]
    if game and not player:
        players = [one for one in players if game in one["final-adjusted-rating"] or one["flags"]]
    rows = [row for one in players for row in _rows(it, one, network, game)]
    table = [_COLUMNS, *(cells for _, cells in sorted(rows))]
    widths = [max(len(row[at]) for row in table) for at in range(len(_COLUMNS))]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in table]
    if not any(one["final-adjusted-rating"] for one in players):
        lines.append("A game counts once you trust both players: see `gamechain-wallet trust -h`")
    it.say({"items": players}, lines)


def _rows(
    it: Setup, player: PlayerData, network: str, only: str | None
) -> Iterator[tuple[tuple[bool, str, float], tuple[str, ...]]]:
    """Each row behind what it is sorted by."""
    key, finals = bytes.fromhex(player["player-public-key"]), player["final-adjusted-rating"]
    name = it.names.get(key) or (as_name(player["name"]) if player["name"] else "")
    for game in [one for one in finals if only in (None, one)] or [""]:
        others = sum(game in one for one in player["ratings-by-others"].values())
        cells = (
            game or "-",
            *(_shown(player[f"{kind}-rating"].get(game)) for kind in _KINDS),
            str(others),
            f"{player['trust-coefficient']:g}",
            f"{address(key_hash(key), network)} {name}",
            ", ".join(f"{flag} {count}" for flag, count in player["flags"].items()),
        )
        yield (not game, game, -finals[game]["R"] if game else 0), tuple(map(printable, cells))


def _shown(rating: Any) -> str:
    return f"{rating['R']:.0f}~{rating['RD']:.0f}" if rating else "-"


def _key_of(it: Setup, typed: str) -> str:
    named = ipns.key_in(typed.strip().removeprefix("/ipns/"))
    return (named or it.store.public_key(typed)).hex()
