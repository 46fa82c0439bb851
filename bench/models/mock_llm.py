"""`--model mock`: one fixed reply, for trying a set-up."""

from bench.core.config import Settings
from bench.core.model import Capabilities, Model, Request
from bench.core.records import ModelOutput
from bench.core.registry import models
from bench.core.specs import ModelSpec


class _Args(Settings):
    reply: str = "This is a mock reply."


@models.register("mock_llm")
class Mock(Model):
    capabilities = Capabilities(calls_no_server=True, takes_chat_template=False)
    costly = False
    note = "The mock model gives one fixed reply, so this scores no model."

    def __init__(self, spec: ModelSpec) -> None:
        self._reply = _Args.parse(spec.model_args, "model_args").reply
        self.concurrency = spec.eval_batch_size or 1

    def generate(self, request: Request) -> ModelOutput:
        return ModelOutput(self._reply)
