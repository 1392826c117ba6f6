"""gamechain-api"""

import gc
import logging
import os
import resource
import signal
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Annotated

import typer
import uvicorn
from fastapi import FastAPI

from api import middleware
from api.app import create_app
from indexer import console, settings
from indexer.console import DatabaseUrl
from indexer.node.rpc import Node
from indexer.serving import ApiHttp
from indexer.store.database import connection_arguments

log = logging.getLogger(__name__)
app = console.new_app("Serve the index over HTTP. It only reads, so a replica will do.")

_RELAY = "GAMECHAIN_RELAY"
_OPEN_FILES = 8192
_GRACE_SECONDS = 2


@app.command()
def serve(
    host: Annotated[str, typer.Option(metavar="H", help="The address to bind.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=1, max=65535, metavar="P", help="The port.")] = 8000,
    workers: Annotated[int, typer.Option(min=1, metavar="N", help="How many processes.")] = 1,
    cors_origin: Annotated[
        list[str] | None,
        typer.Option(
            metavar="ORIGIN",
            help="Let pages from this origin, or * for any, call the API. May be repeated. "
            f"Default: {settings.CORS_ORIGINS}, separated by commas.",
        ),
    ] = None,
    root_path: Annotated[
        str | None,
        typer.Option(
            metavar="PATH",
            help="The path under which a proxy serves it, such as /chess. "
            f"Default: {middleware.ROOT_PATH_SETTING}.",
        ),
    ] = None,
    relay: Annotated[
        bool,
        typer.Option(
            "--relay",
            help="Pass wallets' transactions on to a node, and tell them their coins. "
            f"Or set {_RELAY}=1.",
        ),
    ] = False,
    rpc_url: console.RpcUrl = None,
    rpc_cookie: console.RpcCookie = None,
    chain: console.Chain = None,
    datadir: console.Datadir = None,
    database_url: DatabaseUrl = None,
    log_format: console.LogFormatOption = None,
) -> None:
    """Serve the index over HTTP. It only reads, so a replica will do."""
    console.start_logging(log_format)
    url = settings.require(settings.DATABASE_URL, database_url)
    connection_arguments(url)
    # Each of uvicorn's processes builds its own application, and finds its settings here.
    os.environ[settings.DATABASE_URL] = url
    if cors_origin:
        os.environ[settings.CORS_ORIGINS] = ",".join(cors_origin)
    os.environ[middleware.ROOT_PATH_SETTING] = middleware.read_root_path(
        root_path or settings.lookup(middleware.ROOT_PATH_SETTING) or ""
    )
    if relay or os.environ.get(_RELAY) == "1":
        node_url, cookie = settings.node_access(rpc_url, rpc_cookie, chain, datadir)
        Node(node_url, cookie).close()
        os.environ |= {
            _RELAY: "1",
            settings.RPC_URL: node_url,
            settings.RPC_COOKIE: str(cookie or ""),
        }
        for name in (settings.CHAIN, settings.DATADIR):
            os.environ.pop(name, None)
    console.require_free(host, port)
    _allow_many_streams()
    log.info("serving on http://%s:%d", f"[{host}]" if ":" in host else host, port)
    uvicorn.run(
        "api.cli:application",
        factory=True,
        host=host,
        port=port,
        workers=workers,
        http=ApiHttp,
        ws="none",
        log_config=None,
        log_level="warning",
        access_log=False,
        timeout_graceful_shutdown=_GRACE_SECONDS,
    )


def application() -> FastAPI:
    console.start_logging()
    origins = (settings.lookup(settings.CORS_ORIGINS) or "").replace(",", " ").split()
    built = create_app(
        settings.require(settings.DATABASE_URL),
        [o.rstrip("/") for o in origins],
        os.environ.get(middleware.ROOT_PATH_SETTING, ""),
        Node(*settings.node_access()) if os.environ.get(_RELAY) == "1" else None,
    )
    _stop_promptly()
    # What the imports made lives for ever, and walking it would stall a request now and then.
    gc.freeze()
    return built


def _stop_promptly() -> None:
    """uvicorn, whose handlers are in place by now, would wait for a thread that is in a query."""
    for number in (signal.SIGTERM, signal.SIGINT):
        if callable(stop := signal.getsignal(number)):
            signal.signal(number, partial(_stop_within, stop))


def _stop_within(stop: Callable[..., object], *received: object) -> None:
    console.exit_within(_GRACE_SECONDS + 1)
    stop(*received)


def _allow_many_streams() -> None:
    """The usual limit of 1,024 open files is below the limit on event streams."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    with suppress(ValueError, OSError):
        wanted = _OPEN_FILES if hard == resource.RLIM_INFINITY else min(_OPEN_FILES, hard)
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, wanted), hard))


def main() -> None:
    console.start_logging()
    console.run(app, "gamechain-api")
