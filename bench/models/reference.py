"""`--model reference`: the dataset's own answers, through the whole pipeline."""

from collections.abc import Sequence

from bench.core.config import GenerationConfig, Settings
from bench.core.model import Capabilities, Likelihood, Model, Request
from bench.core.records import ModelOutput
from bench.core.registry import models
from bench.core.specs import ModelSpec


@models.register("reference")
class Reference(Model):
    capabilities = Capabilities(
        reads_prompts=False, gives_references=True, calls_no_server=True, takes_chat_template=False
    )
    costly = False
    note = (
        "These are the dataset's own reference solutions: the run checks the set-up and scores "
        "no model. To score one, add --model NAME --api-url URL, or set BENCH_MODEL."
    )

    def __init__(self, spec: ModelSpec) -> None:
        Settings.parse(spec.model_args, "model_args")
        self.concurrency = spec.eval_batch_size or 1

    def generate(self, request: Request) -> ModelOutput:
        return ModelOutput(request.reference())

    def check_likelihoods(self, config: GenerationConfig) -> None:
        pass

    def likelihoods(self, request: Request, continuations: Sequence[str]) -> list[Likelihood]:
        if not request.messages:
            return [Likelihood([text], [0.0]) for text in continuations]
        right = request.reference()
        return [Likelihood([text], [0.0 if text == right else -100.0]) for text in continuations]
