"""`--eval-type llm_ckpt`: a hub id or a folder, run by transformers."""

from bench.core.model import Capabilities
from bench.core.registry import models
from bench.core.specs import ModelSpec
from bench.models._local.jobs import Loaded
from bench.models._local.model import LocalModel, explaining_load_faults, require
from bench.models.llm_ckpt.arguments import Arguments, check_extra_body

_DEFAULT_BATCH_SIZE = 8
# More calls wait than run, so that there are prompts of like length to choose from.
_WAITING_BATCHES = 8
_MOST_WAITING = 512


@models.register("llm_ckpt")
class Transformers(LocalModel):
    capabilities = Capabilities(
        loads_weights=True, runs_as_replicas=True, splits_by_device_map=True
    )

    def __init__(self, spec: ModelSpec) -> None:
        require(f"Running {spec.model} here", "local", "torch", "transformers", "accelerate")
        self._args = Arguments.parse(spec.model_args, "model_args")
        for generation in spec.generation_configs:
            check_extra_body(generation.extra_body)
        super().__init__(spec, revision=self._args.revision, chat=self._args.chat)
        self._batch_size = size = spec.eval_batch_size or _DEFAULT_BATCH_SIZE
        self.concurrency = max(size, min(size * _WAITING_BATCHES, _MOST_WAITING))

    def load(self) -> Loaded:
        with explaining_load_faults(self.checkpoint):
            from bench.models.llm_ckpt import loading

            return loading.load(self.checkpoint, self._args, self._batch_size, chat=self.chat)
