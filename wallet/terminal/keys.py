"""The commands for keys, profiles and coins."""

import getpass
import io
import os
import sys
from typing import Annotated

import typer

from indexer import settings
from indexer.errors import GameChainError
from indexer.protocol.transaction import parse
from indexer.text import counted, printable
from wallet.funds.keys import Key
from wallet.funds.payments import pay_address, read_amount, read_payment
from wallet.funds.transactions import bitcoins, outputs_of
from wallet.terminal.context import Id, Setup, ask_passphrase, setup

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
        return it.backend.tip().network if it.node else it.index.status().network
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


@app.command()
def balance(
    context: typer.Context,
    qr: Annotated[bool, typer.Option("--qr", help="Show the address as a QR code.")] = False,
) -> None:
    """Show what a key can spend."""
    it = setup(context)
    account = it.account
    found = account.balance()
    total = found.confirmed + found.unconfirmed
    lines = [f"{bitcoins(total)} in {counted(found.coins, 'coin')}"]
    if found.unconfirmed:
        lines.append(f"{bitcoins(found.unconfirmed)} of it is unconfirmed change")
    if incoming := account.incoming():
        lines.append(f"{bitcoins(incoming)} more is an unconfirmed deposit: it counts once mined")
    if found.immature:
        lines.append(f"{bitcoins(found.immature)} more is mined, and not yet mature")
    for txid, refusal in account.outbox.stuck.items():
        why = printable(str(refusal))
        lines.append(
            f"The saved transaction {txid.hex()} is not at the node, and holds its coins: {why}"
        )
    if qr:
        lines += _qr_code(address := it.key.address(account.network)), address
    it.say(
        describe(it.key, account.network)[0]
        | {"balance": total, "incoming": incoming}
        | found._asdict(),
        lines,
    )


@app.command()
def send(
    context: typer.Context,
    payee: Annotated[
        str, typer.Argument(metavar="ADDRESS", help="Any standard address, or a bitcoin: URI.")
    ],
    amount: Annotated[
        str | None,
        typer.Argument(
            metavar="[AMOUNT]", help="Bitcoins as 0.015, or 5000sat, or all. Default: the URI's."
        ),
    ] = None,
) -> None:
    """Pay an address."""
    it = setup(context)
    address, satoshis = read_payment(payee, ... if amount is None else read_amount(amount))
    raw = pay_address(it.account, address, satoshis)
    txid, paid = parse(raw).txid.hex(), outputs_of(raw)[-1].value
    fee = it.account.outbox.journal.fees[txid]
    line = f"Sent {bitcoins(paid)} to {address} for a fee of {fee:,} satoshis: {txid}"
    it.say({"txid": txid, "address": address, "amount": paid, "fee": fee}, [line])


@app.command()
def abandon(context: typer.Context, id: Id) -> None:
    """Give up a saved transaction that the node refuses, and so free its coins."""
    it = setup(context)
    it.wallet.abandon(id)
    it.say(
        {"abandoned": id}, ["Given up. Until you next pay with its coins, it could yet be mined."]
    )


def _qr_code(address: str) -> str:
    # Imported here, since every other command would pay for it.
    import segno

    segno.make_qr(f"bitcoin:{address}").terminal(text := io.StringIO(), compact=True)
    return text.getvalue()
