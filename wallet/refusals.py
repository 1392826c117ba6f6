"""Why a message was not sent, in words that say what to do."""

from indexer.errors import GameChainError
from indexer.referee.verdict import Reason

_PREAMBLES = {
    Reason.ILLEGAL_MOVE: "illegal move",
    Reason.FALSE_CLAIM: "false claim",
    Reason.BAD_CONDITIONS: "bad conditions",
    Reason.TOO_LARGE: "too large",
}
_CHAIN_LIMITS = ("too-long-mempool-chain", "too-large-cluster")
_FEE_TOO_LOW = ("min relay fee", "mempool min fee", "mempool full", "insufficient fee")
_DATA_POLICY = ("scriptpubkey", "datacarrier", "op-return", "op_return", "tokens", "parasite")


class Refused(GameChainError):
    """Nothing was sent, and nothing was paid.

    `reason` is one of the referee's codes, or `no-funds`, `fee-cap`, `fee-too-low`,
    `too-many-unconfirmed`, `relay-policy` or `node`.
    """

    def __init__(self, reason: str, text: str) -> None:
        super().__init__(text)
        self.reason = reason


def by_referee(reason: Reason, detail: str) -> Refused:
    if reason is Reason.BAD_SIGNATURE:
        return Refused(reason, "this key has no part in that game or offer: pick another with --as")
    return Refused(reason, f"{_PREAMBLES[reason]}: {detail}" if reason in _PREAMBLES else detail)


def by_node(reason: str, subversion: str) -> Refused:
    """`reason` is bitcoind's, and `subversion` its user agent."""
    if any(words in reason for words in _CHAIN_LIMITS):
        return Refused(
            "too-many-unconfirmed",
            "too many unconfirmed transactions hang on your coins: wait for a block "
            "(on regtest: `gamechain-regtest mine`)",
        )
    if any(words in reason for words in _FEE_TOO_LOW):
        return Refused(
            "fee-too-low", f"the fee is too low for the node ({reason}): raise --fee-rate"
        )
    if any(words in reason for words in _DATA_POLICY):
        if "Knots" in subversion:
            mend = "restart it with -corepolicy -acceptnonstdtxn=1, or use Bitcoin Core 30 or later"
        else:
            mend = "use Bitcoin Core 30 or later with -datacarrier=1 and no -datacarriersize, or on"
            mend += " a test network restart it with -acceptnonstdtxn=1"
        return Refused(
            "relay-policy", f"the node's relay policy refuses messages ({reason}): {mend}"
        )
    return Refused("node", f"the node refuses the transaction: {reason}")
