"""`--eval-backend VLMEvalKit`."""

from pathlib import Path
from typing import Annotated, Literal, Self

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
from bench.core.config import Names, Place, Positive
from bench.core.errors import InputError
from bench.core.records import Json
from bench.datasets.files import sha256

TOOL = Tool("VLMEvalKit", "vlmevalkit", {"vlmeval": "ms-vlmeval"})

_ENDPOINT = "CustomAPIModel"
_Url = Annotated[str, Field(pattern="^https?://")]


class _Model(OpenSettings):
    name: str = _ENDPOINT
    type: str | None = None
    """The name that an endpoint serves it by."""
    api_base: _Url | None = None

    @model_validator(mode="after")
    def _must_be_somewhere(self) -> Self:
        if self.name == _ENDPOINT and not (self.type and self.api_base):
            raise ValueError(f"{_ENDPOINT} needs api_base, and the model's name as `type`.")
        return self


class _Settings(ToolSettings):
    data: Annotated[Names, Field(min_length=1)]
    model: Annotated[list[_Model], Field(min_length=1)]
    mode: Literal["all"] = "all"
    limit: Positive | None = None
    reuse: bool = True
    nproc: Positive = 4
    retry: Positive = 6
    verbose: bool = False
    judge: str | None = None
    judge_base_url: _Url | None = None
    judge_key: str | None = Field(default=None, repr=False)
    work_dir: Place | None = None

    @classmethod
    def _respell(cls, data: Json) -> Json:
        names = {
            "LOCAL_LLM": "judge",
            "OPENAI_API_BASE": "judge_base_url",
            "OPENAI_API_KEY": "judge_key",
        }
        if data.get("LOCAL_LLM"):
            data.pop("judge", None)
        return {names.get(key, key): value for key, value in data.items()}


def plan(given: Json) -> Job:
    settings = _Settings.parse(given, "eval_config")
    is_judged = settings.judge not in (None, "exact_matching")
    if is_judged != bool(settings.judge_base_url):
        raise InputError(
            "eval_config: a judge has no default name or endpoint. "
            "Give both `judge` and `judge_base_url`, or neither."
        )
    files = [existing(name, "data") for name in settings.data if name.endswith(".tsv")]
    named = [name for name in settings.data if not name.endswith(".tsv")]
    refuse_twins([*named, *(file.stem for file in files)], "datasets", "Drop or rename one.")
    labels = [short_name(model.type or model.name) for model in settings.model]
    refuse_twins(labels, "models", "Run them one at a time.")
    order = {
        **settings.model_dump(exclude={"data", "model"}),
        "models": dict(zip(labels, map(_model, settings.model), strict=True)),
        "named": named,
        "files": list(map(str, files)),
        "judge_url": settings.judge_base_url and _chat_url(settings.judge_base_url),
    }
    hashes = {file.name: sha256(file) for file in filter(Path.is_file, files)}
    return Job(TOOL, ", ".join(labels), order, settings.python, settings.work_dir, hashes)


def _model(model: _Model) -> Json:
    given = model.model_dump(exclude_none=True, exclude={"type"})
    if model.type:
        given["model"] = model.type
    if model.api_base:
        given["api_base"] = _chat_url(model.api_base)
    if isinstance(given.get("model_path"), str):
        given["model_path"] = absolute_if_there(given["model_path"])
    return given


def _chat_url(url: str) -> str:
    return url if "/chat/completions" in url else f"{url.rstrip('/')}/chat/completions"
