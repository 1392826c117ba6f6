"""Routes that spare a well-formed request FastAPI's walk through every parameter that it lacks."""

from collections.abc import Callable, Coroutine
from typing import Any, get_args, get_type_hints
from urllib.parse import parse_qsl

from fastapi import Request
from fastapi.routing import APIRoute
from pydantic import TypeAdapter, ValidationError
from starlette.responses import Response


class LeanRoute(APIRoute):
    """For an async function of `request`, its path's parameters and a model called `query`, which
    returns a Response. Any unusual request, such as one with a mistake, is left to FastAPI."""

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        usual, hints = (
            super().get_route_handler(),
            get_type_hints(self.endpoint, include_extras=True),
        )
        model = get_args(hints["query"])[0]
        known = frozenset(model.model_fields)
        readers = {name: TypeAdapter(hints[name]).validate_python for name in self.param_convertors}

        async def handle(request: Request) -> Response:
            pairs = parse_qsl(
                request.scope["query_string"].decode("latin-1"), keep_blank_values=True
            )
            given = dict(pairs)
            if len(given) < len(pairs) or not known.issuperset(given):
                return await usual(request)
            try:
                query = model.model_validate(given)
                path = {name: read(request.path_params[name]) for name, read in readers.items()}
            except ValidationError:
                return await usual(request)
            response: Response = await self.endpoint(request, query=query, **path)
            return response

        return handle
