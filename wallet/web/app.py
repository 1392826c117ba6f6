"""The page's application, put together."""

from collections.abc import Callable

from pydantic import TypeAdapter
from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.requests import ClientDisconnect, Request
from starlette.responses import HTMLResponse, JSONResponse, Response
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles
from starlette.types import ASGIApp

from indexer.errors import GameChainError
from indexer.templating import templates_of
from indexer.text import printable
from wallet.web.actions import ACTIONS
from wallet.web.gate import Gate
from wallet.web.pages import PAGES, Values
from wallet.web.room import Room

_FORM = TypeAdapter(dict[str, str])
_MISHAPS = (GameChainError, OSError)
_templates = templates_of("wallet.web")


def create_app(room: Room, port: int, secret: str) -> ASGIApp:
    root = f"/{secret}"

    def page(values: Callable[..., Values]) -> Callable[[Request], Response]:
        def show(request: Request) -> Response:
            # Read first, so that a change during the drawing is not missed.
            common = {"root": root, "me": room.wallet.key, "pulse": room.pulse.count}
            try:
                template = _templates.get_template(f"{values.__name__}.html")
                return HTMLResponse(template.render(common | values(room, **request.path_params)))
            except _MISHAPS as fault:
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
            path = await run_in_threadpool(action, room, form)
        except _MISHAPS as fault:
            return JSONResponse({"error": printable(str(fault))}, 409)
        finally:
            room.pulse.beat()
        return JSONResponse({"go": path and root + path})

    async def pulse(request: Request) -> Response:
        return JSONResponse(await room.pulse.after(request.path_params["count"]))

    routes = [
        *(Route(path, page(values)) for path, values in PAGES.items()),
        Route("/do/{name}", act, methods=["POST"]),
        Route("/pulse/{count:int}", pulse),
        Mount("/static", StaticFiles(packages=[("wallet.web", "static"), ("indexer", "static")])),
    ]
    return Gate(Starlette(routes=[Mount(root, routes=routes)]), port, secret)
