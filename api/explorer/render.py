"""Templates to responses."""

from functools import partial

from fastapi import Request
from starlette.responses import HTMLResponse

from api.explorer import chart, forms, words
from indexer.templating import templates_of

_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; "
    "img-src 'self'; connect-src 'self'; form-action 'self'; base-uri 'none'; "
    "frame-ancestors 'none'",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-cache",
}

_templates = templates_of("api.explorer")
_templates.globals.update(words=words, charts=chart, query=forms.query)


def render(
    request: Request, template: str, status_code: int = 200, /, **values: object
) -> HTMLResponse:
    values |= {"root": request.scope["root_path"], "link": partial(forms.link, request)}
    return HTMLResponse(_templates.get_template(template).render(values), status_code, _HEADERS)
