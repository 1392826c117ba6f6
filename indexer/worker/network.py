"""Making sure that the node is on the index's own network, before anything is undone for it."""

from sqlalchemy import Connection

from indexer.errors import GameChainError
from indexer.node import chain
from indexer.node.chain import ChainInfo
from indexer.node.rpc import Node, NodeStarting, NodeUnavailable
from indexer.store import history
from indexer.store.state import IndexState

_MEND = "use a node of that network, or an empty database"


def genesis_of(node: Node) -> bytes:
    genesis = chain.hash_at(node, 0)
    if genesis is None:
        raise NodeStarting(f"the node at {node.address} has no genesis block yet")
    return genesis


def require_same_network(
    connection: Connection, node: Node, info: ChainInfo, origin: IndexState
) -> None:
    if genesis_of(node) != origin.genesis:
        raise GameChainError(
            f"the database indexes {origin.network}, and the node at {node.address} is on "
            f"{info.network}: {_MEND}"
        )
    if origin.network == "signet":
        _require_same_signet(connection, node, info, origin)


def _require_same_signet(
    connection: Connection, node: Node, info: ChainInfo, origin: IndexState
) -> None:
    """All signets have one genesis block, and differ in their challenge."""
    if info.challenge is not None and origin.challenge is not None:
        if info.challenge != origin.challenge:
            raise GameChainError(
                f"the database indexes the signet with challenge {origin.challenge.hex()}, and the "
                f"node at {node.address} has -signetchallenge={info.challenge.hex()}: {_MEND}"
            )
        return
    # An older node does not tell its challenge, and an older index did not store it.
    first = history.block_at(connection, max(origin.start_height, 1))
    if first is None or chain.knows(node, first.hash):
        return
    if info.height < first.height:
        raise behind(info, f"the index starts at {first.height}")
    raise GameChainError(
        f"the database indexes another signet than that of the node at {node.address}, which does "
        f"not know its block {first.height}: {_MEND}"
    )


def behind(info: ChainInfo, ours: str) -> NodeUnavailable:
    kind = NodeStarting if info.headers > info.height else NodeUnavailable
    return kind(f"the node is at height {info.height} and {ours}: it must catch up first")


def require_caught_up(node: Node, info: ChainInfo) -> None:
    """Being at the node's tip means nothing while the node is far from the network's."""
    if info.headers > info.height + 1 and not chain.is_settled(node, info):
        raise NodeStarting(f"the node is syncing: {info.headers} headers are known")
    if info.downloading:
        kind = NodeStarting if info.headers > info.height else NodeUnavailable
        raise kind(
            f"the node is in its initial block download, at height {info.height}: "
            "check that it has peers"
        )
