"""What the global options come to."""

import getpass
import json
import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path
from typing import Annotated

import typer

from indexer import settings
from indexer.node.rpc import Node
from indexer.node.teller import Teller
from indexer.text import printable
from wallet.funds.bank import Bank
from wallet.funds.keys import Key
from wallet.funds.purse import Fees, Purse
from wallet.play.follow import await_depth
from wallet.play.guard import Guard
from wallet.play.notices import Lookout
from wallet.play.profiles import Directory
from wallet.play.view import game_id, look
from wallet.play.wallet import Sent, Wallet
from wallet.remote.client import IndexClient
from wallet.remote.relay import Relay

Id = Annotated[str, typer.Argument(metavar="ID", help="An id, or a unique prefix of one.")]
Comment = Annotated[str, typer.Option(metavar="TEXT", help="A few words to send along.")]
Head = Annotated[
    str | None,
    typer.Option(
        metavar="TXID", help="Refuse unless the game still ends with this, as `show` gave it."
    ),
]


@dataclass
class Setup:
    name: str | None
    as_json: bool
    fees: Fees
    folder: Path | None
    api_url: str | None
    rpc_url: str | None
    rpc_cookie: Path | None
    chain: str | None
    datadir: Path | None
    confirmations: int
    relay: bool

    @cached_property
    def store(self) -> Directory:
        return Directory(self.folder, lambda: self.index)

    @cached_property
    def key(self) -> Key:
        return self.store.load(settings.lookup(settings.KEY, self.name), ask_passphrase)

    @cached_property
    def node(self) -> Node | None:
        if self.relay:
            return None
        access = settings.find_node(self.rpc_url, self.rpc_cookie, self.chain, self.datadir)
        return Node(*access) if access else None

    @cached_property
    def bank(self) -> Bank:
        """The node, or without one the API's relay."""
        return Teller(self.node) if self.node else Relay(self.index)

    @cached_property
    def index(self) -> IndexClient:
        return IndexClient(self.api_url)

    @cached_property
    def wallet(self) -> Wallet:
        return Wallet(self.key, self.node, self.index, self.store.folder, self.fees)

    @cached_property
    def purse(self) -> Purse:
        """For a command that needs no index."""
        return Purse(self.bank, self.key, self.store.folder, self.fees)

    @contextmanager
    def explaining(self) -> Iterator[None]:
        """Around a command, which can fail after its message is sent, even as it prints."""
        try:
            yield
        except BaseException as fault:
            if "wallet" in vars(self):
                self.wallet.purse.explain(fault)
            if "purse" in vars(self):
                self.purse.explain(fault)
            raise

    @cached_property
    def names(self) -> dict[bytes, str]:
        return self.store.names_by_key()

    @cached_property
    def lookout(self) -> Lookout:
        return Lookout(self.index, self.store.folder, self.names, self.bank if self.node else None)

    def head(self, id: str, pinned: str | None) -> str | None:
        """What an answer is tied to, after any wait for --confirmations."""
        if not self.confirmations:
            return pinned
        view = look(self.index, game_id(self.index, id))
        guard = Guard(self.store.folder, self.key.public, view)
        if pinned is None:
            guard.require_unreplaced(self.names)
        await_depth(self.index, self.bank, view, guard.seat, self.confirmations, self.note)
        if pinned is not None:
            guard.require_head(pinned, self.names)
        return view.head

    def say(self, data: object, lines: Iterable[str]) -> None:
        print(json.dumps(data) if self.as_json else "\n".join(lines))

    def note(self, *lines: str | None) -> None:
        """Beside the output, which a script may be reading."""
        for line in filter(None, lines):
            print(printable(line), file=sys.stderr)

    def sent(self, sent: Sent) -> None:
        about = f" in answer to {sent.answered}" if sent.answered else ""
        line = printable(f"Sent {sent.type} {sent.txid}{about}")
        self.say(_fields(sent), [line])
        self.note(line if about and self.as_json else None)

    def opened(self, sent: Sent) -> None:
        """A new game's or offer's id stands alone, so that a script can take it."""
        self.say(_fields(sent), [sent.game_id or sent.txid])


def setup(context: typer.Context) -> Setup:
    found: Setup = context.obj
    return found


def ask_passphrase(name: str) -> str:
    given = os.environ.get(settings.PASSPHRASE)
    return given or (getpass.getpass(f"Passphrase for {name}: ") if sys.stdin.isatty() else "")


def _fields(sent: Sent) -> dict[str, object]:
    return {name: value for name, value in asdict(sent).items() if name != "answered"}
