"""What a wallet needs of a node: coins, fee rates and broadcasts. The node needs no wallet."""

from collections.abc import Collection, Sequence
from contextlib import suppress
from decimal import Decimal
from typing import NamedTuple
from urllib.parse import urlsplit

from indexer.errors import GameChainError
from indexer.node import chain
from indexer.node.http_client import is_loopback
from indexer.node.rpc import BAD_PARAMETER, Node, NodeUnavailable, RpcError
from indexer.retry import attempts

MISSING_INPUTS = "missing-inputs"

_CHAIN_LIMITS = ("too-long-mempool-chain", "too-large-cluster")
_FEE_TOO_LOW = ("min relay fee", "mempool min fee", "mempool full", "insufficient fee")
_DATA_POLICY = ("scriptpubkey", "datacarrier", "op-return", "op_return", "tokens", "parasite")
_MISSING = ("missingorspent", "missing-inputs")

SATOSHIS = 100_000_000
MATURITY = 100
CHANGE_OUTPUTS = 8
"""Into how many coins a message may split its change."""
USUAL_BLOCKS, URGENT_BLOCKS = 6, 2
"""Within how many blocks a fee should get its transaction mined."""

_ALREADY_MINED = -27
_KNOWN = ("txn-already-in-mempool", "txn-already-known", "txn-same-nonwitness-data-in-mempool")
_SCAN_SECONDS = 1800
_LEAST_RATE = 1.0


class NodeRefusal(GameChainError):
    def __init__(self, reason: str, text: str) -> None:
        super().__init__(text)
        self.reason = reason


def relay_advice(subversion: str, network: str) -> str:
    """What to do about a node whose relay policy refuses messages."""
    core = "use Bitcoin Core 30 or later, without -datacarrier=0 and -datacarriersize"
    if network != "regtest":
        return core
    flags = "-corepolicy -acceptnonstdtxn=1" if "Knots" in subversion else "-acceptnonstdtxn=1"
    return f"restart it with {flags}, or {core}"


def _explain(words: str, subversion: str, network: str) -> NodeRefusal:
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
        mend = relay_advice(subversion, network)
        return NodeRefusal(
            "relay-policy", f"the node's relay policy refuses messages ({words}): {mend}"
        )
    return NodeRefusal("node", f"the node refuses the transaction: {words}")


class Coin(NamedTuple):
    txid: bytes
    vout: int
    value: int


class Utxo(NamedTuple):
    coin: Coin
    confirmations: int
    ancestors: int
    """How many unconfirmed transactions the coin descends from, its own included."""
    mature: bool

    @property
    def outpoint(self) -> str:
        return outpoint(self.coin.txid, self.coin.vout)


class Tip(NamedTuple):
    network: str
    height: int
    hash: bytes
    headers: int


class FeeRates(NamedTuple):
    """In satoshis a byte, and at least the node's minimum."""

    usual: float
    urgent: float
    estimated: bool
    """False if the node has no estimate, and both are its minimum."""


class ScanInProgress(NodeUnavailable):
    """A node runs one scan at a time."""


def outpoint(txid: bytes, vout: int) -> str:
    return f"{txid.hex()}:{vout}"


def satoshis(bitcoins: Decimal | int) -> int:
    return int(bitcoins * SATOSHIS)


class NodeBackend:
    """Each call raises ForeignChain if the node has left Bitcoin's chain, which it may at any
    block. So nothing is sent to such a node, and nothing that it says of coins is believed."""

    def __init__(self, node: Node) -> None:
        self._node = node

    @property
    def is_local(self) -> bool:
        """Whether what it is shown stays on this machine until it is broadcast."""
        return is_loopback(urlsplit(f"//{self._node.address}").hostname or "")

    def tip(self) -> Tip:
        info = chain.chain_info(self._node)
        return Tip(info.network, info.height, info.tip, info.headers)

    def fee_rates(self) -> FeeRates:
        answers = self._node.batch("estimatesmartfee", [[USUAL_BLOCKS], [URGENT_BLOCKS]])
        estimates = [one.get("feerate", 0) if isinstance(one, dict) else 0 for one in answers]
        self._require_bitcoin()
        least = satoshis(self._node.call("getmempoolinfo")["mempoolminfee"]) / 1000
        usual, urgent = (max(satoshis(one) / 1000, least, _LEAST_RATE) for one in estimates)
        return FeeRates(usual, max(usual, urgent), any(estimates))

    def most_change_outputs(self) -> int:
        return CHANGE_OUTPUTS

    def incoming(self, script: bytes) -> dict[bytes, int]:
        """The satoshis that each unmined transaction pays the script. Empty if the node lacks the
        call for that, or does not allow it."""
        found: dict[bytes, int] = {}
        with suppress(GameChainError):
            answer = self._node.call("getdescriptoractivity", [], [f"raw({script.hex()})"], True)
            for one in answer["activity"]:
                if one["type"] == "receive":
                    txid = bytes.fromhex(one["txid"])
                    found[txid] = found.get(txid, 0) + satoshis(one["amount"])
        return found

    def scan(self, script: bytes) -> list[str]:
        """The script's confirmed coins, largest first. On mainnet this takes minutes."""
        for _ in attempts(_SCAN_SECONDS, longest_pause=0.05):
            with suppress(ScanInProgress):
                return self.scan_now(script)
        return self.scan_now(script)

    def scan_now(self, script: bytes) -> list[str]:
        self._require_bitcoin()
        wanted = [f"raw({script.hex()})"]
        try:
            found = self._node.call("scantxoutset", "start", wanted, timeout=_SCAN_SECONDS)
        except RpcError as fault:
            if fault.code == BAD_PARAMETER and "in progress" in fault.message:
                raise ScanInProgress("the node is busy with another scan for coins") from None
            raise
        if not found["success"]:
            raise NodeUnavailable("the node's scan for coins was cut short: try again")
        coins = sorted(found["unspents"], key=lambda coin: -coin["amount"])
        return [f"{coin['txid']}:{coin['vout']}" for coin in coins]

    def look_up(self, script: bytes, outpoints: Collection[str]) -> list[Utxo]:
        """Those of the coins that are the script's and unspent, in the mempool too."""
        places = [(text[:64], int(text[65:])) for text in outpoints]
        unspent = [
            (txid, vout, out)
            for (txid, vout), out in zip(places, self._node.batch("gettxout", places), strict=True)
            if isinstance(out, dict) and out["scriptPubKey"]["hex"] == script.hex()
        ]
        ancestors = self.in_mempool(
            {bytes.fromhex(txid) for txid, _, out in unspent if not out["confirmations"]}
        )
        return [
            Utxo(
                Coin(bytes.fromhex(txid), vout, satoshis(out["value"])),
                out["confirmations"],
                ancestors.get(bytes.fromhex(txid), 0),
                mature=not out["coinbase"] or out["confirmations"] >= MATURITY,
            )
            for txid, vout, out in unspent
        ]

    def in_mempool(self, txids: Collection[bytes]) -> dict[bytes, int]:
        """Those that are there, each with the count of its unconfirmed ancestors and itself."""
        entries = self._node.batch("getmempoolentry", ([txid.hex()] for txid in txids))
        self._require_bitcoin()
        found = zip(txids, entries, strict=True)
        return {txid: entry["ancestorcount"] for txid, entry in found if isinstance(entry, dict)}

    def transaction(self, txid: bytes, height: int | None) -> bytes | None:
        """From the mempool, or from the best chain's block at that height."""
        block = None if height is None else chain.hash_at(self._node, height)
        if height is not None and block is None:
            return None
        where = [block.hex()] if block else []
        [raw] = self._node.batch("getrawtransaction", [[txid.hex(), 0, *where]])
        with suppress(TypeError, ValueError):
            return bytes.fromhex(raw)
        return None

    def vouches(self, txid: bytes, height: int) -> bool:
        """Whether the transaction is mined at that height."""
        mined = self.transaction(txid, height) is not None
        self._require_bitcoin()
        return mined

    def test(self, raw: bytes) -> None:
        """Raises NodeRefusal if `send` would."""
        self._require_bitcoin()
        [test] = self._node.call("testmempoolaccept", [raw.hex()], 0)
        if not test["allowed"] and test["reject-reason"] not in _KNOWN:
            raise self._refusal(test["reject-reason"])

    def send(self, raw: bytes) -> bool:
        """False if it is mined already. Raises NodeRefusal."""
        self._require_bitcoin()
        try:
            self._node.call("sendrawtransaction", raw.hex(), 0)
        except RpcError as fault:
            if fault.code != _ALREADY_MINED:
                raise self._refusal(fault.message) from None
            return False
        return True

    def send_together(self, raws: Sequence[bytes]) -> None:
        """Submit a parent and its CPFP child as a package."""
        self._require_bitcoin()
        with suppress(RpcError):
            self._node.call("submitpackage", [raw.hex() for raw in raws], 0)

    def _refusal(self, words: str) -> NodeRefusal:
        return _explain(words, self._node.call("getnetworkinfo")["subversion"], self.tip().network)

    def _require_bitcoin(self) -> None:
        chain.chain_info(self._node)
