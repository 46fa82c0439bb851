"""`--eval-backend OpenCompass`."""

import os
from typing import Annotated, Self

from pydantic import Field, model_validator

from bench.adapters.backends.job import (
    Job,
    OpenSettings,
    Tool,
    ToolSettings,
    absolute_if_there,
    existing,
    refuse_twins,
    short_name,
)
from bench.core.config import Place, Positive
from bench.core.records import Json
from bench.datasets.files import sha256

# The newest pyarrow refuses its NumPy 1, and transformers 5 lacks what its local models call.
_PINS = ("pyarrow<22", "transformers<5")
# The driver overrides two private methods, which a later release may rename.
TOOL = Tool("OpenCompass", "opencompass", {"opencompass": "opencompass<0.6"}, pins=_PINS)

_FILES = (".jsonl", ".csv")


class _Model(OpenSettings):
    path: Place
    abbr: str | None = None
    type: str | None = None
    openai_api_base: Annotated[str, Field(pattern="^https?://")] | None = None
    batch_size: Positive = 8

    @model_validator(mode="after")
    def _must_be_somewhere(self) -> Self:
        if not (self.type or self.openai_api_base):
            raise ValueError("Add openai_api_base, or the `type` of an OpenCompass model class.")
        return self


class _Dataset(OpenSettings):
    path: Place


class _Settings(ToolSettings):
    datasets: Annotated[list[Place | _Dataset], Field(min_length=1)]
    models: Annotated[list[_Model], Field(min_length=1)]
    limit: Positive | Annotated[str, Field(pattern=r"^\[\d*:\d*\]$")] | None = None
    work_dir: Place | None = None


def plan(given: Json) -> Job:
    settings = _Settings.parse(given, "eval_config")
    models = [_model(model) for model in settings.models]
    datasets = [_dataset(dataset) for dataset in settings.datasets]
    names = [model["abbr"] for model in models]
    refuse_twins(names, "models", "Give each its own `abbr`.")
    refuse_twins([dataset["name"] for dataset in datasets], "datasets", "Drop or rename one.")
    files = [existing(one["custom"]["path"], "datasets") for one in datasets if "custom" in one]
    limit = f"[:{settings.limit}]" if isinstance(settings.limit, int) else settings.limit
    order = {"models": models, "datasets": datasets, "range": limit}
    hashes = {file.name: sha256(file) for file in files if file.is_file()}
    return Job(TOOL, ", ".join(names), order, settings.python, settings.work_dir, hashes)


def _model(model: _Model) -> Json:
    path = absolute_if_there(model.path) if model.type else model.path
    given = model.model_dump(exclude_none=True)
    if isinstance(given.get("tokenizer_path"), str):
        given["tokenizer_path"] = absolute_if_there(given["tokenizer_path"])
    return {**given, "path": path, "abbr": short_name(model.abbr or path)}


def _dataset(dataset: str | _Dataset) -> Json:
    if isinstance(dataset, str) and not dataset.endswith(_FILES):
        return {"name": dataset}
    custom = {"path": dataset} if isinstance(dataset, str) else dataset.model_dump()
    custom["path"] = str(existing(custom["path"], "datasets"))
    name = custom.get("abbr") or os.path.basename(custom["path"]).partition(".")[0]
    return {"name": name, "custom": custom}
