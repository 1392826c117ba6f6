"""The page's application: its routes, and who may reach them.

The secret is the first part of every path. A cookie would go to every other port of the host too.
"""

import hmac
from collections.abc import Callable

from pydantic import TypeAdapter
from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.datastructures import Headers
from starlette.requests import ClientDisconnect, Request
from starlette.responses import HTMLResponse, JSONResponse, PlainTextResponse, Response
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from indexer.errors import GameChainError
from indexer.templating import templates_of
from indexer.text import printable
from wallet.web.actions import ACTIONS
from wallet.web.pages import PAGES, Values
from wallet.web.site import Site

HOST = "127.0.0.1"

_HEADERS = {
    "content-security-policy": "default-src 'none'; script-src 'self'; style-src 'self'; "
    "img-src 'self'; connect-src 'self'; form-action 'none'; base-uri 'none'; "
    "frame-ancestors 'none'",
    "x-frame-options": "DENY",
    "x-content-type-options": "nosniff",
    "cross-origin-opener-policy": "same-origin",
    "cross-origin-resource-policy": "same-origin",
    "referrer-policy": "same-origin",
    "cache-control": "no-store",
}

_FORM = TypeAdapter(dict[str, str])
_EXPECTED = (GameChainError, OSError)
_templates = templates_of("wallet.web")


class AccessCheck:
    def __init__(self, app: ASGIApp, port: int, secret: str) -> None:
        self._app = app
        self._hosts = f"{HOST}:{port}", f"localhost:{port}"
        self._secret = secret.encode()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_guarded(message: Message) -> None:
            if message["type"] == "http.response.start":
                added = [(name.encode(), value.encode()) for name, value in _HEADERS.items()]
                message["headers"] = [*message["headers"], *added]
            await send(message)

        refusal = self._refusal(scope)
        await (PlainTextResponse(refusal, 403) if refusal else self._app)(
            scope, receive, send_guarded
        )

    def _refusal(self, scope: Scope) -> str | None:
        headers = Headers(scope=scope)
        host, origin = headers.get("host"), headers.get("origin")
        # Another name for this address is a site that has pointed its own DNS here.
        if host not in self._hosts:
            return "This page answers only to its own address."
        if origin != f"http://{host}" and (origin or scope["method"] not in ("GET", "HEAD")):
            return "This page takes no request from another site."
        given = scope["path"].removeprefix("/").partition("/")[0].encode(errors="replace")
        if not hmac.compare_digest(given, self._secret):
            return "Open the whole link that gamechain-wallet printed."
        return None


def create_app(site: Site, port: int, secret: str) -> ASGIApp:
    root = f"/{secret}"

    def page(values: Callable[..., Values]) -> Callable[[Request], Response]:
        def show(request: Request) -> Response:
            # Read first, so that a change during the drawing is not missed.
            common = {"root": root, "me": site.wallet.key, "changes": site.changes.count}
            try:
                template = _templates.get_template(f"{values.__name__}.html")
                return HTMLResponse(template.render(common | values(site, **request.path_params)))
            except _EXPECTED as fault:
                text = _templates.get_template("error.html").render(common | {"detail": str(fault)})
                return HTMLResponse(text, 503)

        return show

    async def act(request: Request) -> Response:
        try:
            action, form = (
                ACTIONS[request.path_params["name"]],
                _FORM.validate_json(await request.body()),
            )
        except (KeyError, ValueError, ClientDisconnect):
            return JSONResponse({"error": "that is no form of this page"}, 400)
        try:
            path = await run_in_threadpool(action, site, form)
        except _EXPECTED as fault:
            return JSONResponse({"error": printable(str(fault))}, 409)
        finally:
            site.changes.notify()
        return JSONResponse({"go": path and root + path})

    async def next_change(request: Request) -> Response:
        return JSONResponse(await site.changes.after(request.path_params["count"]))

    routes = [
        *(Route(path, page(values)) for path, values in PAGES.items()),
        Route("/do/{name}", act, methods=["POST"]),
        Route("/pulse/{count:int}", next_change),
        Mount("/static", StaticFiles(packages=[("wallet.web", "static"), ("indexer", "static")])),
    ]
    return AccessCheck(Starlette(routes=[Mount(root, routes=routes)]), port, secret)
