"""The checks that need only the node."""

from hashlib import sha256

from indexer.doctor.findings import Finding, fail, ok, warn
from indexer.node import rights
from indexer.node.backend import relay_mend
from indexer.node.chain import ChainInfo
from indexer.node.rpc import Forbidden, Node, NodeUnavailable
from indexer.protocol.frames import frame
from indexer.protocol.messages import Protocol
from indexer.protocol.transaction import p2pkh
from indexer.worker.network import require_caught_up


def reach(node: Node, info: ChainInfo) -> Finding:
    try:
        require_caught_up(node, info)
    except NodeUnavailable as fault:
        return warn(str(fault))
    how = "REST" if node.rest_block(info.tip.hex()) else "RPC (-rest would be faster)"
    return ok(f"{node.address} is at height {info.height}, and gives blocks by {how}")


def relay_policy(node: Node, network: str) -> Finding:
    """A node checks a transaction's shape before it looks for its coins."""
    try:
        [test] = node.call("testmempoolaccept", [_unfunded_message().hex()])
        about = node.call("getnetworkinfo")
    except Forbidden as fault:
        return warn(f"not known, since {fault}")
    if test["reject-reason"] not in ("missing-inputs", "bad-txns-inputs-missingorspent"):
        mend = relay_mend(about["subversion"], network)
        return warn(
            f"the node refuses messages ({test['reject-reason']}), so moves can't be sent, and "
            f"show only once mined: {mend}"
        )
    if not about["localrelay"]:
        return warn("the node takes no unconfirmed moves from its peers: leave out -blocksonly")
    return ok("the node relays messages")


def pruning(node: Node, needed_from: int) -> Finding:
    kept_from = node.call("getblockchaininfo").get("pruneheight")
    if kept_from is None:
        return ok("the node keeps every block")
    if kept_from > needed_from:
        return fail(
            f"the index needs block {needed_from}, which the node has pruned: use a node that "
            f"keeps every block, or an empty database and --start-height {kept_from}"
        )
    return ok(
        f"the node keeps blocks from {kept_from}, and the index needs them from {needed_from}"
    )


def rpc_rights(node: Node) -> Finding:
    if missing := rights.forbidden(node, rights.WORKER_CALLS):
        if set(missing) <= set(rights.OPTIONAL_CALLS):
            return warn(f"the worker does better with calls that are forbidden: {_allow(missing)}")
        return fail(f"the worker needs calls that are forbidden: {_allow(missing)}")
    if missing := rights.forbidden(node, rights.WALLET_CALLS):
        return warn(f"enough for the worker. For a wallet with this login, {_allow(missing)}")
    return ok("the node allows every call of the worker and the wallet")


def _allow(calls: list[str]) -> str:
    return f"add {','.join(calls)} to -rpcwhitelist"


def _unfunded_message() -> bytes:
    """A transaction shaped like a move, which spends a coin that does not exist."""
    outputs = [(0, script) for script in frame(Protocol.PLAY, bytes(120))]
    outputs.append((100_000, p2pkh(bytes(20))))
    coin = sha256(b"no such coin").digest() + bytes(4)
    return b"".join(
        [
            (2).to_bytes(4, "little"),
            b"\x01" + coin + b"\x00" + b"\xff" * 4,
            bytes([len(outputs)]),
            *(value.to_bytes(8, "little") + bytes([len(s)]) + s for value, s in outputs),
            bytes(4),
        ]
    )
