"""/v1/status, /v1/blocks, and the probes for an operator's tools."""

from typing import Annotated

from fastapi import APIRouter, Path, Request
from prometheus_client import CONTENT_TYPE_LATEST
from starlette.exceptions import HTTPException
from starlette.responses import PlainTextResponse, Response

from api import views
from api.database import Db
from api.problems import documented, not_found
from indexer.models import Block, Health, Status
from indexer.protocol.envelope import MEMPOOL
from indexer.store import history

router = APIRouter(tags=["status"])


@router.get("/v1/status")
def get_status(db: Db) -> Status:
    """How far the index has come."""
    with db.snapshot(while_upgrading=True) as snapshot:
        return views.status_of(snapshot)


@router.get("/v1/blocks/{height}", responses=documented(404))
def get_block(db: Db, height: Annotated[int, Path(ge=0, le=MEMPOOL)]) -> Block:
    """The state hash at a height, to compare with another index's."""
    with db.snapshot() as snapshot:
        if row := history.block_at(snapshot.connection, height):
            return views.block_of(row)
    raise not_found("block at that height")


@router.get("/healthz")
async def get_health() -> Health:
    """200 while the process is alive."""
    return Health()


@router.get("/readyz")
def get_readiness(db: Db) -> Health:
    """200 if the index has caught up and a worker is alive, else 503."""
    status = get_status(db)
    if not status.worker_alive:
        raise HTTPException(503, "no worker is running")
    if not status.synced:
        behind = f"the index is at height {status.height} of {status.node_height}"
        raise HTTPException(503, status.problem or behind)
    return Health()


@router.get("/metrics", response_class=PlainTextResponse)
def get_metrics(request: Request, db: Db) -> Response:
    """Prometheus metrics."""
    try:
        status = get_status(db)
    except HTTPException:
        status = None
    state = request.app.state
    text = state.metrics.render(status, state.event_feed.listeners)
    return Response(text, media_type=CONTENT_TYPE_LATEST)
