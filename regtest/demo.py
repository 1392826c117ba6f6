"""Sample games, played through the wallet, and what to try next."""

import os
import shlex
import shutil
import sys
from collections.abc import Iterable
from itertools import cycle
from pathlib import Path
from typing import NamedTuple
from urllib.request import getproxies

from indexer import settings
from indexer.models import GameSummary, Page
from indexer.referee.challenge import Challenge, FirstTurn
from regtest.faucet import Faucet
from regtest.stack import OVERRIDING, Stack
from wallet import IndexClient, KeyStore, Lobby, Wallet
from wallet.wording import SHORT_ID

# Morphy against the Duke of Brunswick and Count Isouard, Paris 1858.
_CHESS = """e4 e5 Nf3 d6 d4 Bg4 dxe5 Bxf3 Qxf3 dxe5 Bc4 Nf6 Qb3 Qe7 Nc3 c6 Bg5 b5 Nxb5 cxb5 Bxb5+
Nbd7 O-O-O Rd8 Rxd7 Rxd7 Rd1 Qe6 Bxd7+ Nxd7 Qb8+ Nxb8 Rd8#"""
_GO = """D5 F5 E7 F7 E3 F3 E4 F4 E6 F6 E8 F8 E2 F2 D4 E5 D6 F9 E9 F1 D2 E1 D1 pass C7 G5 C3
pass pass score"""


class Demo(NamedTuple):
    """Two games in which alice is to move, and bob can answer."""

    for_terminal: str
    for_browser: str


def play_demo(stack: Stack) -> Demo:
    store, node = KeyStore(Path(stack.env[settings.WALLET_DIR])), stack.node.rpc
    index, faucet = IndexClient(stack.env[settings.API_URL]), Faucet(node, stack.folder)
    alice, bob = (Wallet(store.load_or_add(n), node, index, store.folder) for n in ("alice", "bob"))
    seats = [alice.key.public, bob.key.public]

    def game(name: str, moves: Iterable[str], **options: object) -> str:
        players = [{"key": one.key.public.hex(), "name": one.key.name} for one in (alice, bob)]
        id = alice.new_game(name, seats, options | {"players": players}).txid
        for player, move in zip(cycle((alice, bob)), moves):
            player.move(id, move)
        return id

    played = index.ask(Page[GameSummary], "/v1/games", player=seats[0].hex(), vs=seats[1].hex())
    if not played.items:
        faucet.fund([alice.key.script, bob.key.script])
        for player in (alice, bob):
            if not index.player(player.key.public):
                player.profile(player.key.name.title())
        bob.accept(game("tic-tac-toe", ["B2", "B1", "A1", "C3", "A3", "A2", "C1"], ranked=True))
        bob.accept(game("chess", _CHESS.split(), ranked=True))
        alice.accept(game("go", _GO.split(), ranked=True, **{"board-width": 9, "komi": 6.5}))
        dice = game("dice", ["roll", "roll"], modulo=6)
        # A wallet reveals its secret only once the other digests are mined.
        faucet.mine()
        for player in (alice, bob):
            player.move(dice, "roll")
        alice.accept(dice)
        game("xiangqi", ["h2e2", "h9g7", "h0g2", "i9h9", "i0h0", "b9c7", "c3c4"])
        drawn = game("tic-tac-toe", ["A1", "B2"])
        alice.offer_draw(drawn)
        bob.accept_draw(drawn)
        Lobby(bob).seek(Challenge("chess", ranked=True, first_turn=FirstTurn.CONTENDER))
    fresh = Demo(game("tic-tac-toe", []), game("chess", []))
    faucet.mine()
    with alice.session():
        return fresh


def serve_demo_pages(stack: Stack, demo: Demo) -> str:
    """Start alice's and bob's pages, and return a line with the link to each."""
    links = stack.serve_pages("alice", "bob")
    game = f"games/{demo.for_browser[:SHORT_ID]}"
    return "\n".join(f"Play as {name + ':':7}{link}{game}" for name, link in links.items())


def suggested_commands(stack: Stack, game_id: str | None) -> str:
    """Commands that work when pasted into another terminal."""
    env = stack.env
    lines = []
    # The other terminal may have this one's settings, from the shell's profile, or none of them.
    if overriding := [name for name in OVERRIDING if os.environ.get(name)]:
        lines.append(f"unset {' '.join(overriding)}")
    moved = os.environ.get(settings.REGTEST_DIR) or os.environ.get("XDG_DATA_HOME")
    if moved or stack.folder != settings.default_regtest_dir():
        lines.append(f"export {settings.REGTEST_DIR}={shlex.quote(str(stack.folder))}")
    if settings.API_URL not in env:
        lines += f"{_program('indexer')} sync", f"{_program('regtest')} mine 10"
        return _indent(lines)
    api, wallet = env[settings.API_URL], _program("wallet")
    curl = "curl --noproxy '*'" if getproxies().keys() & {"http", "all"} else "curl"
    lines.append(f"{curl} {api}/v1/status")
    if game_id:
        short = game_id[:SHORT_ID]
        lines += [
            f"{curl} '{api}/v1/games?status=finished'",
            f"{wallet} move {short} B2 --as alice",
            f"{wallet} move {short} A1 --as bob",
            f"{wallet} show {short}",
            f"{curl} {api}/v1/games/{game_id}",
        ]
    else:
        lines += [
            f"{wallet} key alice",
            f"{wallet} key bob",
            f"{_program('regtest')} fund alice bob",
            f"{wallet} new tic-tac-toe --against bob --as alice",
            f"{curl} {api}/v1/games",
        ]
    return _indent(lines)


def _indent(lines: list[str]) -> str:
    return "\n".join(f"  {line}" for line in lines)


def _program(name: str) -> str:
    """The command by its full path, unless the bare name finds it in any terminal."""
    path = Path(sys.executable).with_name(f"gamechain-{name}")
    found = shutil.which(path.name)
    # If the PATH has the venv's own folder, that is by an activation, which other terminals lack.
    linked = found and Path(found) != path and Path(found).resolve() == path.resolve()
    return path.name if linked or not path.exists() else shlex.quote(str(path))
