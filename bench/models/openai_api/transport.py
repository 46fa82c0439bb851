"""One HTTP call through the `openai` client, with no retry of its own."""

import json
import threading
import time
from collections.abc import Iterator
from typing import Any

import httpx2
import openai

from bench.core.config import GenerationConfig
from bench.core.records import Json, ModelOutput
from bench.models._remote import network
from bench.models._remote.failures import BadReply, from_status
from bench.models.openai_api.payloads import ReplyBuilder, server_events

# The client would describe the user's machine, and its own retries, which are off.
_OMITTED_HEADERS = {
    "X-Stainless-Arch": openai.omit,
    "X-Stainless-Lang": openai.omit,
    "X-Stainless-OS": openai.omit,
    "X-Stainless-Package-Version": openai.omit,
    "X-Stainless-Runtime": openai.omit,
    "X-Stainless-Runtime-Version": openai.omit,
    "X-Stainless-Async": openai.omit,
    "x-stainless-read-timeout": openai.omit,
    "x-stainless-retry-count": openai.omit,
}


class Transport:
    def __init__(self, base_url: str, api_key: str, query: Json) -> None:
        self._base_url = base_url
        self._api_key = api_key
        self._query = query
        self._tls = network.tls_context(base_url)
        self._local = threading.local()
        self._clients: list[openai.OpenAI] = []

    def post(self, route: str, body: Json, config: GenerationConfig) -> ModelOutput:
        """Raise CallFailed for anything but a whole reply."""
        deadline = time.monotonic() + config.timeout
        options: openai.RequestOptions = {
            "headers": {**_OMITTED_HEADERS, **config.extra_headers},
            "params": {**self._query, **config.extra_query},
            "timeout": network.timeouts(config.timeout),
        }
        try:
            # The typed methods would check each field against OpenAI's own schema, which costs more
            # than the call and fits other servers badly. ASCII JSON can carry a lone surrogate.
            response = self._thread_client().post(
                self._base_url + route,
                content=json.dumps(body).encode(),
                cast_to=httpx2.Response,
                options=options,
                stream=True,
                stream_cls=openai.Stream[Any],
            )
            assert isinstance(response, httpx2.Response)
            try:
                return _read_reply(response, deadline)
            finally:
                response.close()
        except openai.APIStatusError as error:
            raise from_status(error.status_code, error.body, error.response.headers) from None
        except openai.APIConnectionError as error:
            raise network.from_network_error(error.__cause__ or error, config.timeout) from None
        except (httpx2.HTTPError, TimeoutError) as error:
            raise network.from_network_error(error, config.timeout) from None

    def _thread_client(self) -> openai.OpenAI:
        """One for each thread: a shared pool looks over all its connections on every call."""
        if not hasattr(self._local, "client"):
            self._local.client = openai.OpenAI(
                base_url=self._base_url,
                api_key=self._api_key,
                max_retries=0,
                http_client=openai.DefaultHttpx2Client(verify=self._tls, limits=network.LIMITS),
            )
            self._clients.append(self._local.client)
        client: openai.OpenAI = self._local.client
        return client

    def close(self) -> None:
        for client in self._clients:
            client.close()


def _read_reply(response: httpx2.Response, deadline: float) -> ModelOutput:
    chunks = network.read_until(deadline, response)
    reply = ReplyBuilder()
    try:
        if "event-stream" not in response.headers.get("content-type", ""):
            reply.add(json.loads(b"".join(chunks)))
            return reply.build()
        events = list(server_events(_lines(chunks)))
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
