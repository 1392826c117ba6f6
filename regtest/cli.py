"""gamechain-regtest"""

import json
import math
import os
import signal
import sys
import time
from contextlib import closing
from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import Annotated

import typer

from indexer import console, settings
from indexer.errors import GameChainError
from indexer.node.chain import knows
from indexer.node.rpc import Node, NodeUnavailable
from indexer.protocol.addresses import BadName, read_player
from indexer.protocol.transaction import p2pkh
from indexer.retry import attempts
from indexer.text import printable
from regtest import stack as stacks
from regtest.demo import play_demo, serve_demo_pages, suggested_commands
from regtest.faucet import COINS, Faucet
from regtest.process import free_port
from regtest.stack import Stack
from wallet.client import IndexClient
from wallet.funds.keys import KeyStore
from wallet.funds.transactions import DUST, satoshis

app = console.new_app("A local Bitcoin chain, index and API to play on.")

DEFAULT_PORT = 8000

_STOP_SIGNALS = signal.SIGINT, signal.SIGTERM, signal.SIGHUP
_OUTAGE_SECONDS = 5
"""How long the API or the worker may fail, as in a restart, once both were well."""

Folder = Annotated[
    Path | None,
    typer.Option("--dir", metavar="D", help=f"Its folder. Default: {settings.REGTEST_DIR}."),
]


@app.command()
def up(
    folder: Folder = None,
    port: Annotated[
        int | None,
        typer.Option(
            min=0, max=65535, metavar="P", help="The API's port. Default: 8000, or any if taken."
        ),
    ] = None,
    mine_every: Annotated[
        float, typer.Option(min=0, metavar="S", help="Seconds between blocks. 0: no miner.")
    ] = 5,
    demo: Annotated[
        bool, typer.Option("--demo", help="Play sample games, and serve two players' pages.")
    ] = False,
    bare: Annotated[
        bool, typer.Option("--bare", help="Only the node and an empty database.")
    ] = False,
) -> None:
    """Run node, Postgres, worker, API and a miner until Ctrl-C."""
    if demo and bare:
        raise GameChainError("--demo needs the worker and the API: leave out --bare")
    with Stack(settings.regtest_dir(folder)) as stack:
        for number in _STOP_SIGNALS:
            signal.signal(number, _stop)
        if bare:
            stack.start_bare()
        else:
            stack.start(_api_port(port))
        if demo:
            print("Playing sample games")
        games = play_demo(stack) if demo else None
        links = f"\n{serve_demo_pages(stack, games)}\n" if games else ""
        commands = suggested_commands(stack, games.for_terminal if games else None)
        stack.publish()
        where = (
            "" if bare else f" on {stack.env[settings.API_URL]} (an explorer, and the API at /docs)"
        )
        print(f"GameChain is up{where}. Data and logs are in {stack.folder}")
        print(f"{links}\nTry, in another terminal:\n\n{commands}\n\nCtrl-C stops it.")
        _supervise(stack, math.inf if bare or not mine_every else mine_every)


@app.command()
def mine(
    count: Annotated[int, typer.Argument(min=1, metavar="[N]", help="How many.")] = 1,
    folder: Folder = None,
) -> None:
    """Mine blocks."""
    height = (faucet := _faucet(folder)).mine(count)
    _await_index(faucet.node)
    print(f"Height {height}")


@app.command()
def fund(
    who: Annotated[
        list[str], typer.Argument(metavar="NAME_OR_ADDRESS...", help="Or a public key in hex.")
    ],
    amount: Annotated[str, typer.Option(metavar="BTC", help="For each of them.")] = "1",
    coins: Annotated[
        int, typer.Option(min=1, max=500, metavar="N", help="How many coins to split it into.")
    ] = COINS,
    folder: Folder = None,
) -> None:
    """Give keys coins to pay fees with, and mine a block."""
    try:
        value = satoshis(Decimal(amount))
    except (InvalidOperation, ValueError, OverflowError):
        value = 0
    if not DUST * coins <= value <= 21 * 10**14:
        raise GameChainError(f"--amount takes bitcoins, at least {DUST} satoshis for each coin")
    faucet = _faucet(folder)
    txid = faucet.fund([_script(one.strip(), KeyStore()) for one in who], value, coins)
    print(f"Sent {amount} BTC to {', '.join(who)} in {txid.hex()}")


@app.command("import")
def import_files(
    files: Annotated[
        list[Path],
        typer.Argument(
            metavar="FILE...",
            help="PGN or SGF files, also in .zip, .gz, .bz2 or .zst, or folders. - is stdin.",
        ),
    ],
    ranked: Annotated[bool, typer.Option(help="Count the games toward ratings.")] = True,
    encoding: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="The files' encoding, such as big5. Default: detect it."),
    ] = None,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print one JSON object, with every game's id.")
    ] = False,
    folder: Folder = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Only report what would happen. It needs no node.")
    ] = False,
    again: Annotated[
        bool, typer.Option("--again", help="Also play the games that were imported before.")
    ] = False,
) -> None:
    """Play recorded games onto the chain, with one key for each player's name."""
    # Imported here, since no other command needs the libraries for archives and encodings.
    from regtest.importer.chain import GameWriter
    from regtest.importer.decoding import check_encoding
    from regtest.importer.run import run_import

    if encoding:
        check_encoding(encoding)
    faucet = None if dry_run else _faucet(folder)
    writer = GameWriter(faucet, ranked, again) if faucet else None
    report = run_import(writer, files, encoding, as_json)
    if faucet and report.counts["games"] and (cause := _await_index(faucet.node)):
        print(
            printable(f"The games are on the chain, but not in the index: {cause}"), file=sys.stderr
        )
    print(json.dumps(report.lists) if as_json else report.summary())
    if report.failed:
        raise typer.Exit(1)


@app.command()
def bench(
    parts: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[PART]...",
            help="sync, scale, reads, pages, strangers, blocks, live, worst or floods. "
            "Default: all.",
        ),
    ] = None,
    size: Annotated[
        float, typer.Option(min=0.001, max=1, metavar="X", help="A share of the full sizes.")
    ] = 1,
) -> None:
    """Measure the indexer on a node and a database of its own.

    In full it takes about fifteen minutes and 4 GB of disk.
    """
    # Imported here, since it loads the worker and Alembic, which no other command needs.
    from regtest.bench.run import PARTS, run_bench

    if unknown := set(parts or ()) - PARTS.keys():
        raise GameChainError(f"there is no part {unknown.pop()}: choose from {', '.join(PARTS)}")
    signal.signal(signal.SIGTERM, _stop)
    run_bench(parts or list(PARTS), size)


@app.command()
def reset(folder: Folder = None) -> None:
    """Delete the chain and the index. Keys are kept."""
    where = settings.regtest_dir(folder)
    stacks.reset(where)
    print(f"Deleted the chain and the index in {where}")


def _faucet(folder: Path | None) -> Faucet:
    if folder:
        # A flag overrides the environment.
        found = settings.read_env_file(settings.regtest_dir(folder))
        if not found:
            raise GameChainError(f"nothing is running in {folder}: start `gamechain-regtest up`")
        for name in stacks.OVERRIDING:
            os.environ.pop(name, None)
        os.environ.update(found)
    return Faucet(Node(*settings.node_access()), settings.regtest_dir())


def _script(who: str, store: KeyStore) -> bytes:
    if who in store.names():
        return store.load(who).script
    try:
        return p2pkh(read_player(who))
    except BadName:
        raise GameChainError(
            f"{who} is not one of your keys, a public key or a P2PKH address: "
            "make a key with `gamechain-wallet key NAME`"
        ) from None


def _api_port(wanted: int | None) -> int:
    try:
        return free_port(DEFAULT_PORT if wanted is None else wanted)
    except OSError:
        if wanted is not None:
            raise GameChainError(f"port {wanted} is taken: choose another --port") from None
    port = free_port()
    print(f"Port {DEFAULT_PORT} is taken, so the API gets {port}", file=sys.stderr)
    return port


def _supervise(stack: Stack, mine_every: float) -> None:
    faucet, due = Faucet(stack.node.rpc, stack.folder), time.monotonic() + mine_every
    while True:
        stack.check()
        if time.monotonic() >= due:
            try:
                faucet.mine()
            except NodeUnavailable as fault:
                print(f"The miner missed a block: {fault}", file=sys.stderr)
            due = time.monotonic() + mine_every
        time.sleep(min(0.2, mine_every))


def _stop(*_: object) -> None:
    """Unwind, with further signals ignored so that every child does get stopped."""
    for number in _STOP_SIGNALS:
        signal.signal(number, signal.SIG_IGN)
    sys.exit(0)


def _await_index(node: Node) -> str | None:
    """Wait for the index to reach the node's tip, as long as a worker follows this node. If it does
    not get there, returns why."""
    if not settings.lookup(settings.API_URL):
        return "no API is set up"
    height, give_up_at = node.call("getblockcount"), 0.0
    with closing(IndexClient()) as index:
        for _ in attempts(math.inf, 0.05):
            try:
                status = index.status()
            except GameChainError:
                cause: str | None = "no API answers"
            else:
                if status.tip and not knows(node, bytes.fromhex(status.tip)):
                    return "the index follows another node"
                if (status.height or 0) >= height:
                    return None
                cause = status.problem if status.worker_alive else "no worker is running"
            if not cause:
                give_up_at = time.monotonic() + _OUTAGE_SECONDS
            elif time.monotonic() >= give_up_at:
                break
    return cause


def main() -> None:
    console.run(app, "gamechain-regtest")
