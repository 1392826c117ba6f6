"""gamechain-gateway: its options, and a gateway's start and stop."""

import asyncio
import logging
import os
import signal
import sys
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import AbstractAsyncContextManager, asynccontextmanager, contextmanager
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer
from filelock import FileLock, Timeout

from gateways.connections import Limits, Listener, serve_tcp, serve_websockets
from gateways.fairdice import DiceServer, frame_size
from gateways.host.host import Host
from gateways.ipgs.server import IpgsOptions, IpgsServer, open_trust_store
from gateways.nostr.relay import Relay
from gateways.rooms import RoomServer
from gateways.threads import off_loop
from indexer import console, settings
from indexer.errors import GameChainError
from indexer.games.dice import MAX_MODULO
from indexer.referee.conditions import MAX_PLAYERS
from wallet import Fees, IndexClient, KeyStore, Wallet

log = logging.getLogger(__name__)

app = console.new_app("")

_DEFAULT_KEY = "gateway"

Serving = AbstractAsyncContextManager[None]

_STOP_SECONDS = 3
_BROADCASTER_SECONDS = 1


class Gateway(StrEnum):
    NOSTR = "nostr"
    FAIRDICE = "fairdice"
    ROOMS = "rooms"
    IPGS = "ipgs"


_PORTS = {Gateway.NOSTR: 7447, Gateway.FAIRDICE: 7448, Gateway.ROOMS: 7449, Gateway.IPGS: 7450}


@app.command()
def serve(
    protocol: Annotated[
        Gateway,
        typer.Argument(help="Guests' chess, dice or xiangqi, or a player's own games on IPFS."),
    ],
    host: Annotated[str, typer.Option(metavar="H", help="The address to bind.")] = "127.0.0.1",
    port: Annotated[
        int | None,
        typer.Option(min=1, max=65535, metavar="P", help="Default: 7447, 7448, 7449, 7450."),
    ] = None,
    name: Annotated[
        str | None,
        typer.Option(
            "--as",
            metavar="NAME",
            help=f"The wallet key that pays, by default {_DEFAULT_KEY}. For ipgs, the player's.",
        ),
    ] = None,
    budget: Annotated[
        int, typer.Option(min=0, metavar="SAT", help="Satoshis of fees for a UTC day.")
    ] = 1_000_000,
    fee_rate: Annotated[
        float, typer.Option(min=0.1, max=1000, metavar="SAT", help="Satoshis a byte.")
    ] = 2,
    max_connections: Annotated[int, typer.Option(min=1, metavar="N")] = Limits.connections,
    max_frame: Annotated[int, typer.Option(min=512, metavar="BYTES")] = Limits.frame_bytes,
    max_rate: Annotated[
        float, typer.Option(min=1, metavar="N", help="Frames a second from one connection.")
    ] = Limits.frames_a_second,
    idle: Annotated[
        float, typer.Option(min=0.1, metavar="S", help="Seconds of silence, and for a move.")
    ] = Limits.idle_seconds,
    lobby: Annotated[
        bool, typer.Option(help="Find wallets in the lobby for chess and xiangqi guests.")
    ] = True,
    lobby_after: Annotated[
        float, typer.Option(min=0, metavar="S", help="Seconds to wait for another guest first.")
    ] = 3,
    players: Annotated[
        int, typer.Option(min=1, max=MAX_PLAYERS - 1, metavar="N", help="fairdice: for each roll.")
    ] = 3,
    modulo: Annotated[
        int, typer.Option(min=1, max=MAX_MODULO, metavar="M", help="fairdice: unless a client's.")
    ] = 6,
    follow: Annotated[
        list[str] | None,
        typer.Option(metavar="PLAYER@URL", help="ipgs: a player's tree to fetch. May be repeated."),
    ] = None,
    gpg: Annotated[
        str | None, typer.Option(metavar="ID", help="ipgs: the OpenPGP key of your identity.")
    ] = None,
    node: Annotated[
        list[str] | None,
        typer.Option(metavar="PLAYER", help="ipgs: another key of yours. May be repeated."),
    ] = None,
    export: Annotated[
        Path | None, typer.Option(metavar="DIR", help="ipgs: keep a CAR and a record there.")
    ] = None,
    every: Annotated[
        float, typer.Option(min=0.1, metavar="S", help="ipgs: seconds between updates.")
    ] = IpgsOptions.seconds,
    once: Annotated[
        bool, typer.Option("--once", help="ipgs: follow, publish and export, but do not serve.")
    ] = False,
) -> None:
    """Let clients of another protocol play games that go on the chain, or publish your own."""
    limits, port = Limits(max_connections, max_frame, max_rate, idle), port or _PORTS[protocol]
    options = IpgsOptions(follow or (), gpg, node or (), export, every)
    if protocol is Gateway.IPGS:
        _serve_ipgs(name, options, None if once else (host, port), limits)
        return
    if once or options != IpgsOptions():
        raise GameChainError(f"one of those options is for ipgs, and not for {protocol}")
    if (name := name or _DEFAULT_KEY) == _DEFAULT_KEY:
        KeyStore().load_or_add(name)
    # It is never closed, since that would wait for a call to a node that hangs.
    treasury = Wallet.open(name, os.environ.get(settings.PASSPHRASE), Fees(fee_rate))
    _require_funds(treasury)
    game_host = Host(protocol, treasury, budget, fee_rate, idle, lobby_after if lobby else None)

    def serving(stop: asyncio.Event) -> Serving:
        if protocol is Gateway.NOSTR:
            relay = Relay(game_host, limits)
            listener = Listener(relay.handler, limits)
            transport = serve_websockets(listener, host, port, relay.information)
        elif protocol is Gateway.ROOMS:
            listener = Listener(RoomServer(game_host, limits).handler, limits)
            transport = serve_websockets(listener, host, port)
        else:
            server = DiceServer(game_host, limits, f"{host}:{port}", players, modulo)
            listener = Listener(server.handler, limits)
            transport = serve_tcp(listener, host, port, frame_size)
        return _hosting(game_host, listener, transport, stop)

    with _sole_use(game_host.folder, protocol):
        console.require_free(host, port)
        asyncio.run(_until_stopped(serving, f"{protocol} gateway on {host}:{port}"))


def _serve_ipgs(
    name: str | None, options: IpgsOptions, address: tuple[str, int] | None, limits: Limits
) -> None:
    keys, index = KeyStore(), IndexClient()
    key = keys.load(settings.lookup(settings.KEY, name), os.environ.get(settings.PASSPHRASE))
    trust_store = open_trust_store(key, keys, index)
    with _sole_use(trust_store.folder, Gateway.IPGS):
        server = IpgsServer(key, keys, index, trust_store, options)
        print(f"/ipns/{server.name}")
        if address is None:
            server.run_once()
            return
        console.require_free(*address)
        serving = server.serving(*address, limits.connections)
        asyncio.run(_until_stopped(lambda _: serving, "ipgs gateway on {}:{}".format(*address)))


def _require_funds(treasury: Wallet) -> None:
    key, found = treasury.key, treasury.balance()
    if not found.confirmed + found.unconfirmed:
        raise treasury.account.no_funds(f"the key {key.name} pays the guests' fees")
    # Asks for a missing passphrase and a missing API now, and not at a guest's first move.
    key.wif(treasury.account.network)
    treasury.index.status()


@contextmanager
def _sole_use(folder: Path, protocol: str) -> Iterator[None]:
    """Keep a second gateway off the folder."""
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    try:
        lock = FileLock(folder / "lock", blocking=False).acquire()
    except Timeout:
        raise GameChainError(
            f"another {protocol} gateway runs on this key: choose another --as"
        ) from None
    with lock:
        yield


async def _until_stopped(serve: Callable[[asyncio.Event], Serving], greeting: str) -> None:
    """Serve until a signal comes, or until `serve` sets the event that it is given."""
    stop = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    async with serve(stop):
        log.info("%s", greeting)
        await stop.wait()
        console.exit_within(_STOP_SECONDS)


@asynccontextmanager
async def _hosting(
    host: Host, listener: Listener, transport: Serving, stop: asyncio.Event
) -> AsyncIterator[None]:
    """Run the host's broadcaster beside the transport. If the broadcaster fails, the gateway
    stops."""
    broadcaster = asyncio.create_task(off_loop(host.broadcaster.run))
    broadcaster.add_done_callback(lambda _: stop.set())
    try:
        async with transport:
            yield
            listener.closing = True
    finally:
        host.broadcaster.stop()
        for stopped in (await asyncio.wait([broadcaster], timeout=_BROADCASTER_SECONDS))[0]:
            stopped.result()


def main() -> None:
    console.start_logging()
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    # Its log has a line for each client that fails a handshake, which anyone could fill.
    logging.getLogger("websockets").setLevel(logging.CRITICAL)
    console.run(app, "gamechain-gateway")
