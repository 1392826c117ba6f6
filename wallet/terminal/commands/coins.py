"""Counting coins, and sending them."""

import io
from typing import Annotated

import typer

from indexer.protocol.transaction import parse
from indexer.text import counted, printable
from wallet.funds.coins import bitcoins
from wallet.funds.payees import pay_address, read_amount, read_payment
from wallet.funds.transactions import outputs_of
from wallet.terminal.commands.context import Id, setup
from wallet.terminal.commands.keys import describe

app = typer.Typer()


@app.command()
def balance(
    context: typer.Context,
    qr: Annotated[bool, typer.Option("--qr", help="Show the address as a QR code.")] = False,
) -> None:
    """Show what a key can spend."""
    it = setup(context)
    purse = it.purse
    found = purse.balance()
    total = found.confirmed + found.unconfirmed
    lines = [f"{bitcoins(total)} in {counted(found.coins, 'coin')}"]
    if found.unconfirmed:
        lines.append(f"{bitcoins(found.unconfirmed)} of it is unconfirmed change")
    if found.immature:
        lines.append(f"{bitcoins(found.immature)} more is mined, and not yet mature")
    for txid, refusal in purse.outbox.stuck.items():
        why = printable(str(refusal))
        lines.append(
            f"The saved transaction {txid.hex()} is not at the node, and holds its coins: {why}"
        )
    if qr:
        lines += _qr_code(address := it.key.address(purse.network)), address
    it.say(describe(it.key, purse.network)[0] | {"balance": total} | found._asdict(), lines)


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
    raw = pay_address(it.purse, address, satoshis)
    txid, paid = parse(raw).txid.hex(), outputs_of(raw)[-1].value
    fee = it.purse.outbox.journal.fees[txid]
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
