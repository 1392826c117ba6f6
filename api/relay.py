"""The routes that `--relay` adds for a wallet with no node: coins, the fee rate, a broadcast."""

import copy
import ipaddress
import logging
import math
from collections import OrderedDict
from collections.abc import Callable
from time import monotonic
from typing import Annotated, Any, TypeVar

import anyio
from fastapi import APIRouter, Depends, FastAPI, Query, Request
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect
from starlette.responses import JSONResponse, Response

from api.params import PlayerInPath, Txid, refuse_unknown
from api.problems import MEDIA_TYPE, Problem, documented
from indexer.errors import GameChainError
from indexer.models import (
    MAX_IN_BULK,
    Broadcast,
    Coin,
    Coins,
    Deposit,
    FeeRate,
    Model,
    Outpoint,
    Outpoints,
    Page,
    Relayed,
    Txids,
    Unmined,
)
from indexer.node.backend import CHANGE_OUTPUTS, NodeBackend, NodeRefusal, ScanInProgress, Utxo
from indexer.node.rpc import ForeignChain, Node
from indexer.protocol import signatures
from indexer.protocol.addresses import key_hash
from indexer.protocol.envelope import open_envelope
from indexer.protocol.frames import Frame
from indexer.protocol.messages import Message
from indexer.protocol.transaction import OP_RETURN, BadTransaction, p2pkh, parse

log = logging.getLogger(__name__)
router = APIRouter(prefix="/v1", tags=["relay"], responses=documented(429))

T = TypeVar("T")
M = TypeVar("M", bound=Model)

MAX_TRANSACTION_BYTES = 100_000
MAX_COINS = 200
MAX_ANSWER_BYTES = 8_000_000
"""Of the transactions in one answer."""
MAX_IN_URL = 25

_MAX_BODY = 2 * MAX_TRANSACTION_BYTES + 100
_BODY_SECONDS = 30
_MEMPOOL_SEARCH = 10
"""The lookups that a search of the whole mempool counts as."""
_MAX_NODE_CALLS = 16
_SCANS_KEPT = 1000
_CLIENTS_KEPT = 50_000
_CLOSE = {"Connection": "close"}


# Limits and policy


class RateLimit:
    """So many a minute for each client, all at once if they like. For the event loop's thread."""

    def __init__(self, per_minute: int, what: str) -> None:
        self._cost = 60 / per_minute
        self._refusal = f"the relay takes {per_minute} {what} a minute: wait a little"
        self._paid_until: OrderedDict[object, float] = OrderedDict()

    def require(self, client: object) -> None:
        wait = self._paid_until.get(client, 0) + self._cost - 60 - monotonic()
        if client in self._paid_until and wait > 0:
            raise HTTPException(429, self._refusal, {"Retry-After": str(math.ceil(wait))})

    def charge(self, client: object, count: int = 1) -> None:
        now = monotonic()
        self._paid_until[client] = max(self._paid_until.pop(client, now), now) + count * self._cost
        if len(self._paid_until) > _CLIENTS_KEPT:
            self._paid_until.popitem(last=False)

    def take(self, client: object) -> None:
        self.require(client)
        self.charge(client)


def _client_of(request: Request) -> object:
    """Its address, or in IPv6 its /64, since each subscriber has a whole one."""
    host = request.client.host if request.client else ""
    try:
        address = ipaddress.IPv6Address(host)
    except ValueError:
        return host
    return str(address.ipv4_mapped) if address.ipv4_mapped else int(address) >> 64


def payer_of(raw: bytes) -> bytes:
    """The key that pays for a message with its change, or for a payment with at most its change.
    Raises NodeRefusal for anything else."""
    try:
        transaction, envelope = parse(raw), open_envelope(raw)
    except BadTransaction as fault:
        raise _refusal(str(fault)) from None
    spender = signatures.claimed_spender(transaction)
    if not (spender and signatures.is_bound(transaction, spender[0])):
        raise _refusal("its first input is not signed by a compressed key, for its P2PKH coin")
    scripts = transaction.output_scripts
    paid = [script for script in scripts if script[:1] != bytes([OP_RETURN])]
    others = [script for script in paid if script != p2pkh(key_hash(spender[0]))]
    if len(paid) == len(scripts):
        if len(paid) > 2 or len(others) > 1:
            raise _refusal("a payment has one payee, and its change")
    elif (
        not (envelope and isinstance(envelope.message, Message))
        or envelope.frame is not Frame.STANDARD
    ):
        raise _refusal("its data is no GameChain message in the standard frame")
    elif others or len(paid) > CHANGE_OUTPUTS:
        raise _refusal("a message pays nothing but its change")
    return spender[0]


def _refusal(why: str) -> NodeRefusal:
    return NodeRefusal("relay-policy", f"the relay takes only what a wallet sends: {why}")


# The node


class RelayService:
    """The node behind the routes, and the rate limits that protect it."""

    def __init__(self, node: Node) -> None:
        self.backend = NodeBackend(node)
        self._node = node
        self.posts = RateLimit(120, "transactions from one client")
        self.payments = RateLimit(120, "transactions of one key")
        self.lookups = RateLimit(1200, "questions from one client")
        self._scans = RateLimit(12, "scans for coins from one client")
        self._scanned: OrderedDict[tuple[bytes, bytes], list[str]] = OrderedDict()
        self._scanning = False
        self._threads = anyio.CapacityLimiter(_MAX_NODE_CALLS)
        self._node_calls = 0

    async def call_node(self, call: Callable[[], T]) -> T:
        """In threads of its own, so that a slow node holds up no other route."""
        if self._node_calls >= _MAX_NODE_CALLS:
            raise HTTPException(503, "the relay's node is busy")
        self._node_calls += 1
        try:
            return await anyio.to_thread.run_sync(
                call, abandon_on_cancel=True, limiter=self._threads
            )
        except NodeRefusal:
            raise
        except ScanInProgress:
            raise _scan_in_progress() from None
        except GameChainError as fault:
            # The cause names the node's address and files, which are the operator's business.
            log.warning("relay: %s", fault)
            foreign = isinstance(fault, ForeignChain)
            cause = "does not follow Bitcoin's chain" if foreign else "does not answer"
            raise HTTPException(503, f"the relay's node {cause}") from None
        finally:
            self._node_calls -= 1

    async def scan(self, script: bytes, client: object) -> list[str]:
        """One at a time, and once a block for each key."""
        place = script, (await self.call_node(self.backend.tip)).hash
        if place not in self._scanned:
            if self._scanning:
                raise _scan_in_progress()
            self._scans.take(client)
            self._scanning = True
            try:
                self._scanned[place] = await self.call_node(lambda: self._scan_now(script))
            finally:
                self._scanning = False
            if len(self._scanned) > _SCANS_KEPT:
                self._scanned.popitem(last=False)
        return self._scanned[place]

    def coins(self, script: bytes, outpoints: list[str], scanned: bool) -> Coins:
        utxos, raws = self._with_transactions(script, outpoints)
        unspent = {one.outpoint for one in utxos}
        coins = [
            Coin(
                outpoint=one.outpoint,
                value=one.coin.value,
                confirmations=one.confirmations,
                ancestors=one.ancestors,
                mature=one.mature,
            )
            for one in utxos
            if one.coin.txid in raws
        ]
        spending = [one for one in outpoints if scanned and one not in unspent]
        return Coins(
            coins=coins, transactions=[raw.hex() for raw in raws.values()], spending=spending
        )

    def _scan_now(self, script: bytes) -> list[str]:
        # A scan holds its connection for minutes, so it has its own, and no longer than that.
        with copy.copy(self._node) as node:
            return NodeBackend(node).scan_now(script)[:MAX_COINS]

    def _with_transactions(
        self, script: bytes, outpoints: list[str]
    ) -> tuple[list[Utxo], dict[bytes, bytes]]:
        # With no txindex a transaction is found by its block, which is counted back from the tip.
        for _ in range(3):
            tip, raws, size = self.backend.tip(), dict[bytes, bytes](), 0
            utxos = self.backend.look_up(script, dict.fromkeys(outpoints))
            for txid, depth in {one.coin.txid: one.confirmations for one in utxos}.items():
                height = tip.height - depth + 1 if depth else None
                if size < MAX_ANSWER_BYTES and (raw := self.backend.transaction(txid, height)):
                    raws[txid], size = raw, size + len(raw)
            if self.backend.tip() == tip:
                break
        return utxos, raws


def _scan_in_progress() -> HTTPException:
    return HTTPException(429, "the relay runs one scan for coins at a time", {"Retry-After": "5"})


# The routes


def _request_body(model: type[Model]) -> dict[str, Any]:
    """A route reads its body itself, so as to stop at the limit."""
    content = {"application/json": {"schema": model.model_json_schema()}}
    return {"requestBody": {"required": True, "content": content}}


def install(app: FastAPI, node: Node) -> None:
    app.state.relay = RelayService(node)
    app.include_router(router, dependencies=[Depends(refuse_unknown)])

    @app.exception_handler(NodeRefusal)
    async def refused(request: Request, refusal: NodeRefusal) -> Response:
        problem = Problem(title="Conflict", status=409, detail=str(refusal))
        return JSONResponse(
            problem.model_dump() | {"reason": refusal.reason}, 409, None, MEDIA_TYPE
        )


async def _rate_limited_relay(request: Request) -> RelayService:
    relay: RelayService = request.app.state.relay
    relay.lookups.take(_client_of(request))
    return relay


Relay = Annotated[RelayService, Depends(_rate_limited_relay)]


@router.post(
    "/transactions", responses=documented(408, 409, 413), openapi_extra=_request_body(Broadcast)
)
async def relay_transaction(request: Request) -> Relayed:
    """Broadcast a message or a payment. To send one again does no harm.

    A refusal is a 409 whose `reason` is one of the wallet's, such as `fee-too-low`.
    """
    relay: RelayService = request.app.state.relay
    relay.posts.take(_client_of(request))
    raw = await _read_transaction(request)
    key, txid = payer_of(raw), parse(raw).txid
    if await relay.call_node(lambda: relay.backend.in_mempool([txid])):
        return Relayed(txid=txid.hex(), mined=False)
    # Anyone can send a key's old transactions, so only a new one counts against it.
    relay.payments.require(key)
    if is_new := await relay.call_node(lambda: relay.backend.send(raw)):
        relay.payments.charge(key)
    return Relayed(txid=txid.hex(), mined=not is_new)


@router.get("/transactions")
async def list_unmined(
    relay: Relay, txid: Annotated[list[Txid], Query(max_length=MAX_IN_URL)]
) -> Page[Unmined]:
    """Those of the transactions that are in the node's mempool."""
    found = await relay.call_node(lambda: relay.backend.in_mempool(txid))
    items = [Unmined(txid=one.hex(), ancestors=count) for one, count in found.items()]
    return Page(items=items, next_cursor=None)


@router.post(
    "/transactions/lookup", responses=documented(408, 413), openapi_extra=_request_body(Txids)
)
async def look_up_unmined(request: Request, relay: Relay) -> Page[Unmined]:
    """As `GET /v1/transactions`, for more than a URL holds."""
    txids = (await _read_json(request, Txids, _list_of("txids"))).txids
    relay.lookups.charge(_client_of(request), len(txids) // MAX_IN_URL)
    return await list_unmined(relay, [bytes.fromhex(txid) for txid in txids])


@router.get("/players/{player}/coins")
async def list_coins(
    request: Request,
    relay: Relay,
    player: PlayerInPath,
    outpoint: Annotated[list[Outpoint], Query(default_factory=list, max_length=MAX_IN_URL)],
) -> Coins:
    """A key's largest coins, by a scan of what is mined. With `outpoint`, those of the named
    ones that are unspent, unconfirmed ones too, and with no scan."""
    script = p2pkh(player)
    wanted = outpoint or await relay.scan(script, _client_of(request))
    return await relay.call_node(lambda: relay.coins(script, wanted, scanned=not outpoint))


@router.post(
    "/players/{player}/coins/lookup",
    responses=documented(408, 413),
    openapi_extra=_request_body(Outpoints),
)
async def look_up_coins(request: Request, relay: Relay, player: PlayerInPath) -> Coins:
    """As `GET /v1/players/{player}/coins?outpoint=`, for more than a URL holds."""
    outpoints = (await _read_json(request, Outpoints, _list_of("outpoints"))).outpoints
    relay.lookups.charge(_client_of(request), len(outpoints) // MAX_IN_URL)
    return await relay.call_node(lambda: relay.coins(p2pkh(player), outpoints, scanned=False))


@router.get("/players/{player}/deposits")
async def list_deposits(request: Request, relay: Relay, player: PlayerInPath) -> Page[Deposit]:
    """The unconfirmed transactions that pay a key. Empty if the relay's node can't tell."""
    relay.lookups.charge(_client_of(request), _MEMPOOL_SEARCH)
    found = await relay.call_node(lambda: relay.backend.incoming(p2pkh(player)))
    items = [Deposit(txid=txid.hex(), value=value) for txid, value in found.items()]
    return Page(items=items[:MAX_COINS], next_cursor=None)


@router.get("/fee-rate")
async def get_fee_rate(relay: Relay) -> FeeRate:
    """What to pay, and where the relay's node stands."""
    rates, tip = await relay.call_node(lambda: (relay.backend.fee_rates(), relay.backend.tip()))
    return FeeRate(
        fee_rate=rates.usual,
        urgent_fee_rate=rates.urgent,
        estimated=rates.estimated,
        change_outputs=CHANGE_OUTPUTS,
        network=tip.network,
        height=tip.height,
        tip=tip.hash.hex(),
        headers=tip.headers,
    )


async def _read_body(request: Request) -> bytes:
    declared, body = request.headers.get("content-length", ""), b""
    if declared.isdigit() and int(declared) > _MAX_BODY:
        raise _too_large()
    try:
        with anyio.fail_after(_BODY_SECONDS):
            async for chunk in request.stream():
                if len(body := body + chunk) > _MAX_BODY:
                    raise _too_large()
    except (TimeoutError, ClientDisconnect):
        raise HTTPException(408, "the body did not arrive", _CLOSE) from None
    return body


async def _read_transaction(request: Request) -> bytes:
    try:
        raw = bytes.fromhex(Broadcast.model_validate_json(await _read_body(request)).hex)
    except ValueError:
        raise HTTPException(422, 'the body is {"hex": "…"}, with a raw transaction') from None
    if len(raw) > MAX_TRANSACTION_BYTES:
        raise _too_large()
    return raw


def _too_large() -> HTTPException:
    return HTTPException(413, f"the relay takes {MAX_TRANSACTION_BYTES:,} bytes at most", _CLOSE)


async def _read_json(request: Request, model: type[M], example: str) -> M:
    try:
        return model.model_validate_json(await _read_body(request))
    except ValueError:
        raise HTTPException(422, f"the body is {example}") from None


def _list_of(name: str) -> str:
    return f'{{"{name}": […]}}, with up to {MAX_IN_BULK:,} of them'
