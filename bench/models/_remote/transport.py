"""One HTTP call through a provider's official SDK, with no retry of its own."""

import inspect
import json
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from functools import partial
from types import ModuleType
from typing import Any

from bench.core.config import GenerationConfig
from bench.core.records import Json
from bench.models._remote import network
from bench.models._remote.deadlines import Deadlines, Sockets
from bench.models._remote.events import Stream, read_stream
from bench.models._remote.failures import from_status

_CONNECT_SECONDS = 15
# uvicorn, which serves vLLM and SGLang, hangs up after five, and a call must not cross that.
_IDLE_SECONDS = 4


class Transport:
    def __init__(self, sdk: ModuleType, base_url: str, api_key: str, query: Json) -> None:
        """`sdk` is `openai` or `anthropic`, whose clients have the same interface."""
        self._sdk = sdk
        self._base_url = base_url
        self._api_key = api_key
        self._query = query
        self._http = network.http_library(sdk)
        self._tls = network.tls_context(self._http, base_url)
        self._server = self._http.URL(base_url).netloc
        takes_content = "content" in inspect.signature(sdk.Client.post).parameters
        self._bytes_argument = "content" if takes_content else "body"
        self._deadlines = Deadlines()
        self._clients: list[Any] = []
        self._idle: list[tuple[Any, Sockets]] = []

    def post(
        self,
        route: str,
        body: Json,
        config: GenerationConfig,
        watch: Callable[[Iterator[bytes]], Iterator[bytes]] = iter,
    ) -> Json | Stream:
        """Raise CallFailed if the call fails, and ValueError if the reply is not JSON.

        A stream goes through `watch` as it comes.
        """
        try:
            with (
                self._client() as (client, sockets),
                self._deadlines.within(config.timeout, sockets.cut),
                closing(self._send(client, route, body, config)) as response,
            ):
                if "event-stream" in response.headers.get("content-type", ""):
                    return read_stream(watch(response.iter_bytes()))
                content = response.read()
        except self._sdk.APIStatusError as error:
            failure = from_status(error.status_code, error.body, error.response.headers)
            failure.response = error.status_code, error.response.content
            raise failure from None
        except self._sdk.APIConnectionError as error:
            raise network.from_network_error(error.__cause__ or error, config.timeout) from None
        except (self._http.HTTPError, TimeoutError) as error:
            raise network.from_network_error(error, config.timeout) from None
        reply: Json = json.loads(content)
        return reply

    def close(self) -> None:
        for client in self._clients:
            client.close()

    def _send(self, client: Any, route: str, body: Json, config: GenerationConfig) -> Any:
        connect = min(config.timeout, _CONNECT_SECONDS)
        options = {
            "headers": config.extra_headers,
            "params": {**self._query, **config.extra_query},
            "timeout": self._http.Timeout(None, connect=connect),
        }
        # The typed methods would check each field against the vendor's own schema, which costs more
        # than the call and fits other servers badly. ASCII JSON can carry a lone surrogate.
        return client.post(
            self._base_url + route,
            **{self._bytes_argument: json.dumps(body).encode()},
            cast_to=self._http.Response,
            options=options,
            stream=True,
            stream_cls=self._sdk.Stream[Any],
        )

    @contextmanager
    def _client(self) -> Iterator[tuple[Any, Sockets]]:
        """One for each call in flight: a shared one looks over all its connections every time."""
        try:
            taken = self._idle.pop()
        except IndexError:
            taken = self._new_client()
        try:
            yield taken
        finally:
            self._idle.append(taken)

    def _new_client(self) -> tuple[Any, Sockets]:
        sockets = Sockets()
        http_client = self._sdk.DefaultHttpxClient(
            verify=self._tls,
            limits=self._http.Limits(keepalive_expiry=_IDLE_SECONDS),
            event_hooks={"request": [partial(self._before_sending, sockets)]},
        )
        client = self._sdk.Client(
            base_url=self._base_url, api_key=self._api_key, max_retries=0, http_client=http_client
        )
        # Older SDKs take this from the environment, whatever the server.
        if getattr(client, "auth_token", None):
            client.auth_token = None
        self._clients.append(client)
        return client, sockets

    def _before_sending(self, sockets: Sockets, request: Any) -> None:
        request.extensions["trace"] = sockets.trace
        # These describe the user's machine, and the SDK's own retries, which are off.
        for name in [name for name in request.headers if name.startswith("x-stainless-")]:
            del request.headers[name]
        if request.url.netloc != self._server:  # A redirect drops only `Authorization` by itself.
            request.headers.pop("x-api-key", None)
