"""A model behind the Chat Completions or Completions API."""

import re
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Annotated, Literal
from urllib.parse import parse_qsl, urlsplit

from pydantic import Field

from bench.core.config import GenerationConfig, Settings
from bench.core.errors import InputError
from bench.core.model import Capabilities, Likelihood, Model, Request, cut_at_stop
from bench.core.records import Json, ModelOutput
from bench.core.secrets import bare_url
from bench.core.specs import ModelSpec
from bench.models._choose import OPENAI_URL
from bench.models._remote.failures import CallFailed
from bench.models._remote.retries import RequestAdjusted, Retrier
from bench.models._remote.settings import (
    DEFAULT_CONCURRENCY,
    allow_connections,
    checked_key,
    checked_url,
)
from bench.models.openai_api import echo
from bench.models.openai_api.field_fixes import FieldFixes
from bench.models.openai_api.payloads import request_body

if TYPE_CHECKING:
    from bench.models.openai_api.transport import Transport

_KEY_VARIABLE = "OPENAI_API_KEY"
_MOST_STOP_STRINGS = 4  # OpenAI's limit. The others are applied to the reply.
_ROUTE = re.compile(r"(/chat)?/completions$")
_PROMPT_FIELDS = ("model", "messages", "prompt", "tools", "stream")


class _Args(Settings):
    route: Literal["chat", "completions"] | None = None
    max_length: Annotated[int, Field(ge=32)] | None = None
    """The server's context, in tokens. A longer text is scored in windows."""


class Endpoint(Model):
    capabilities = Capabilities(is_endpoint=True, takes_chat_template=False)

    def __init__(self, spec: ModelSpec) -> None:
        url = checked_url(spec.api_url or OPENAI_URL)
        self._base_url = _ROUTE.sub("", url.partition("?")[0].rstrip("/"))
        self._query = dict(parse_qsl(urlsplit(url).query))
        named_route = _ROUTE.search(urlsplit(url).path.rstrip("/"))
        args = _Args.parse(spec.model_args, "model_args")
        route, self._max_length = args.route, args.max_length
        self.chat = route == "chat" if route else not named_route or bool(named_route[1])
        self.concurrency = spec.eval_batch_size or DEFAULT_CONCURRENCY
        self._name = spec.model
        self._key = checked_key(spec, _KEY_VARIABLE)
        self._retrier = Retrier(
            url=bare_url(self._base_url), concurrency=self.concurrency, key_variable=_KEY_VARIABLE
        )
        self._field_fixes = FieldFixes()
        self._transport: Transport | None = None

    def identity(self) -> Json:
        return {"the endpoint's route": "chat" if self.chat else "completions"}

    def start(self) -> None:
        # This takes half a second, so it waits until the sandboxes are starting.
        import openai

        from bench.models.openai_api.transport import Transport

        allow_connections(self.concurrency)
        self.versions = {"openai": openai.__version__}
        self._transport = Transport(self._base_url, self._key, self._query)

    def close(self) -> None:
        self._retrier.close()
        if self._transport:
            self._transport.close()

    def generate(self, request: Request) -> ModelOutput:
        body = request_body(self._name, request, chat=self.chat)
        if self.chat:
            return self.call(body, request)
        _refuse_images(request)
        if isinstance(body.get("stop"), list):
            body["stop"] = body["stop"][:_MOST_STOP_STRINGS]
        return cut_at_stop(self.call(body, request), request.base_model_stops)

    def check_likelihoods(self, config: GenerationConfig) -> None:
        echo.check(self.call, self._name, config)

    def likelihoods(self, request: Request, continuations: Sequence[str]) -> list[Likelihood]:
        _refuse_images(request)
        if not request.messages:
            whole = partial(echo.whole_text, self.call, self._name, request, self._max_length)
            return list(map(whole, continuations))
        return echo.likelihoods(self.call, self._name, request, continuations)

    def call(self, body: Json, request: Request) -> ModelOutput:
        settings = [field for field in body if field not in _PROMPT_FIELDS]
        return self._retrier.call(partial(self._send, body, request.config), request, settings)

    def _send(self, body: Json, config: GenerationConfig) -> ModelOutput:
        assert self._transport, "start() comes first"
        route = "/chat/completions" if "messages" in body else "/completions"
        sent = self._field_fixes.apply(body)
        try:
            return self._transport.post(route, sent, config)
        except CallFailed as failure:
            if self._field_fixes.add_fix_for(failure, sent, config):
                raise RequestAdjusted from None
            raise


def _refuse_images(request: Request) -> None:
    if any(message.has_images for message in request.messages):
        raise InputError(
            f"Problem {request.key.problem_id} of {request.key.benchmark} has images, and "
            "/completions takes only text. Use the chat route with sampling_method=generative, "
            "or a local vision model."
        )
