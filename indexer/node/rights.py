"""The RPC calls that each program makes, for a node with -rpcwhitelist."""

from collections.abc import Iterable

from indexer.node.rpc import Forbidden, Node, RpcError

WORKER_CALLS = (
    "getbestblockhash",
    "getblock",
    "getblockchaininfo",
    "getblockhash",
    "getblockheader",
    "getchaintips",
    "getdeploymentinfo",
    "getmempoolentry",
    "getmempoolinfo",
    "getrawmempool",
    "getrawtransaction",
)
OPTIONAL_CALLS = ("getchaintips", "getdeploymentinfo", "getmempoolentry")
"""The worker can do without these."""
WALLET_CALLS = (
    "estimatesmartfee",
    "getblockchaininfo",
    "getblockhash",
    "getblockheader",
    "getdeploymentinfo",
    "getmempoolentry",
    "getmempoolinfo",
    "getnetworkinfo",
    "getrawtransaction",
    "gettxout",
    "scantxoutset",
    "sendrawtransaction",
    "submitpackage",
    "testmempoolaccept",
)

# No call takes so many, so a node that allows it answers with its help and does nothing.
_TOO_MANY_ARGUMENTS = [None] * 20


def forbidden(node: Node, calls: Iterable[str]) -> list[str]:
    return [call for call in calls if not _allows(node, call)]


def _allows(node: Node, call: str) -> bool:
    try:
        node.call(call, *_TOO_MANY_ARGUMENTS)
    except Forbidden:
        return False
    except RpcError:
        pass
    return True
