"""One HTTP call through the `openai` client, with no retry of its own."""

import json
import ssl
import threading
import time
from collections.abc import Iterator
from typing import Any

import httpx2
import openai

from bench.core.config import GenerationConfig
from bench.core.errors import InputError
from bench.core.records import Json, ModelOutput
from bench.models.openai_api import plain_http
from bench.models.openai_api.failures import CallFailed, Kind, from_status
from bench.models.openai_api.payloads import BadReply, ReplyBuilder, server_events

_CONNECT_SECONDS = 15
# They describe the client's own retries, which are off.
_UNSENT = dict.fromkeys(("x-stainless-retry-count", "x-stainless-read-timeout"), openai.Omit())


class _Client(openai.OpenAI):
    _latest: tuple[object, httpx2.Request] | None = None

    def _build_request(self, options: Any, **more: Any) -> httpx2.Request:
        """Calls differ in the body alone, and building the rest is a quarter of their cost."""
        if self._client.cookies:  # A load balancer may change them with any reply.
            return super()._build_request(options, **more)
        query = repr(options.params)  # 1 and True are equal, and are sent differently.
        shared = options.url, options.headers, query, options.timeout
        if not self._latest or self._latest[0] != shared:
            self._latest = shared, super()._build_request(options, **more)
        like = self._latest[1]
        request = httpx2.Request(
            like.method,
            like.url,
            headers=like.headers,
            stream=httpx2.ByteStream(options.content),
            extensions=like.extensions,
        )
        request.headers["Content-Length"] = str(len(options.content))
        return request

    def platform_headers(self) -> dict[str, str]:
        """None: they describe the user's machine, and each adds to the cost of every call."""
        return {}


class Transport:
    def __init__(self, base_url: str, api_key: str, query: Json) -> None:
        self._base_url = base_url
        self._api_key = api_key
        self._query = query
        # Reading the certificates takes longer than many calls, so it is done once or not at all.
        self._tls = None if plain_http.suits(base_url) else _trusted_certificates()
        self._local = threading.local()
        self._clients: list[openai.OpenAI] = []

    def post(self, route: str, body: Json, config: GenerationConfig) -> ModelOutput:
        """Raise CallFailed for anything but a whole reply."""
        deadline = time.monotonic() + config.timeout
        options: openai.RequestOptions = {
            "headers": {**_UNSENT, **config.extra_headers},
            "params": {**self._query, **config.extra_query},
            "timeout": httpx2.Timeout(
                config.timeout, connect=min(config.timeout, _CONNECT_SECONDS)
            ),
            # Left out, each of these would be drawn or deeply copied for every call.
            "idempotency_key": "",
            "max_retries": 0,
            "security": {"bearer_auth": True},
        }
        try:
            # The typed methods would check each field against OpenAI's own schema, which costs more
            # than the call and fits other servers badly. ASCII JSON can carry a lone surrogate.
            response = self._client().post(
                self._base_url + route,
                content=json.dumps(body).encode(),
                cast_to=httpx2.Response,
                options=options,
                stream=True,
                stream_cls=openai.Stream[Any],
            )
            assert isinstance(response, httpx2.Response)
            try:
                return _read(response, deadline)
            finally:
                response.close()
        except openai.APIStatusError as error:
            raise from_status(error.status_code, error.body, error.response.headers) from None
        except (openai.APIConnectionError, httpx2.HTTPError, TimeoutError) as error:
            raise _from_network(error, config.timeout) from None
        except BadReply as error:
            raise CallFailed(Kind.PASSING, f"the reply is unusable: {error}") from None

    def _client(self) -> openai.OpenAI:
        """This thread's own: a shared pool looks over all its connections on every call."""
        if not hasattr(self._local, "client"):
            self._local.client = _Client(
                base_url=self._base_url,
                api_key=self._api_key,
                max_retries=0,
                http_client=self._http_client(),
            )
            self._clients.append(self._local.client)
        client: openai.OpenAI = self._local.client
        return client

    def _http_client(self) -> httpx2.Client:
        if self._tls:
            return openai.DefaultHttpxClient(verify=self._tls)
        client = openai.DefaultHttpxClient(transport=plain_http.PlainHttp(self._base_url))
        client.headers.clear()  # The openai client sets all that are needed, and merging is slow.
        return client

    def close(self) -> None:
        for client in self._clients:
            client.close()


def _trusted_certificates() -> ssl.SSLContext:
    try:
        return httpx2.create_ssl_context()
    except OSError as error:
        raise InputError(
            f"The trusted certificates cannot be read: {error}. Correct or unset SSL_CERT_FILE."
        ) from None


def _read(response: httpx2.Response, deadline: float) -> ModelOutput:
    def chunks() -> Iterator[bytes]:
        # The client's timeout is for each read, so a server that trickles would never meet it.
        for chunk in response.iter_bytes():
            if time.monotonic() > deadline:
                raise TimeoutError
            yield chunk

    reply = ReplyBuilder()
    try:
        if "event-stream" not in response.headers.get("content-type", ""):
            reply.add(json.loads(b"".join(chunks())))
            return reply.build()
        events = list(server_events(_lines(chunks())))
        for event in filter(None, events):
            reply.add(event)
        if None not in events and not reply.finish_reason:
            raise BadReply("the stream was cut off")
        return reply.build()
    except (ValueError, TypeError, AttributeError, KeyError, RecursionError):
        raise BadReply("it is not in the OpenAI format") from None


def _lines(chunks: Iterator[bytes]) -> Iterator[bytes]:
    """Split bytes, not text: text would also split at U+2028 within a reply."""
    unfinished = b""
    for chunk in chunks:
        *lines, unfinished = (unfinished + chunk).split(b"\n")
        yield from lines
    yield from (unfinished, b"")


def _from_network(error: Exception, timeout: float) -> CallFailed:
    cause = error.__cause__ if isinstance(error, openai.APIConnectionError) else error
    if isinstance(cause, httpx2.ConnectError | httpx2.ConnectTimeout | httpx2.ProxyError):
        return CallFailed(Kind.UNREACHABLE, str(cause) or "the connection timed out")
    if isinstance(cause, httpx2.TimeoutException | TimeoutError):
        return CallFailed(Kind.PASSING, f"no whole reply within the timeout of {timeout:g} s")
    return CallFailed(Kind.PASSING, f"the connection broke ({cause or error})")
