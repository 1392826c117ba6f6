"""The routes that `--relay` adds."""

from typing import Annotated, Any

import anyio
from fastapi import APIRouter, Depends, FastAPI, Path, Query, Request
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect
from starlette.responses import JSONResponse, Response

from api.params import Player, Txid, refuse_unknown
from api.problems import MEDIA_TYPE, Problem, documented
from api.relay import policy
from api.relay.desk import Desk
from api.relay.limits import client_of
from api.relay.schemas import (
    MAX_IN_BULK,
    Broadcast,
    Coins,
    FeeRate,
    Outpoint,
    Outpoints,
    Relayed,
    Txids,
    Unmined,
)
from api.schemas.common import Page, Schema
from indexer.node.backend import NodeRefusal
from indexer.node.rpc import Node
from indexer.protocol.script import p2pkh
from indexer.protocol.transaction import parse

router = APIRouter(prefix="/v1", tags=["relay"], responses=documented(429))

MAX_ASKED = 25

_MAX_BODY = 2 * policy.MAX_BYTES + 100
_BODY_SECONDS = 30
_CLOSE = {"Connection": "close"}


def _takes(shape: type[Schema]) -> dict[str, Any]:
    """A route reads its body itself, so as to stop at the limit."""
    content = {"application/json": {"schema": shape.model_json_schema()}}
    return {"requestBody": {"required": True, "content": content}}


def install(app: FastAPI, node: Node) -> None:
    app.state.relay = Desk(node)
    app.include_router(router, dependencies=[Depends(refuse_unknown)])

    @app.exception_handler(NodeRefusal)
    async def refused(request: Request, refusal: NodeRefusal) -> Response:
        problem = Problem(title="Conflict", status=409, detail=str(refusal))
        return JSONResponse(
            problem.model_dump() | {"reason": refusal.reason}, 409, None, MEDIA_TYPE
        )


async def _asked(request: Request) -> Desk:
    desk: Desk = request.app.state.relay
    desk.questions.take(client_of(request))
    return desk


Asked = Annotated[Desk, Depends(_asked)]


@router.post("/transactions", responses=documented(408, 409, 413), openapi_extra=_takes(Broadcast))
async def relay_transaction(request: Request) -> Relayed:
    """Broadcast a message or a payment. To send one again does no harm.

    A refusal is a 409 whose `reason` is one of the wallet's, such as `fee-too-low`.
    """
    desk: Desk = request.app.state.relay
    desk.posts.take(client_of(request))
    raw = await _read_transaction(request)
    key, txid = policy.payer_of(raw), parse(raw).txid
    if await desk.ask(lambda: desk.teller.in_mempool([txid])):
        return Relayed(txid=txid.hex(), mined=False)
    # Anyone can send a key's old transactions, so only a new one counts against it.
    desk.payments.require(key)
    if is_new := await desk.ask(lambda: desk.teller.send(raw)):
        desk.payments.charge(key)
    return Relayed(txid=txid.hex(), mined=not is_new)


@router.get("/transactions")
async def list_unmined(
    desk: Asked, txid: Annotated[list[Txid], Query(max_length=MAX_ASKED)]
) -> Page[Unmined]:
    """Those of the transactions that are in the node's mempool."""
    found = await desk.ask(lambda: desk.teller.in_mempool(txid))
    items = [Unmined(txid=one.hex(), ancestors=count) for one, count in found.items()]
    return Page(items=items, next_cursor=None)


@router.post("/transactions/lookup", responses=documented(408, 413), openapi_extra=_takes(Txids))
async def look_up_unmined(request: Request, desk: Asked) -> Page[Unmined]:
    """As `GET /v1/transactions`, for more than a URL holds."""
    try:
        txids = Txids.model_validate_json(await _read_body(request)).txids
    except ValueError:
        raise _no_list("txids") from None
    desk.questions.charge(client_of(request), len(txids) // MAX_ASKED)
    return await list_unmined(desk, [bytes.fromhex(txid) for txid in txids])


@router.get("/players/{player}/coins")
async def list_coins(
    request: Request,
    desk: Asked,
    player: Annotated[Player, Path()],
    outpoint: Annotated[list[Outpoint], Query(default_factory=list, max_length=MAX_ASKED)],
) -> Coins:
    """A key's largest coins, by a scan of what is mined. With `outpoint`, those of the named
    ones that are unspent, unconfirmed ones too, and with no scan."""
    script = p2pkh(player)
    wanted = outpoint or await desk.scan(script, client_of(request))
    return await desk.ask(lambda: desk.coins(script, wanted, scanned=not outpoint))


@router.post(
    "/players/{player}/coins/lookup",
    responses=documented(408, 413),
    openapi_extra=_takes(Outpoints),
)
async def look_up_coins(request: Request, desk: Asked, player: Annotated[Player, Path()]) -> Coins:
    """As `GET /v1/players/{player}/coins?outpoint=`, for more than a URL holds."""
    try:
        outpoints = Outpoints.model_validate_json(await _read_body(request)).outpoints
    except ValueError:
        raise _no_list("outpoints") from None
    desk.questions.charge(client_of(request), len(outpoints) // MAX_ASKED)
    return await desk.ask(lambda: desk.coins(p2pkh(player), outpoints, scanned=False))


@router.get("/fee-rate")
async def get_fee_rate(desk: Asked) -> FeeRate:
    """What to pay, and where the relay's node stands."""
    rate, tip = await desk.ask(lambda: (desk.teller.fee_rate(), desk.teller.tip()))
    return FeeRate(
        fee_rate=rate,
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
    if len(raw) > policy.MAX_BYTES:
        raise _too_large()
    return raw


def _too_large() -> HTTPException:
    return HTTPException(413, f"the relay takes {policy.MAX_BYTES:,} bytes at most", _CLOSE)


def _no_list(name: str) -> HTTPException:
    return HTTPException(422, f'the body is {{"{name}": […]}}, with up to {MAX_IN_BULK:,} of them')
