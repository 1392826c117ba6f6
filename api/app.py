"""The application, put together."""

import asyncio
import json
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from functools import cache
from importlib.metadata import version
from typing import Any

from fastapi import Depends, FastAPI
from fastapi_offline import FastAPIOffline
from starlette.middleware.cors import CORSMiddleware
from starlette.staticfiles import StaticFiles

from api import problems
from api import relay as relay_routes
from api.database import Database
from api.explorer import pages
from api.middleware import Metrics, RequestMiddleware, RootPathMiddleware
from api.params import refuse_unknown
from api.routes import events, exports, games, lobby, messages, players, positions, status
from api.routes.events import EventFeed
from indexer.node.rpc import Node


def create_app(
    database_url: str,
    cors_origins: Sequence[str] = (),
    root_path: str = "",
    relay: Node | None = None,
) -> FastAPI:
    database, metrics = Database(database_url), Metrics()

    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        app.state.event_feed = EventFeed(database)
        tasks = [
            asyncio.create_task(one.run()) for one in (app.state.event_feed, database.stall_monitor)
        ]
        yield
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
        await database.close()

    app: FastAPI = FastAPIOffline(
        title="GameChain",
        summary="Turn-based games recorded in Bitcoin OP_RETURN outputs, refereed and indexed.",
        version=version("gamechain-indexer"),
        redoc_url=None,
        lifespan=lifespan,
        responses=problems.documented(414, 422, 503),
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.database, app.state.metrics = database, metrics
    problems.install(app, pages.error_page)
    for module in (games, exports, messages, lobby, players, positions, events, status):
        app.include_router(module.router, dependencies=[Depends(refuse_unknown)])
    if relay:
        relay_routes.install(app, relay)
    app.include_router(pages.router)
    app.mount("/static", StaticFiles(packages=[("api.explorer", "static"), ("indexer", "static")]))
    app.add_middleware(RequestMiddleware, metrics=metrics)
    app.add_middleware(RootPathMiddleware, prefix=root_path)
    if cors_origins:
        app.add_middleware(
            CORSMiddleware,
            allow_origins=cors_origins,
            allow_methods=["GET", "HEAD", *(["POST"] if relay else [])],
            allow_headers=["*"],
            expose_headers=["ETag", "Content-Disposition", "Retry-After"],
        )
    _keep_schema_names(app)
    return app


def _keep_schema_names(app: FastAPI) -> None:
    """Two types are called Status, so OpenAPI names each by its module. Clients have been generated
    with the name from before the model moved."""
    generate = app.openapi

    @cache
    def openapi() -> dict[str, Any]:
        text = json.dumps(generate()).replace("indexer__models__", "api__schemas__status__")
        document: dict[str, Any] = json.loads(text)
        document["components"]["schemas"] = dict(sorted(document["components"]["schemas"].items()))
        return document

    app.openapi = openapi  # type: ignore[method-assign]
