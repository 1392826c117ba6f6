"""A regtest bitcoind that talks to nobody."""

from functools import cache
from pathlib import Path

from indexer import settings
from indexer.node.rpc import Node, NodeUnavailable
from regtest.bitcoind import bitcoind_command, is_knots
from regtest.process import HOST, Child, free_port

_ISOLATED = ("-listen=0", "-connect=0", "-dnsseed=0")


@cache
def _command() -> tuple[list[str], list[str]]:
    """The program, and the flags with which it relays messages."""
    command = bitcoind_command()
    # Core refuses to start with a flag that only Knots knows.
    return command, ["-acceptnonstdtxn=1", *(["-corepolicy"] if is_knots(command) else [])]


class LocalNode:
    def __init__(self, folder: Path, chain: str = "regtest") -> None:
        self.folder = folder
        self._chain = chain
        self._port = free_port()
        self.url = f"http://{HOST}:{self._port}"
        self.cookie = folder / "node" / ("" if chain == "main" else chain) / ".cookie"
        self.rpc = Node(self.url, self.cookie)
        self.child: Child | None = None

    @property
    def env(self) -> dict[str, str]:
        return {settings.RPC_URL: self.url, settings.RPC_COOKIE: str(self.cookie)}

    def start(self, *flags: str, relay: bool = True, wait: bool = True) -> None:
        """Without `relay` the node keeps its default policy."""
        data = self.folder / "node"
        self.cookie.parent.mkdir(parents=True, exist_ok=True)
        program, relay_flags = _command()
        command = [
            *program,
            f"-chain={self._chain}",
            f"-datadir={data}",
            *_ISOLATED,
            f"-rpcbind={HOST}",
            f"-rpcallowip={HOST}",
            f"-rpcport={self._port}",
            # Where a custom signet's would lie depends on the node's version.
            f"-rpccookiefile={self.cookie.absolute()}",
            "-rest",
            "-disablewallet",
            "-printtoconsole=0",
            # On regtest these default to auditing the whole mempool and chain at every change.
            "-checkmempool=0",
            "-checkblockindex=0",
            *(relay_flags if relay else []),
            *flags,
        ]
        self.child = Child("bitcoind", self.folder, command)
        if wait:
            self.child.wait_until(self._ready)

    def stop(self) -> None:
        self.rpc.close()
        if self.child:
            self.child.stop()

    def _ready(self) -> bool:
        try:
            return bool(self.rpc.call("getmempoolinfo")["loaded"])
        except NodeUnavailable:
            return False
