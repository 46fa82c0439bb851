"""A model behind Anthropic's Messages API."""

from importlib.util import find_spec

from bench.core.config import Settings
from bench.core.errors import InputError, missing_extra
from bench.core.model import Request
from bench.core.records import Json, ModelOutput
from bench.core.registry import models
from bench.core.specs import ModelSpec
from bench.models._remote.events import Stream
from bench.models._remote.model import RemoteModel
from bench.models._vendors import ANTHROPIC
from bench.models.anthropic_api.replies import EVAL_TYPE, read_reply
from bench.models.anthropic_api.requests import API, request_body

_LEAST_BUDGET = 1024


@models.register(EVAL_TYPE)
class Messages(RemoteModel):
    api = API
    vendor = ANTHROPIC
    route_pattern = "/messages"
    lacks = (
        *("seed", "temperature", "top_p", "top_k", "frequency_penalty", "presence_penalty"),
        *("logit_bias", "logprobs", "top_logprobs", "chat_template_kwargs"),
    )
    setting_names = {
        "stop_sequences": "stop",
        "thinking": "reasoning_effort or reasoning_tokens",
        "output_config": "reasoning_effort",
        "tool_choice": "parallel_tool_calls",
    }

    def __init__(self, spec: ModelSpec) -> None:
        super().__init__(spec)
        Settings.parse(spec.model_args, "model_args")
        if not self.base_url.endswith("/v1"):  # As ANTHROPIC_BASE_URL is usually written.
            self.base_url += "/v1"
        for given in spec.generation_configs:
            budget, most = given.reasoning_tokens, given.max_tokens
            if budget and not _LEAST_BUDGET <= budget < (most or budget + 1):
                raise InputError(
                    f"For {API}, reasoning_tokens must be at least {_LEAST_BUDGET} and less than "
                    f"max_tokens, not {budget}. Change it in --generation-config."
                )

    def start(self) -> None:
        if not find_spec(ANTHROPIC.sdk):
            raise missing_extra(f"--eval-type {EVAL_TYPE}", "anthropic")
        super().start()

    def write(self, request: Request) -> Json:
        body = request_body(self.name, request)
        # A default of ours is room for the answer alone.
        if not self.spec.generation_for(request.key.benchmark).max_tokens:
            body["max_tokens"] += request.config.reasoning_tokens or 0
        return body

    def route(self, body: Json) -> str:
        return "/messages"

    def read(self, reply: Json | Stream) -> ModelOutput:
        return read_reply(reply)
