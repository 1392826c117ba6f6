"""gamechain-indexer"""

import atexit
import gc
from typing import Annotated

import typer

from indexer import console, settings
from indexer.console import Chain, DatabaseUrl, Datadir, LogFormatOption, RpcCookie, RpcUrl
from indexer.doctor import Grade, examine
from indexer.errors import GameChainError
from indexer.node.rpc import Node
from indexer.protocol.envelope import MEMPOOL
from indexer.store import events, state
from indexer.store.migrate import is_current
from indexer.store.rows import BlockRow
from indexer.text import printable
from indexer.worker.connection import Locked, require_writable, session, sole_writer
from indexer.worker.rebuild import rebuild_index, verify_index
from indexer.worker.worker import Worker, until_signalled

app = console.new_app("Index the GameChain games on a node's chain into Postgres.")

StartHeight = Annotated[
    int | None,
    typer.Option(min=0, max=MEMPOOL - 1, metavar="N", help="The first block of a new index."),
]
KeepEvents = Annotated[
    int,
    typer.Option(min=1, max=2**62, metavar="N", help="How many events clients can resume from."),
]


@app.command()
def run(
    start_height: StartHeight = None,
    rpc_url: RpcUrl = None,
    rpc_cookie: RpcCookie = None,
    chain: Chain = None,
    datadir: Datadir = None,
    database_url: DatabaseUrl = None,
    keep_events: KeepEvents = events.KEPT,
    log_format: LogFormatOption = None,
) -> int:
    """Migrate the database, then follow the chain and the mempool."""
    console.start_logging(log_format)
    with Node(*settings.node_access(rpc_url, rpc_cookie, chain, datadir)) as node:
        worker = Worker(node, _url(database_url), start_height, keep_events)
        return until_signalled(worker, worker.run, stopped_code=0)


@app.command()
def sync(
    start_height: StartHeight = None,
    rpc_url: RpcUrl = None,
    rpc_cookie: RpcCookie = None,
    chain: Chain = None,
    datadir: Datadir = None,
    database_url: DatabaseUrl = None,
    keep_events: KeepEvents = events.KEPT,
    log_format: LogFormatOption = None,
) -> int:
    """Migrate the database, catch up with the node, and exit."""
    console.start_logging(log_format)
    with Node(*settings.node_access(rpc_url, rpc_cookie, chain, datadir)) as node:
        worker = Worker(node, _url(database_url), start_height, keep_events)
        try:
            return until_signalled(worker, worker.sync, stopped_code=130)
        except Locked as fault:
            raise GameChainError(f"{fault}, and keeps it in sync: stop that one first") from None


@app.command()
def doctor(
    start_height: StartHeight = None,
    rpc_url: RpcUrl = None,
    rpc_cookie: RpcCookie = None,
    chain: Chain = None,
    datadir: Datadir = None,
    database_url: DatabaseUrl = None,
) -> None:
    """Check the node, the database and the worker, and say how to mend what is wrong.

    It changes nothing, and exits with 1 if a check fails.
    """
    failed = []
    for name, (grade, words) in examine(
        lambda: Node(*settings.node_access(rpc_url, rpc_cookie, chain, datadir), timeout=10),
        lambda: _url(database_url),
        start_height,
    ):
        print(f"{grade:<4}  {name:<12}  {printable(console.pastable(words))}")
        failed += [name] if grade is Grade.FAIL else []
    if failed:
        raise GameChainError(f"these need mending: {', '.join(failed)}")


@app.command()
def verify(database_url: DatabaseUrl = None) -> None:
    """Derive everything again from the stored transactions, and compare.

    It changes nothing, needs no node, and can run beside a worker.
    """
    one_snapshot = {"default_transaction_isolation": "repeatable read"}
    with session(_url(database_url), one_snapshot) as connection:
        require_writable(connection)
        if not is_current(connection):
            raise GameChainError("the database has no index of this version: run `sync` first")
        tip, differences = verify_index(connection)
    for table, rows, first in differences:
        print(f"{table}: {rows} of its rows differ, the first being {first}")
    if differences:
        raise GameChainError("the index is not what its transactions give: run `rebuild`")
    print(f"The index is right: {_describe(tip)}")


@app.command()
def rebuild(database_url: DatabaseUrl = None) -> None:
    """Derive everything again from the stored transactions, and replace.

    It needs no node. The API serves the old index until the new one is whole.
    """
    try:
        with sole_writer(_url(database_url)) as connection, connection.begin():
            if state.read_state(connection) is None:
                raise GameChainError("the database has no index yet: run `sync` first")
            tip = rebuild_index(connection)
    except Locked as fault:
        raise GameChainError(f"{fault}: stop it first") from None
    print(f"Rebuilt: {_describe(tip)}")


def _url(flag: str | None) -> str:
    return settings.require(settings.DATABASE_URL, flag)


def _describe(tip: BlockRow | None) -> str:
    if tip is None:
        return "it has no blocks."
    return (
        f"{tip.games} games and {tip.messages} messages to height {tip.height}, "
        f"state hash {tip.state_hash.hex()}"
    )


def main() -> None:
    console.start_logging()
    # A batch is a great many objects and no cycles, which the default would walk again and again.
    gc.set_threshold(100_000)
    # Nor need it walk what the imports made, or anything on the way out.
    gc.freeze()
    atexit.register(gc.freeze)
    console.run(app, "gamechain-indexer")
