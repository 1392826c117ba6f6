"""Playing in a browser."""

import os
import re
import secrets
import socket
from typing import Annotated

import typer

from indexer import console
from indexer.errors import GameChainError
from wallet.terminal.context import setup

app = typer.Typer()

SECRET = "GAMECHAIN_WEB_SECRET"
"""For a program that starts the page, and hands the link on by itself."""


@app.command()
def web(
    context: typer.Context,
    port: Annotated[
        int, typer.Option(min=0, max=65535, metavar="P", help="The port. Default: any free one.")
    ] = 0,
) -> None:
    """Serve your own page, on which you play by clicking, and print its link."""
    # Imported here, since every other command would pay for a web server.
    import uvicorn

    from indexer.serving import ClientLimits, http_protocol
    from wallet.web.app import HOST, create_app
    from wallet.web.site import Site

    it, given = setup(context), os.environ.pop(SECRET, None)
    if given and not re.fullmatch("[A-Za-z0-9_-]{22,200}", given):
        raise GameChainError(f"{SECRET} takes 22 or more letters, digits, dashes or _")
    site, secret = Site(it.wallet, it.confirmations), given or secrets.token_urlsafe(24)
    try:
        listener = socket.create_server((HOST, port))
    except OSError as fault:
        raise GameChainError(
            f"can't listen on port {port} ({fault.strerror}): leave out --port"
        ) from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    port = listener.getsockname()[1]
    link = f"http://{HOST}:{port}/{'...' if given else secret}/"
    it.say({"url": link}, [link])
    it.note("Whoever has that link can spend this key's coins on games. Ctrl-C stops the page.")
    site.start()
    config = uvicorn.Config(
        create_app(site, port, secret),
        http=http_protocol(ClientLimits()),
        ws="none",
        lifespan="off",
        log_config=None,
        log_level="error",
        proxy_headers=False,
        timeout_graceful_shutdown=1,
    )
    server = uvicorn.Server(config)
    site.changes.closing = lambda: server.should_exit
    try:
        server.run([listener])
    finally:
        console.exit_within(1, 130)
