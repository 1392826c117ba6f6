"""What the commands share: the global options, and the options that several of them take."""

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
from indexer.games import editions
from indexer.node.backend import NodeBackend
from indexer.node.rpc import Node
from indexer.protocol.messages import Type
from indexer.text import printable
from wallet import wording
from wallet.alerts import Alerts
from wallet.client import IndexClient
from wallet.funds.account import Account, Fees
from wallet.funds.backend import ChainBackend, RelayBackend
from wallet.funds.keys import Key
from wallet.profiles import Directory
from wallet.view import game_id, look
from wallet.wallet import Sent, Wallet

Id = Annotated[str, typer.Argument(metavar="ID", help="An id, or a unique prefix of one.")]
Comment = Annotated[str, typer.Option(metavar="TEXT", help="A few words to send along.")]
Head = Annotated[
    str | None,
    typer.Option(
        metavar="TXID", help="Refuse unless the game still ends with this, as `show` gave it."
    ),
]

GameName = Annotated[str, typer.Argument(metavar="GAME", help="Such as chess, go or tic-tac-toe.")]
Ranked = Annotated[bool, typer.Option("--ranked", help="Count the result toward ratings.")]
PerMove = Annotated[
    str | None, typer.Option(metavar="TIME", help="The time for each move, such as 90m or 3d.")
]
PerPlayer = Annotated[
    str | None, typer.Option(metavar="TIME", help="The time for all of a player's moves.")
]
Edition = Annotated[
    int | None,
    typer.Option(
        min=editions.FIRST.number,
        max=editions.LATEST.number,
        metavar="N",
        help="The edition of the rules. Default: the latest. In 1, moves can be taken back.",
    ),
]
Options = Annotated[
    list[str] | None,
    typer.Option(
        "--option",
        "-o",
        metavar="NAME=VALUE",
        help="One of the game's own conditions, such as komi=6.5. May be repeated.",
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
    def backend(self) -> ChainBackend:
        """The node, or without one the API's relay."""
        return NodeBackend(self.node) if self.node else RelayBackend(self.index)

    @cached_property
    def index(self) -> IndexClient:
        return IndexClient(self.api_url)

    @cached_property
    def wallet(self) -> Wallet:
        return Wallet(self.key, self.node, self.index, self.store.folder, self.fees)

    @cached_property
    def account(self) -> Account:
        """For a command that needs no index."""
        return Account(self.backend, self.key, self.store.folder, self.fees)

    @contextmanager
    def explaining(self) -> Iterator[None]:
        """Around a command, which can fail after its message is sent, even as it prints."""
        try:
            yield
        except BaseException as fault:
            if "wallet" in vars(self):
                self.wallet.account.explain(fault)
            if "account" in vars(self):
                self.account.explain(fault)
            raise

    @cached_property
    def names(self) -> dict[bytes, str]:
        return self.store.names_by_key()

    @cached_property
    def alerts(self) -> Alerts:
        return Alerts(self.index, self.store.folder, self.names, self.backend)

    def head(self, id: str, pinned: str | None, type: Type = Type.TMT) -> str | None:
        """What a message of that type is pinned to, after any wait for --confirmations."""
        if not self.confirmations:
            return pinned
        view = look(self.index, game_id(self.index, id))
        session = self.wallet.game_session(view, self.confirmations)
        if pinned is None:
            session.require_unreplaced(for_a_move=type is Type.TMT)
        else:
            session.require_pin(pinned)
        position = session.seat.to_move.position_pin
        session.await_answer(type, self.note)
        return pinned or (position if type is Type.TMT else view.head)

    def quote_fees(self, *terms: str | None) -> None:
        """Have the next payment say first what playing costs, and on which terms."""
        account = self.wallet.account

        def quote() -> None:
            account.before_paying = lambda: None
            self.note(*terms, wording.costs(account.quote()))

        account.before_paying = quote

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
        self.note(line if about and self.as_json else None, sent.warning)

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
    return {
        name: value for name, value in asdict(sent).items() if name not in ("answered", "warning")
    }
