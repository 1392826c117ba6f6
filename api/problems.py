"""Errors as RFC 9457 problems."""

from collections.abc import Callable, Iterable, Mapping
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel, Field
from starlette.exceptions import HTTPException
from starlette.responses import Response

MEDIA_TYPE = "application/problem+json"


class Problem(BaseModel):
    type: str = "about:blank"
    title: str = Field(examples=["Not Found"])
    status: int = Field(examples=[404])
    detail: str = Field(examples=["no game has that id"])


def problem(status: int, detail: str, headers: Mapping[str, str] | None = None) -> Response:
    body = Problem(title=HTTPStatus(status).phrase, status=status, detail=detail)
    retry = {"Retry-After": "1"} if status == 503 else {}
    return Response(body.model_dump_json(), status, retry | dict(headers or {}), MEDIA_TYPE)


def documented(*statuses: int) -> dict[int | str, dict[str, Any]]:
    content = {MEDIA_TYPE: {"schema": Problem.model_json_schema()}}
    return {s: {"description": HTTPStatus(s).phrase, "content": content} for s in statuses}


def returns(*media_types: str) -> dict[int | str, dict[str, Any]]:
    return {200: {"content": {name: {} for name in media_types}}}


def not_found(what: str) -> HTTPException:
    return HTTPException(404, f"no {what} in the index")


def describe(errors: Iterable[Mapping[str, Any]]) -> str:
    """Pydantic's errors, each with its parameter's name."""
    return "; ".join(f"{e['loc'][0]}: {e['msg'].removeprefix('Value error, ')}" for e in errors)


def install(app: FastAPI, error_page: Callable[[Request, int, str], Response]) -> None:
    """A browser outside /v1 gets a page, and everyone else a problem."""

    def answer(
        request: Request, status: int, detail: str, headers: Mapping[str, str] | None = None
    ) -> Response:
        browsing = "text/html" in request.headers.get("accept", "")
        if browsing and not request.scope["path"].startswith(f"{request.scope['root_path']}/v1/"):
            return error_page(request, status, detail)
        return problem(status, detail, headers)

    @app.exception_handler(HTTPException)
    async def refused(request: Request, fault: HTTPException) -> Response:
        return answer(request, fault.status_code, fault.detail, fault.headers)

    @app.exception_handler(RequestValidationError)
    async def invalid(request: Request, fault: RequestValidationError) -> Response:
        errors = [{**error, "loc": error["loc"][1:]} for error in fault.errors()]
        return answer(request, 422, describe(errors))

    @app.exception_handler(Exception)
    async def failed(request: Request, fault: Exception) -> Response:
        return answer(request, 500, "the server has failed: its log has the cause")
