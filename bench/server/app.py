"""The routes, and what happens around each request."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from inspect import getdoc
from typing import Any

from fastapi import FastAPI
from fastapi_offline import FastAPIOffline
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from pydantic import BaseModel
from starlette.datastructures import Headers
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from bench.core.errors import AttemptError, BenchError
from bench.core.records import Json
from bench.core.sandbox import Probe
from bench.core.version import __version__
from bench.sandbox.servers.service import NAME
from bench.server import grade, jobs, run_code
from bench.server.access import STATIC_FILES, Access
from bench.server.bodies import answer
from bench.server.state import State

Handler = Callable[[State, Request], Awaitable[Response]]

_HUNG_UP = 499  # As nginx logs it.
_REFUSALS: dict[int | str, Json] = {
    400: {"description": "The body is not JSON, is too deep, or asks for too much time."},
    401: {"description": "The token is missing or wrong."},
    403: {"description": "The Host or the Origin is foreign."},
    413: {"description": "The body or the batch is too large."},
    422: {"description": "The body has another shape."},
    429: {"description": "The queue is full. `Retry-After` says how long to wait."},
    503: {"description": "The sandboxes cannot be started."},
}


def make_app(state: State, access: Access) -> ASGIApp:
    app = FastAPIOffline(
        title="bench",
        summary="The verdicts of `bench run`, as a reward for training.",
        version=__version__,
        redoc_url=None,
        static_url=STATIC_FILES,
        swagger_ui_parameters={"validatorUrl": None},
        redirect_slashes=False,
    )

    def add(method: str, path: str, handler: Handler, **documentation: Any) -> None:
        async def endpoint(request: Request) -> Response:
            return await _answer(handler, state, request)

        # The first serves, and spares FastAPI's work on arguments. The second is for the schema.
        app.router.add_route(path, endpoint, [method], include_in_schema=False)
        documentation.setdefault("description", getdoc(handler))
        app.add_api_route(path, endpoint, methods=[method], name=handler.__name__, **documentation)

    add("POST", "/v1/grade", grade.grade, **_posted(grade.GradeRequest, grade.Verdicts))
    shapes = run_code.RunCodeRequest, run_code.RunCodeResponse
    add("POST", "/run_code", run_code.run_code, **_posted(*shapes))
    add("GET", "/health", health, responses={503: _REFUSALS[503]})
    add("GET", "/metrics", metrics, response_class=Response)
    add("GET", "/v1/ping", ping, include_in_schema=False)
    add("POST", "/internal/sandbox", jobs.describe, include_in_schema=False)
    add("POST", "/internal/job", jobs.run_job, include_in_schema=False)
    if state.settings.token:
        _document_token(app)
    return _Guarded(app, state, access)


def _posted(request: type[BaseModel], response: type[BaseModel]) -> Json:
    """The routes read their own bodies, so that the limits hold while they do."""
    content = {"application/json": {"schema": request.model_json_schema()}}
    return {
        "openapi_extra": {"requestBody": {"required": True, "content": content}},
        "response_model": response,
        "responses": _REFUSALS,
    }


def _document_token(app: FastAPI) -> None:
    schema = app.openapi()
    schema["components"]["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
    for path in schema["paths"].keys() - {"/health"}:
        for operation in schema["paths"][path].values():
            operation["security"] = [{"token": []}]


async def _answer(handler: Handler, state: State, request: Request) -> Response:
    try:
        return await handler(state, request)
    except HTTPException as refusal:
        return _refused(refusal)
    except ClientDisconnect:
        return Response(status_code=_HUNG_UP)
    except BenchError as error:
        state.note_failure(error)
        return answer({"detail": str(error)}, 503, {"Retry-After": "5"})


def _refused(refusal: HTTPException) -> Response:
    return answer({"detail": refusal.detail}, refusal.status_code, refusal.headers)


async def health(state: State, request: Request) -> Response:
    """Whether the service can grade, and its limits."""
    if state.has_failed:
        try:
            await asyncio.to_thread(state.grading.pool().run, Probe())
            state.has_failed = False
        except (AttemptError, BenchError) as error:
            state.note_failure(error)
    settings, sandbox = state.settings, state.grading.sandbox_config
    limits = {
        **settings.model_dump(include={"timeout", "max_timeout", "max_item_time", "max_body"}),
        "max_batch": settings.largest_batch,
        "max_queue": settings.max_queue,
        **sandbox.model_dump(include={"memory", "processes"}),
    }
    found = {
        "status": "no sandbox" if state.has_failed else "ok",
        "service": NAME,
        "version": __version__,
        "concurrency": state.concurrency,
        "queued": state.queue.size,
        "limits": limits,
    }
    return answer(found, 503 if state.has_failed else 200)


async def metrics(state: State, request: Request) -> Response:
    """Figures for Prometheus."""
    return Response(generate_latest(state.metrics.registry), media_type=CONTENT_TYPE_LATEST)


async def ping(state: State, request: Request) -> Response:
    """SandboxFusion's own check."""
    return answer("pong")


class _Guarded:
    """Outside the framework, so that it also covers the pages that the framework adds."""

    def __init__(self, app: FastAPI, state: State, access: Access) -> None:
        self._app = app
        self._metrics = state.metrics
        self._access = access
        self._routes = {getattr(route, "path", "") for route in app.routes}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        began, path, status = time.monotonic(), scope["path"], 500

        async def send_and_note(message: Message) -> None:
            nonlocal status
            status = message.get("status", status)
            await send(message)

        app: ASGIApp = self._app
        try:
            self._access.check(path, Headers(scope=scope))
        except HTTPException as refusal:
            app = _refused(refusal)
        try:
            await app(scope, receive, send_and_note)
        finally:
            route = path if path in self._routes else "other"
            self._metrics.count_request(route, status, time.monotonic() - began)
