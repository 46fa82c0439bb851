"""A model behind OpenAI's Responses API."""

from bench.core.config import Settings
from bench.core.model import Request
from bench.core.records import Json, ModelOutput
from bench.core.registry import models
from bench.core.specs import ModelSpec
from bench.models._remote.events import Stream
from bench.models._remote.model import RemoteModel
from bench.models.openai_responses.replies import EVAL_TYPE, read_reply
from bench.models.openai_responses.requests import API, request_body


@models.register(EVAL_TYPE)
class Responses(RemoteModel):
    api = API
    route_pattern = "/responses"
    lacks = (
        *("seed", "stop", "top_k", "frequency_penalty", "presence_penalty", "logit_bias"),
        *("chat_template_kwargs", "reasoning_tokens"),
    )
    setting_names = {"max_output_tokens": "max_tokens", "reasoning": "reasoning_effort"}
    conveniences = ("include", "prompt_cache_key")

    def __init__(self, spec: ModelSpec) -> None:
        super().__init__(spec)
        Settings.parse(spec.model_args, "model_args")

    def generate(self, request: Request) -> ModelOutput:
        output = super().generate(request)
        most, usage = request.config.max_tokens, output.usage
        if most and usage and usage.output_tokens == most and output.stop_reason == "stop":
            output.stop_reason = "length"  # llama.cpp calls such a reply completed.
        return output

    def write(self, request: Request) -> Json:
        return request_body(self.name, request)

    def route(self, body: Json) -> str:
        return "/responses"

    def read(self, reply: Json | Stream) -> ModelOutput:
        return read_reply(reply)
