"""gamechain-gateway"""

import asyncio
import logging
import os
import signal
import sys
from collections.abc import Callable
from contextlib import AbstractAsyncContextManager
from enum import StrEnum
from typing import Annotated

import typer
from filelock import FileLock, Timeout

from gateways.fairdice import wire
from gateways.fairdice.server import Casino
from gateways.host.host import Host
from gateways.link import Door, Limits
from gateways.nostr.relay import Relay
from gateways.rooms.server import Hall
from gateways.threads import off_loop
from gateways.transports import stream_at, websockets_at
from indexer import console, settings
from indexer.errors import GameChainError
from indexer.games.dice import MAX_MODULO
from indexer.referee.conditions import MAX_PLAYERS
from wallet import Fees, KeyStore, Wallet

log = logging.getLogger(__name__)
app = console.new_app("")

Opening = Callable[[], tuple[Door, AbstractAsyncContextManager[None]]]


class Wire(StrEnum):
    NOSTR = "nostr"
    FAIRDICE = "fairdice"
    ROOMS = "rooms"


_DEFAULT_KEY = "gateway"
_STOP_SECONDS = 1
_PORTS = {Wire.NOSTR: 7447, Wire.FAIRDICE: 7448, Wire.ROOMS: 7449}


@app.command()
def serve(
    protocol: Annotated[Wire, typer.Argument(help="Chess, dice or xiangqi, in that order.")],
    host: Annotated[str, typer.Option(metavar="H", help="The address to bind.")] = "127.0.0.1",
    port: Annotated[
        int | None, typer.Option(min=1, max=65535, metavar="P", help="Default: 7447, 7448, 7449.")
    ] = None,
    name: Annotated[
        str, typer.Option("--as", metavar="NAME", help="The wallet key that pays.")
    ] = _DEFAULT_KEY,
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
    players: Annotated[
        int, typer.Option(min=1, max=MAX_PLAYERS - 1, metavar="N", help="fairdice: for each roll.")
    ] = 3,
    modulo: Annotated[
        int, typer.Option(min=1, max=MAX_MODULO, metavar="M", help="fairdice: unless a client's.")
    ] = 6,
) -> None:
    """Let clients of another protocol play games that go on the chain."""
    limits, port = Limits(max_connections, max_frame, max_rate, idle), port or _PORTS[protocol]
    if name == _DEFAULT_KEY:
        KeyStore().load_or_add(name)
    # It is never closed, since that would wait for a call to a node that hangs.
    treasury = Wallet.open(name, os.environ.get(settings.PASSPHRASE), Fees(fee_rate))
    _require_funds(treasury)
    chain = Host(protocol, treasury, budget, fee_rate)

    def opening() -> tuple[Door, AbstractAsyncContextManager[None]]:
        if protocol is Wire.NOSTR:
            door = Door((relay := Relay(chain, limits)).session, limits)
            return door, websockets_at(door, host, port, relay.information)
        if protocol is Wire.ROOMS:
            door = Door(Hall(chain, limits).session, limits)
            return door, websockets_at(door, host, port)
        door = Door(Casino(chain, limits, f"{host}:{port}", players, modulo).session, limits)
        return door, stream_at(door, host, port, wire.frame_size)

    chain.folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    try:
        with FileLock(chain.folder / "lock", blocking=False):
            console.require_free(host, port)
            asyncio.run(_run(chain, opening, f"{host}:{port}"))
    except Timeout:
        raise GameChainError(
            f"a {protocol} gateway runs on this key: choose another --as"
        ) from None


def _require_funds(treasury: Wallet) -> None:
    key, found = treasury.key, treasury.balance()
    if not found.confirmed + found.unconfirmed:
        raise treasury.purse.no_funds(f"the key {key.name} pays the guests' fees")
    # Asks for a missing passphrase and a missing API now, and not at a guest's first move.
    key.wif(treasury.purse.network)
    treasury.index.get("/v1/status")


async def _run(chain: Host, opening: Opening, address: str) -> None:
    stop = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    door, server = opening()
    courier = asyncio.create_task(off_loop(chain.courier.run))
    courier.add_done_callback(lambda _: stop.set())
    try:
        async with server:
            log.info("%s gateway on %s", chain.protocol, address)
            await stop.wait()
            console.exit_within(3 * _STOP_SECONDS)
            door.closing = True
    finally:
        chain.courier.stop()
        for stopped in (await asyncio.wait([courier], timeout=_STOP_SECONDS))[0]:
            stopped.result()


def main() -> None:
    console.start_logging()
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    # Its log has a line for each client that fails a handshake, which anyone could fill.
    logging.getLogger("websockets").setLevel(logging.CRITICAL)
    console.run(app, "gamechain-gateway")
