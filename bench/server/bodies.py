"""Reads a request's JSON within the limits, and writes an answer's."""

import asyncio
import json
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager
from itertools import chain
from typing import Any, TypeVar

from fastapi import HTTPException
from pydantic import BaseModel, ValidationError
from starlette.requests import Request
from starlette.responses import Response

from bench.server.settings import ServiceSettings

M = TypeVar("M", bound=BaseModel)

DEEPEST = 100
_MOST_VALUES = 1_000_000
_PAUSE_SECONDS = 20
_WHOLE_SECONDS = 300
_FAULTS_NAMED = 10
_TOO_DEEP = f"The body is nested more than {DEEPEST} deep. Give such data as text."


def busy(what: str) -> HTTPException:
    return HTTPException(429, f"{what} Try again in 1 s.", {"Retry-After": "1"})


class Bodies:
    """Bounds each body, and all that are held at once. Only the event loop uses it."""

    def __init__(self, settings: ServiceSettings) -> None:
        self._largest = settings.max_body
        self._room = settings.most_bytes_held

    @asynccontextmanager
    async def read(self, request: Request, shape: type[M]) -> AsyncIterator[M]:
        """Its bytes count as held until the block ends."""
        if request.headers.get("content-encoding", "identity").lower() != "identity":
            raise HTTPException(415, "The body must be plain JSON. Send it uncompressed.")
        self._check_size(int(request.headers.get("content-length", 0)))
        body, held = bytearray(), 0
        try:
            loop = asyncio.get_running_loop()
            deadline = loop.time() + _WHOLE_SECONDS
            try:
                async with asyncio.timeout(_PAUSE_SECONDS) as pause:
                    async for chunk in request.stream():
                        self._check_size(held + len(chunk))
                        if len(chunk) > self._room:
                            raise busy("The service holds as many bytes of requests as it may.")
                        self._room -= len(chunk)
                        held += len(chunk)
                        body += chunk
                        if len(chunk) > 1024:
                            pause.reschedule(min(loop.time() + _PAUSE_SECONDS, deadline))
            except TimeoutError:
                closing = {"Connection": "close"}
                raise HTTPException(408, "The body came too slowly.", closing) from None
            data = _validated(shape, _parse(body))
            body.clear()
            yield data
        finally:
            self._room += held

    def _check_size(self, size: int) -> None:
        if size > self._largest:
            raise HTTPException(
                413,
                f"The body is larger than {self._largest:,} bytes. Send fewer items at once, or "
                "raise the service's --max-body.",
            )


def _parse(body: bytearray) -> Any:
    if len(body) > _MOST_VALUES and _count_values(body) > _MOST_VALUES:
        raise HTTPException(
            413,
            f"The body holds more than {_MOST_VALUES:,} values. Send fewer items at once, or give "
            "large cases as text.",
        )
    try:
        data = json.loads(body)
    except RecursionError:
        raise HTTPException(400, _TOO_DEEP) from None
    except ValueError as error:
        raise HTTPException(400, f"The body is not JSON: {error!s:.200}.") from None
    level = [data]
    for _ in range(DEEPEST):
        inside = (one.values() if type(one) is dict else one for one in level if _nests(one))
        if not (level := list(filter(_nests, chain.from_iterable(inside)))):
            return data
    raise HTTPException(400, _TOO_DEEP)


def _count_values(body: bytearray) -> int:
    """Roughly, and unparsed: tiny values take thirty times their bytes, and seconds to make."""
    unescaped = body.replace(b"\\\\", b"").replace(b'\\"', b"")
    if (texts := unescaped.count(b'"') // 2) > _MOST_VALUES:
        return texts
    between_texts = b"".join(unescaped.split(b'"')[::2])
    return sum(map(between_texts.count, (b",", b"[", b"{")))


def _nests(value: object) -> bool:
    return type(value) is list or type(value) is dict


def _validated(shape: type[M], data: object) -> M:
    try:
        return shape.model_validate(data)
    except ValidationError as error:
        faults = error.errors(include_url=False, include_context=False, include_input=False)
        listed = [{**one, "loc": ["body", *one["loc"]]} for one in faults[:_FAULTS_NAMED]]
        raise HTTPException(422, listed) from None


def encode(data: object) -> bytes:
    """As ASCII, since a model's text may hold what UTF-8 cannot."""
    return json.dumps(data, separators=(",", ":"), default=str).encode()


def answer(data: object, status: int = 200, headers: Mapping[str, str] | None = None) -> Response:
    body = data if isinstance(data, bytes) else encode(data)
    return Response(body, status, headers, "application/json")
