"""Templates to responses."""

from functools import partial

from fastapi import Request
from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup
from starlette.responses import HTMLResponse

from api.explorer import chart, forms, words
from indexer.text import printable

_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; "
    "img-src 'self'; connect-src 'self'; form-action 'self'; base-uri 'none'; "
    "frame-ancestors 'none'",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-cache",
}


def _finalize(value: object) -> object:
    """Escaping stops markup. This also stops text that hides or reverses its neighbours."""
    return printable(value) if isinstance(value, str) and not isinstance(value, Markup) else value


_templates = Environment(
    loader=PackageLoader("api.explorer"),
    autoescape=True,
    finalize=_finalize,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_templates.globals.update(words=words, charts=chart, query=forms.query)


def render(
    request: Request, template: str, status_code: int = 200, /, **values: object
) -> HTMLResponse:
    values |= {"root": request.scope["root_path"], "link": partial(forms.link, request)}
    return HTMLResponse(_templates.get_template(template).render(values), status_code, _HEADERS)
