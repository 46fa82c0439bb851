"""A model behind the Chat Completions or Completions API."""

import re
from collections.abc import Sequence
from functools import partial
from typing import Annotated, Literal
from urllib.parse import urlsplit

from pydantic import Field

from bench.core.config import GenerationConfig, Settings
from bench.core.errors import BenchError, InputError
from bench.core.model import Likelihood, Request, cut_at_stop
from bench.core.records import Json, ModelOutput
from bench.core.secrets import bare_url
from bench.core.specs import ModelSpec
from bench.models._remote.events import Stream
from bench.models._remote.failures import CallFailed, FailureKind
from bench.models._remote.model import RemoteModel
from bench.models._stops import mark_stop_in_thinking
from bench.models.openai_api import echo
from bench.models.openai_api.replies import read_reply
from bench.models.openai_api.requests import MESSAGE_FIELDS, request_body

_UNKNOWN_FIELD = re.compile(
    r"unsupported|not (support|permitted|allowed)|unknown|unrecognized|extra", re.IGNORECASE
)


class _Args(Settings):
    route: Literal["chat", "completions"] | None = None
    max_length: Annotated[int, Field(ge=32)] | None = None
    """The server's context, in tokens. A longer text is scored in windows."""


class Endpoint(RemoteModel):
    api = "the OpenAI API"
    route_pattern = "(/chat)?/completions"
    lacks = ("reasoning_tokens",)
    conveniences = ("stream_options",)

    def __init__(self, spec: ModelSpec) -> None:
        super().__init__(spec)
        named_route = re.search(f"{self.route_pattern}$", urlsplit(self.url).path.rstrip("/"))
        args = _Args.parse(spec.model_args, "model_args")
        route, self._max_length = args.route, args.max_length
        self.chat = route == "chat" if route else not named_route or bool(named_route[1])
        self._not_taken_back: frozenset[str] = frozenset()

    def identity(self) -> Json:
        return {"the endpoint's route": "chat" if self.chat else "completions"}

    def write(self, request: Request) -> Json:
        return request_body(self.name, request, chat=self.chat)

    def route(self, body: Json) -> str:
        return "/chat/completions" if "messages" in body else "/completions"

    def read(self, reply: Json | Stream) -> ModelOutput:
        return read_reply(reply)

    def generate(self, request: Request) -> ModelOutput:
        if self.chat:
            return super().generate(request)
        _refuse_images(request)
        output = cut_at_stop(super().generate(request), request.base_model_stops)
        mark_stop_in_thinking(output, request.config)
        return output

    def check_likelihoods(self, config: GenerationConfig) -> None:
        echo.check(self.call, self.name, config)

    def likelihoods(self, request: Request, continuations: Sequence[str]) -> list[Likelihood]:
        _refuse_images(request)
        if not request.messages:
            whole = partial(echo.whole_text, self.call, self.name, request, self._max_length)
            return list(map(whole, continuations))
        return echo.likelihoods(self.call, self.name, request, continuations)

    def fixed(self, body: Json) -> Json:
        body = super().fixed(body)
        if self._not_taken_back and "messages" in body:
            body["messages"] = [
                {name: value for name, value in message.items() if name not in self._not_taken_back}
                for message in body["messages"]
            ]
        return body

    def find_fix(self, failure: CallFailed, sent: Json, config: GenerationConfig) -> bool:
        is_refusal = failure.kind in (FailureKind.REJECTED, FailureKind.NOT_FOUND)
        if is_refusal and re.search(r"v1/responses|Responses API", str(failure)):
            raise BenchError(
                f"{bare_url(self.base_url)} refused the call ({failure}). "
                "Start a new run with --eval-type openai_responses."
            )
        if super().find_fix(failure, sent, config) or self._stop_sending_back(failure, sent):
            return True
        may_rename = "max_tokens" in sent and "max_tokens" not in config.extra_body
        return may_rename and self.field_fixes.rename_if_blamed(
            failure, "max_tokens", "max_completion_tokens"
        )

    def _stop_sending_back(self, failure: CallFailed, sent: Json) -> bool:
        """Some servers put a field in their replies that they refuse in a request."""
        sent_back = {name for message in sent.get("messages", ()) for name in message}
        blamed = sorted(filter(failure.blames, sent_back.difference(MESSAGE_FIELDS)))
        if not (blamed and _UNKNOWN_FIELD.search(str(failure))):
            return False
        self._not_taken_back = self._not_taken_back.union(blamed)
        for name in blamed:
            self.add_note(name, f"{self.name} refuses its own {name}, so that is not sent back.")
        return True


def _refuse_images(request: Request) -> None:
    if any(message.has_images for message in request.messages):
        raise InputError(
            f"Problem {request.key.problem_id} of {request.key.benchmark} has images, and "
            "/completions takes only text. Use the chat route with sampling_method=generative, "
            "or a local vision model."
        )
