"""`--eval-type vllm`: vLLM's engine, in this process."""

import os
import sys
from dataclasses import fields
from inspect import signature
from typing import Any

from bench.core.config import Settings
from bench.core.errors import InputError, refuse_unknown
from bench.core.model import Capabilities
from bench.core.records import Json
from bench.core.registry import models
from bench.core.specs import ModelSpec
from bench.models._local.jobs import Loaded
from bench.models._local.model import (
    LONGEST_USUAL_WINDOW,
    LocalModel,
    explaining_load_faults,
    require,
)
from bench.models._local.tokens import Tokens
from bench.models.llm_ckpt.arguments import precision_name

# Twice what its scheduler usually runs, so that a freed place is taken at once.
_WAITING_PER_PLACE = 2
_USUAL_PLACES = 256
_RESPELLED = {"precision": "dtype", "max_length": "max_model_len"}
_ENVIRONMENT = {
    "VLLM_LOGGING_STREAM": "ext://sys.stderr",  # Standard output is for results.
    "VLLM_NO_USAGE_STATS": "1",
}


class _OwnArguments(Settings):
    """Those that are read before the engine starts."""

    revision: str | None = None
    chat: bool | None = None
    max_num_seqs: int | None = None


@models.register("vllm")
class Vllm(LocalModel):
    capabilities = Capabilities(loads_weights=True, runs_as_replicas=True)

    def __init__(self, spec: ModelSpec) -> None:
        require("--eval-type vllm", "vllm", "vllm")
        given = {_RESPELLED.get(key, key): value for key, value in spec.model_args.items()}
        own = {key: value for key, value in given.items() if key in _OwnArguments.model_fields}
        args = _OwnArguments.parse(own, "model_args")
        if "model" in given:
            raise InputError("Name the model with --model, and not in --model-args.")
        super().__init__(spec, revision=args.revision, chat=args.chat)
        if self.has_encoder:
            raise InputError(
                f"{spec.model} is an encoder-decoder. Run it with --eval-type llm_ckpt."
            )
        self._engine_args = {k: v for k, v in given.items() if k not in ("revision", "chat")}
        if self._engine_args.get("device_map") == "auto":
            del self._engine_args["device_map"]
        if "dtype" in given:
            self._engine_args["dtype"] = precision_name(given["dtype"])
        self._extra_bodies = [one.extra_body for one in spec.generation_configs]
        self._debug = spec.debug
        places = args.max_num_seqs or _USUAL_PLACES
        self.concurrency = spec.eval_batch_size or places * _WAITING_PER_PLACE

    def load(self) -> Loaded:
        level = {"VLLM_LOGGING_LEVEL": "INFO" if self._debug else "WARNING"}
        for name, value in (_ENVIRONMENT | level).items():
            os.environ.setdefault(name, value)
        with explaining_load_faults(self.checkpoint):
            import vllm

            from bench.models.vllm.engine import Engine, sampling_params

            known = {field.name for field in fields(vllm.EngineArgs)}
            known |= signature(vllm.LLM).parameters.keys() - {"kwargs"}
            refuse_unknown("vLLM engine argument", self._engine_args, known)
            for extra_body in self._extra_bodies:
                sampling_params(extra_body)
            llm = vllm.LLM(**self._settings())
            config = llm.llm_engine.model_config
            # Its last position is for the token that every request has to generate.
            window = config.max_model_len - 2
            if "max_model_len" not in self._engine_args:
                window = min(window, LONGEST_USUAL_WINDOW)
            processor = self._processor(config) if config.is_multimodal_model else None
            tokens = Tokens(llm.get_tokenizer())
            engine, versions = Engine(llm.llm_engine), {"vllm": str(vllm.__version__)}
            return Loaded(engine, tokens, processor, config.max_model_len, window, versions)

    def _settings(self) -> Json:
        revision = self.checkpoint.pinned_revision
        pinned = {"revision": revision} if revision else {}
        shown = {"use_tqdm_on_load": sys.stderr.isatty()}
        return {**shown, **self._engine_args, "model": self.checkpoint.source, **pinned}

    def _processor(self, config: Any) -> Any:
        from transformers import AutoProcessor

        return AutoProcessor.from_pretrained(
            self.checkpoint.source,
            revision=self.checkpoint.pinned_revision or "main",
            trust_remote_code=config.trust_remote_code,
        )
