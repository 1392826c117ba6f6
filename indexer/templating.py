"""HTML templates, in which text from the chain stays text."""

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from indexer.text import printable


def templates_of(package: str) -> Environment:
    return Environment(
        loader=PackageLoader(package),
        autoescape=True,
        finalize=_as_text,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )


def _as_text(value: object) -> object:
    """Escaping stops markup. This also stops text that hides or reverses its neighbours."""
    return printable(value) if isinstance(value, str) and not isinstance(value, Markup) else value
