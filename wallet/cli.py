"""gamechain-wallet"""

import logging
import math
import re
import sys
from pathlib import Path
from typing import Annotated

import typer

from indexer import console, settings
from indexer.console import Chain, Datadir, RpcCookie, RpcUrl
from indexer.errors import GameChainError
from indexer.text import printable
from wallet.funds.account import DEFAULT_BUDGET, DEFAULT_MAX_FEE, Fees
from wallet.terminal import games, keys, lobby, trust, verify, web
from wallet.terminal.context import Setup

app = console.new_app(
    "Play GameChain games. These options may stand before or after the command's name."
)
for module in (keys, games, web, lobby, trust, verify):
    app.add_typer(module.app)

_GLOBAL_VALUES = (
    *("--as", "--fee-rate", "--max-fee", "--budget", "--confirmations"),
    *("--wallet-dir", "--api-url", "--rpc-url", "--rpc-cookie", "--chain", "--datadir"),
)


@app.callback()
def options(
    context: typer.Context,
    name: Annotated[
        str | None,
        typer.Option("--as", metavar="NAME", help=f"The key to use. Default: {settings.KEY}."),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
    fee_rate: Annotated[
        float | None,
        typer.Option(min=0, metavar="SAT", help="Satoshis a byte. Default: the node's estimate."),
    ] = None,
    max_fee: Annotated[
        int, typer.Option(min=0, metavar="SAT", help="The most satoshis for one transaction.")
    ] = DEFAULT_MAX_FEE,
    budget: Annotated[
        int,
        typer.Option(
            min=0,
            metavar="SAT",
            help="The most satoshis that the wallet spends by itself in a game.",
        ),
    ] = DEFAULT_BUDGET,
    wallet_dir: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help=f"Where keys are. Default: {settings.WALLET_DIR}."),
    ] = None,
    api_url: Annotated[
        str | None, typer.Option(metavar="URL", help=f"The API. Default: {settings.API_URL}.")
    ] = None,
    rpc_url: RpcUrl = None,
    rpc_cookie: RpcCookie = None,
    chain: Chain = None,
    datadir: Datadir = None,
    confirmations: Annotated[
        int,
        typer.Option(
            min=0, max=1000, metavar="N", help="Answer only once the others' messages are so deep."
        ),
    ] = 0,
    relay: Annotated[
        bool, typer.Option("--relay", help="Pay through the API's relay, even if a node is found.")
    ] = False,
) -> None:
    if fee_rate is not None and not math.isfinite(fee_rate * 1e6):
        raise GameChainError("--fee-rate takes a number of satoshis a byte")
    fees = Fees(fee_rate, max_fee, budget)
    node = rpc_url, rpc_cookie, chain, datadir
    context.obj = Setup(name, as_json, fees, wallet_dir, api_url, *node, confirmations, relay)
    # These two stay for many messages, and have shown each of them by the time that they end.
    if context.invoked_subcommand not in ("play", "web"):
        context.with_resource(context.obj.explaining())


def arrange(words: list[str]) -> list[str]:
    """The command line with global options moved to the front."""
    front: list[str] = []
    rest: list[str] = []
    stream = iter(words)
    for word in stream:
        if word == "--":
            rest += word, *stream
        elif word in _GLOBAL_VALUES:
            if (value := next(stream, None)) is None:
                return [word]
            front += word, value
        elif word in ("--json", "--relay") or word.partition("=")[0] in _GLOBAL_VALUES:
            front.append(word)
        else:
            # A tic-tac-toe board may begin with dashes. The space keeps it from being an option.
            rest.append(f" {word}" if re.fullmatch(r"-[XO-]{2}(\|[XO-]{3}){2}", word) else word)
    return front + (rest or ["--help"])


class _Notes(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return f"gamechain-wallet: {printable(record.getMessage())}"


def main() -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_Notes())
    logging.basicConfig(handlers=[handler])
    console.run(app, "gamechain-wallet", arrange(sys.argv[1:]))
