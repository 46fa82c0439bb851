"""`--eval-type text2image`: a diffusers pipeline in this process."""

import hashlib
import inspect
import io
import os
import time
from base64 import b64encode
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from bench.core.config import IMAGE_KEYS, GenerationConfig, Settings
from bench.core.errors import AttemptError, BenchError, InputError, missing_extra
from bench.core.model import Capabilities, Model, Request
from bench.core.records import ChatMessage, Json, ModelOutput, last_asked
from bench.core.registry import models
from bench.core.specs import ModelSpec
from bench.datasets.files import sha256
from bench.models.llm_ckpt.arguments import Precision

_WEIGHTS = (".safetensors", ".bin")
_PACKAGES = ("diffusers", "torch", "transformers")


class _Args(Settings):
    revision: str | None = None
    variant: str | None = None
    pipeline_cls: str = "AutoPipelineForText2Image"
    precision: Precision = "auto"
    device_map: str | None = None

    @classmethod
    def _respell(cls, data: Json) -> Json:
        return {"precision" if key == "torch_dtype" else key: value for key, value in data.items()}


def _options(generation: GenerationConfig) -> Json:
    return generation.model_dump(include=set(IMAGE_KEYS), exclude_none=True) | generation.extra_body


@models.register("text2image")
class TextToImage(Model):
    capabilities = Capabilities(loads_weights=True, draws_images=True, takes_chat_template=False)

    def __init__(self, spec: ModelSpec) -> None:
        self._name = os.path.expanduser(spec.model)
        self._args = _Args.parse(spec.model_args, "model_args")
        self._offline = spec.offline
        self._spec = spec
        given = (
            k for one in spec.generation_configs for k in one.model_dump(exclude_defaults=True)
        )
        usable = (*IMAGE_KEYS, "extra_body", "seed")
        unusable = {
            **{f"generation_config.{name}": name not in usable for name in given},
            "--api-url": spec.api_url,
            "--api-key": spec.api_key,
            "--eval-batch-size": spec.eval_batch_size not in (None, 1),
        }
        if option := next(filter(unusable.get, unusable), None):
            raise InputError(f"{option} does not apply to a diffusers pipeline. Drop it.")

    def identity(self) -> Json:
        """A folder may be trained on between two commands, under the same name."""
        folder = Path(self._name)
        if not (folder / "model_index.json").is_file():
            return {}
        files = sorted(file for file in folder.glob("*/*") if file.suffix in _WEIGHTS)
        listing = ascii([(file.parent.name, file.name, sha256(file)) for file in files])
        return {"weights": hashlib.sha256(listing.encode()).hexdigest()[:32]}

    def start(self) -> None:
        if not all(map(find_spec, _PACKAGES)):
            raise missing_extra("Text to image", "image")
        os.environ.setdefault("HF_HUB_DISABLE_TELEMETRY", "1")
        self.versions = {package: version(package) for package in _PACKAGES}
        self._pipeline = self._load()
        self._pipeline.set_progress_bar_config(disable=True)
        # Most pipelines take any keyword, and ignore those that they do not know.
        known = inspect.signature(self._pipeline.__call__).parameters
        options = {name for one in self._spec.generation_configs for name in _options(one)}
        if unknown := {"prompt", *options} - known.keys():
            kind = type(self._pipeline).__name__
            raise InputError(f"{self._name} is a {kind}, which takes no {min(unknown)}.")
        if ours := options & {"prompt", "generator", "num_images_per_prompt"}:
            raise InputError(f"bench sets {min(ours)} itself. Use --seed and --repeats.")

    def _load(self) -> Any:
        import diffusers
        import torch
        import transformers

        from bench.models._clip import best_device

        for library in (diffusers, transformers):
            library.utils.logging.disable_progress_bar()
        args, device = self._args, self._args.device_map or best_device()
        kind = getattr(diffusers, args.pipeline_cls, None)
        if not hasattr(kind, "from_pretrained"):
            raise InputError(f"diffusers has no pipeline_cls {args.pipeline_cls!r}. Check it.")
        is_spread = device in ("auto", "balanced")
        on_cpu = "cpu" in (device, best_device())
        usual = "float32" if on_cpu else "bfloat16"
        precision = usual if args.precision == "auto" else args.precision
        try:
            pipeline = kind.from_pretrained(  # type: ignore[union-attr]
                self._name,
                revision=args.revision,
                variant=args.variant,
                dtype=getattr(torch, precision),
                local_files_only=self._offline,
                device_map="balanced" if is_spread and not on_cpu else None,
            )
            return pipeline if is_spread else pipeline.to(device)
        except (OSError, ValueError, RuntimeError, AssertionError) as error:
            cause = str(error).strip().partition("\n")[0]
            raise InputError(
                f"{self._name} cannot be loaded as a diffusers pipeline: {cause} "
                "Check --model and --model-args."
            ) from None

    def generate(self, request: Request) -> ModelOutput:
        import torch

        began = time.monotonic()
        # On the CPU, so that a seed draws the same noise on any device.
        generator = torch.Generator("cpu").manual_seed(request.seed)
        prompt = last_asked(request.messages)
        options = _options(self._spec.generation_for(request.key.benchmark))
        try:
            made = self._pipeline(prompt=prompt, generator=generator, **options)
        except (ValueError, torch.OutOfMemoryError) as error:
            raise BenchError(f"The pipeline failed: {error} Check --generation-config.") from None
        if not getattr(made, "images", None):
            raise AttemptError("The pipeline returned no image.")
        png = io.BytesIO()
        made.images[0].save(png, "PNG")
        address = f"data:image/png;base64,{b64encode(png.getvalue()).decode()}"
        message = ChatMessage("assistant", [{"type": "image_url", "image_url": {"url": address}}])
        # A safety checker swaps the image for a black one.
        is_blocked = any(getattr(made, "nsfw_content_detected", None) or ())
        reason = "content_filter" if is_blocked else "stop"
        return ModelOutput(message=message, stop_reason=reason, seconds=time.monotonic() - began)
