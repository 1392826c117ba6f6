"""What the wallet pays through: a node, or an API's relay."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from typing import Any, Protocol

from bitcoin.core.serialize import SerializationError

from indexer import models, settings
from indexer.errors import GameChainError
from indexer.node.backend import CHANGE_OUTPUTS, Coin, FeeRates, Tip, Utxo
from indexer.protocol.addresses import address
from indexer.protocol.transaction import BadTransaction, p2pkh_hash, parse
from wallet.client import A, BadAnswer, IndexClient, IndexUnavailable, NoSuchRoute
from wallet.funds.transactions import outputs_of

_IN_A_URL, _IN_A_BODY = 20, 1000
_SCAN_SECONDS = 1800
_ALL_COINS = 21 * 10**14


class ChainBackend(Protocol):
    """`indexer.node.backend.NodeBackend` describes each method."""

    @property
    def is_local(self) -> bool: ...

    def tip(self) -> Tip: ...

    def fee_rates(self) -> FeeRates: ...

    def most_change_outputs(self) -> int: ...

    def incoming(self, script: bytes) -> dict[bytes, int]: ...

    def scan(self, script: bytes) -> list[str]: ...

    def look_up(self, script: bytes, outpoints: Collection[str]) -> list[Utxo]: ...

    def in_mempool(self, txids: Collection[bytes]) -> dict[bytes, int]: ...

    def vouches(self, txid: bytes, height: int) -> bool: ...

    def test(self, raw: bytes) -> None: ...

    def send(self, raw: bytes) -> bool: ...

    def send_together(self, raws: Sequence[bytes]) -> None: ...


class RelayBackend:
    """Each coin's value is read from a transaction that is hashed here. A legacy signature does not
    cover that value, so a server that understated it would have the rest go to a miner."""

    is_local = False

    def __init__(self, index: IndexClient) -> None:
        self._link = index.link

    def tip(self) -> Tip:
        terms = self._ask(models.FeeRate, "/v1/fee-rate")
        return Tip(terms.network, terms.height, bytes.fromhex(terms.tip), terms.headers)

    def fee_rates(self) -> FeeRates:
        told = self._ask(models.FeeRate, "/v1/fee-rate")
        return FeeRates(told.fee_rate, max(told.fee_rate, told.urgent_fee_rate), told.estimated)

    def most_change_outputs(self) -> int:
        return min(self._ask(models.FeeRate, "/v1/fee-rate").change_outputs, CHANGE_OUTPUTS)

    def incoming(self, script: bytes) -> dict[bytes, int]:
        # An older relay lacks the route.
        with suppress(GameChainError):
            found = self._ask(models.Page[models.Deposit], _path(script, "deposits"))
            return {bytes.fromhex(one.txid): one.value for one in found.items}
        return {}

    def scan(self, script: bytes) -> list[str]:
        found = self._ask(models.Coins, _path(script), seconds=_SCAN_SECONDS)
        return [coin.outpoint for coin in found.coins] + found.spending

    def look_up(self, script: bytes, outpoints: Collection[str]) -> list[Utxo]:
        utxos = {}
        for found in self._ask_about(models.Coins, _path(script), "outpoint", [*outpoints]):
            try:
                raws = {parse(raw).txid: raw for raw in map(bytes.fromhex, found.transactions)}
                for coin in found.coins:
                    txid, vout = bytes.fromhex(coin.outpoint[:64]), int(coin.outpoint[65:])
                    value, paid = outputs_of(raws[txid])[vout]
                    if (
                        paid != script
                        or coin.outpoint not in outpoints
                        or not 0 <= value <= _ALL_COINS
                    ):
                        raise ValueError
                    state = coin.confirmations, coin.ancestors, coin.mature
                    utxos[txid, vout] = Utxo(Coin(txid, vout, value), *state)
            except (BadTransaction, SerializationError, LookupError, ValueError):
                raise self._link.lie("named a coin that its transactions do not bear out") from None
        return list(utxos.values())

    def in_mempool(self, txids: Collection[bytes]) -> dict[bytes, int]:
        wanted = [txid.hex() for txid in txids]
        pages = self._ask_about(models.Page[models.Unmined], "/v1/transactions", "txid", wanted)
        return {bytes.fromhex(one.txid): one.ancestors for page in pages for one in page.items}

    def vouches(self, txid: bytes, height: int) -> bool:
        """Without a node there is only the server's word."""
        return True

    def test(self, raw: bytes) -> None:
        """To show a relay a transaction is to send it."""

    def send(self, raw: bytes) -> bool:
        relayed = self._ask(models.Relayed, "/v1/transactions", body={"hex": raw.hex()})
        if relayed.txid != parse(raw).txid.hex():
            raise self._link.lie("answered for another transaction")
        return not relayed.mined

    def send_together(self, raws: Sequence[bytes]) -> None:
        for raw in raws:
            self.send(raw)

    def _ask_about(self, shape: type[A], path: str, name: str, items: list[str]) -> list[A]:
        if len(items) > _IN_A_URL:
            try:
                return [
                    self._ask(shape, f"{path}/lookup", body={f"{name}s": some})
                    for some in _batches(items, _IN_A_BODY)
                ]
            except GameChainError as fault:
                # An older relay lacks the route, and a proxy may not let it through.
                if isinstance(fault, IndexUnavailable) and not isinstance(fault, BadAnswer):
                    raise
        return [self._ask(shape, path, {name: some}) for some in _batches(items, _IN_A_URL)]

    def _ask(
        self, shape: type[A], path: str, params: dict[str, Any] | None = None, **how: Any
    ) -> A:
        try:
            body = self._link.fetch(path, params or {}, **how)
        except NoSuchRoute:
            raise GameChainError(
                f"no node is set, and {self._link.name} has no relay: set {settings.RPC_URL}, "
                "or use an API that runs with --relay"
            ) from None
        return self._link.read(shape, body)


def _path(script: bytes, what: str = "coins") -> str:
    return f"/v1/players/{address(p2pkh_hash(script) or b'', 'main')}/{what}"


def _batches(items: list[str], size: int) -> Iterator[list[str]]:
    return (items[at : at + size] for at in range(0, len(items), size))
