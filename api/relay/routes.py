"""The routes that `--relay` adds."""

from typing import Annotated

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
from api.relay.schemas import Broadcast, Coins, FeeRate, Outpoint, Relayed, Unmined
from api.schemas.common import Page
from indexer.node.refusals import NodeRefusal
from indexer.node.rpc import Node
from indexer.protocol.script import p2pkh
from indexer.protocol.transaction import parse

router = APIRouter(prefix="/v1", tags=["relay"], responses=documented(429))

MAX_ASKED = 25

_MAX_BODY = 2 * policy.MAX_BYTES + 100
_BODY_SECONDS = 30
# The route reads its body itself, so as to stop at the limit.
_BODY = {
    "required": True,
    "content": {"application/json": {"schema": Broadcast.model_json_schema()}},
}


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


@router.post(
    "/transactions", responses=documented(408, 409, 413), openapi_extra={"requestBody": _BODY}
)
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


async def _read_transaction(request: Request) -> bytes:
    close = {"Connection": "close"}
    too_large = HTTPException(413, f"the relay takes {policy.MAX_BYTES:,} bytes at most", close)
    declared, body = request.headers.get("content-length", ""), b""
    if declared.isdigit() and int(declared) > _MAX_BODY:
        raise too_large
    try:
        with anyio.fail_after(_BODY_SECONDS):
            async for chunk in request.stream():
                if len(body := body + chunk) > _MAX_BODY:
                    raise too_large
    except (TimeoutError, ClientDisconnect):
        raise HTTPException(408, "the body did not arrive", close) from None
    try:
        raw = bytes.fromhex(Broadcast.model_validate_json(body).hex)
    except ValueError:
        raise HTTPException(422, 'the body is {"hex": "…"}, with a raw transaction') from None
    if len(raw) > policy.MAX_BYTES:
        raise too_large
    return raw
