"""Keys and profiles."""

import getpass
import os
import sys
from typing import Annotated

import typer

from indexer import settings
from indexer.errors import GameChainError
from wallet.funds.keys import Key
from wallet.terminal.commands.context import Setup, ask_passphrase, setup

app = typer.Typer()

Name = Annotated[str, typer.Argument(metavar="NAME", help="Your own name for the key.")]
Protect = Annotated[
    bool,
    typer.Option(
        "--passphrase", help=f"Encrypt it, with {settings.PASSPHRASE} or one that is asked for."
    ),
]
Network = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="main, test, signet or regtest. Default: the node's."),
]


@app.command()
def key(
    context: typer.Context, name: Name, protect: Protect = False, network: Network = None
) -> None:
    """Make a key, or show the one of that name."""
    it = setup(context)
    chain = _network(it, network)
    found = it.store.add(name, None, _new_passphrase()) if protect else it.store.load_or_add(name)
    it.say(*describe(found, chain))


@app.command()
def keys(context: typer.Context, network: Network = None) -> None:
    """List your keys."""
    it = setup(context)
    chain = _network(it, network)
    items = [describe(it.store.load(name), chain)[0] for name in it.store.names()]
    lines = ["{name}  {key}  {address}".format(**item) for item in items]
    it.say({"items": items}, lines or ["No keys yet: make one with `gamechain-wallet key NAME`"])


@app.command()
def import_key(
    context: typer.Context, name: Name, protect: Protect = False, network: Network = None
) -> None:
    """Store a private key, read in WIF from standard input."""
    it = setup(context)
    chain = _network(it, network)
    wif = getpass.getpass("Private key (WIF): ") if sys.stdin.isatty() else _piped_line()
    imported = it.store.add(name, Key.from_wif(wif), _new_passphrase() if protect else None)
    it.say(*describe(imported, chain))


@app.command()
def export_key(context: typer.Context, name: Name, network: Network = None) -> None:
    """Print a private key in WIF. Whoever reads it can spend its coins."""
    it = setup(context)
    wif = it.store.load(name, ask_passphrase).wif(_network(it, network))
    it.say({"name": name, "wif": wif}, [wif])


@app.command()
def profile(
    context: typer.Context,
    name: Annotated[
        str | None, typer.Option("--name", metavar="NAME", help='What others see. "" removes it.')
    ] = None,
    gpg: Annotated[
        str | None, typer.Option(metavar="FINGERPRINT", help="Your OpenPGP key's fingerprint.")
    ] = None,
) -> None:
    """Publish a name for your key (PRO). It stays on the chain for good."""
    it = setup(context)
    if name is None and gpg is None:
        raise GameChainError("say what to publish, with --name or --gpg")
    it.sent(it.wallet.profile(name, gpg and "".join(gpg.split())))


def describe(key: Key, network: str) -> tuple[dict[str, object], list[str]]:
    data = {"name": key.name, "key": key.public.hex(), "address": key.address(network)}
    return dict(data), [f"{field:8}{value}" for field, value in data.items()]


def _network(it: Setup, flag: str | None) -> str:
    if flag:
        if flag not in ("main", "test", "testnet4", "signet", "regtest"):
            raise GameChainError("--network takes main, test, testnet4, signet or regtest")
        return flag
    given = (settings.RPC_URL, settings.CHAIN, settings.DATADIR, settings.API_URL)
    if not (it.rpc_url or it.chain or it.datadir or it.api_url or any(map(os.environ.get, given))):
        return "regtest"
    try:
        return it.bank.tip().network if it.node else it.index.status().network
    except GameChainError as fault:
        raise GameChainError(f"{fault}. To work without a node, give --network") from None


def _piped_line() -> str:
    data = sys.stdin.buffer.read(1024)
    utf16 = data[:2] in (b"\xff\xfe", b"\xfe\xff")
    return data.decode("utf-16" if utf16 else "utf-8-sig", errors="replace")


def _new_passphrase() -> str:
    if given := os.environ.get(settings.PASSPHRASE):
        return given
    if not sys.stdin.isatty():
        raise GameChainError(f"there is no terminal to ask on: set {settings.PASSPHRASE}")
    first = getpass.getpass("New passphrase: ")
    if not first or first != getpass.getpass("Again: "):
        raise GameChainError("the passphrase was empty, or differed the second time: try again")
    return first
