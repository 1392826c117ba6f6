"""What the global options come to."""

import getpass
import json
import os
import sys
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path
from typing import Annotated

import typer

from indexer import settings
from indexer.node.rpc import Node
from wallet.funds.keys import Key, KeyStore
from wallet.funds.purse import Fees
from wallet.play.wallet import Sent, Wallet
from wallet.remote.client import IndexClient

Id = Annotated[str, typer.Argument(metavar="ID", help="An id, or a unique prefix of one.")]
Comment = Annotated[str, typer.Option(metavar="TEXT", help="A few words to send along.")]


@dataclass
class Setup:
    name: str | None
    as_json: bool
    fees: Fees
    folder: Path | None
    api_url: str | None
    rpc_url: str | None
    rpc_cookie: Path | None

    @cached_property
    def store(self) -> KeyStore:
        return KeyStore(self.folder)

    @cached_property
    def key(self) -> Key:
        return self.store.load(settings.lookup(settings.KEY, self.name), ask_passphrase)

    @cached_property
    def node(self) -> Node:
        return Node(*settings.node_access(self.rpc_url, self.rpc_cookie))

    @cached_property
    def index(self) -> IndexClient:
        return IndexClient(self.api_url)

    @cached_property
    def wallet(self) -> Wallet:
        return Wallet(self.key, self.node, self.index, self.store.folder, self.fees)

    @cached_property
    def names(self) -> dict[bytes, str]:
        return self.store.names_by_key()

    def say(self, data: object, lines: Iterable[str]) -> None:
        print(json.dumps(data) if self.as_json else "\n".join(lines))

    def sent(self, sent: Sent) -> None:
        self.say(asdict(sent), [f"Sent {sent.type} {sent.txid}"])

    def opened(self, sent: Sent) -> None:
        """A new game's or offer's id stands alone, so that a script can take it."""
        self.say(asdict(sent), [sent.game_id or sent.txid])


def setup(context: typer.Context) -> Setup:
    found: Setup = context.obj
    return found


def ask_passphrase(name: str) -> str:
    given = os.environ.get(settings.PASSPHRASE)
    return given or (getpass.getpass(f"Passphrase for {name}: ") if sys.stdin.isatty() else "")
