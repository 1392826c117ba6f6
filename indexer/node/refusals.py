"""Why a node does not take a transaction, in words that say what to do."""

from indexer.errors import GameChainError

MISSING_INPUTS = "missing-inputs"

_CHAIN_LIMITS = ("too-long-mempool-chain", "too-large-cluster")
_FEE_TOO_LOW = ("min relay fee", "mempool min fee", "mempool full", "insufficient fee")
_DATA_POLICY = ("scriptpubkey", "datacarrier", "op-return", "op_return", "tokens", "parasite")
_MISSING = ("missingorspent", "missing-inputs")


class NodeRefusal(GameChainError):
    def __init__(self, reason: str, text: str) -> None:
        super().__init__(text)
        self.reason = reason


def relay_mend(subversion: str, network: str) -> str:
    """For a node whose policy refuses messages."""
    core = "use Bitcoin Core 30 or later, without -datacarrier=0 and -datacarriersize"
    if network != "regtest":
        return core
    flags = "-corepolicy -acceptnonstdtxn=1" if "Knots" in subversion else "-acceptnonstdtxn=1"
    return f"restart it with {flags}, or {core}"


def explain(words: str, subversion: str, network: str) -> NodeRefusal:
    """`words` are bitcoind's, and `subversion` is its user agent."""
    if any(one in words for one in _MISSING):
        return NodeRefusal(
            MISSING_INPUTS, "its coins are spent, or the node does not have them yet"
        )
    if any(one in words for one in _CHAIN_LIMITS):
        return NodeRefusal(
            "too-many-unconfirmed",
            "too many unconfirmed transactions hang on your coins: wait for a block "
            "(on regtest: `gamechain-regtest mine`)",
        )
    if any(one in words for one in _FEE_TOO_LOW):
        return NodeRefusal(
            "fee-too-low", f"the fee is too low for the node ({words}): raise --fee-rate"
        )
    if any(one in words for one in _DATA_POLICY):
        mend = relay_mend(subversion, network)
        return NodeRefusal(
            "relay-policy", f"the node's relay policy refuses messages ({words}): {mend}"
        )
    return NodeRefusal("node", f"the node refuses the transaction: {words}")
