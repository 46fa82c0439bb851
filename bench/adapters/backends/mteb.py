"""`--eval-backend RAGEval` with `tool: mteb`: embedding models and rerankers."""

from typing import Annotated, Literal

from pydantic import Field

from bench.adapters.backends.corpus import read_corpus
from bench.adapters.backends.job import (
    Job,
    Tool,
    ToolSettings,
    absolute_if_there,
    existing,
    short_name,
)
from bench.core.config import Names, Place, Positive, Settings
from bench.core.errors import InputError
from bench.core.records import Json

TOOL = Tool(
    "MTEB", "mteb", {"mteb": "mteb", "sentence_transformers": "sentence-transformers"}, "mteb"
)

_OWN_CORPUS = "CustomRetrieval"


class _Model(Settings):
    model_name_or_path: Place
    is_cross_encoder: bool = False
    revision: str | None = None
    pooling_mode: str | None = None
    max_seq_length: Positive | None = None
    prompt: str | None = None
    """Put before each query."""
    model_kwargs: Json = {}
    config_kwargs: Json = {}
    encode_kwargs: Json = {}
    hub: Literal["huggingface"] = "huggingface"


class _Eval(Settings):
    tasks: Names = []
    dataset_path: Place | None = None
    top_k: Positive = 10
    limits: Positive | None = None
    output_folder: Place | None = None
    overwrite_results: Literal[True] = True
    verbosity: Annotated[int, Field(ge=0, le=3)] = 1
    hub: Literal["huggingface"] = "huggingface"


class _Settings(ToolSettings):
    tool: str
    model: Annotated[list[_Model], Field(min_length=1, max_length=2)]
    eval: _Eval


def plan(given: Json) -> Job:
    settings = _Settings.parse(given, "eval_config")
    models, asked = settings.model, settings.eval
    tasks = list(dict.fromkeys(asked.tasks or [_OWN_CORPUS]))
    if fault := _fault(models, asked, tasks):
        raise InputError(f"eval_config: {fault}")
    folder = existing(asked.dataset_path, "eval.dataset_path") if asked.dataset_path else None
    rows, hashes = read_corpus(folder) if folder and tasks == [_OWN_CORPUS] else (None, {})
    order = {
        **asked.model_dump(include={"top_k", "limits", "verbosity"}),
        "tasks": tasks,
        "dataset_path": folder and str(folder),
        "rows": rows,
        "models": [
            {**model.model_dump(), "path": absolute_if_there(model.model_name_or_path)}
            for model in models
        ],
    }
    name = " + ".join(short_name(model.model_name_or_path) for model in models)
    return Job(TOOL, name, order, settings.python, asked.output_folder, hashes)


def _fault(models: list[_Model], asked: _Eval, tasks: list[str]) -> str | None:
    if _OWN_CORPUS in tasks and not asked.dataset_path:
        return "Name MTEB's `eval.tasks`, or your own corpus as `eval.dataset_path`."
    if asked.dataset_path and len(tasks) > 1:
        return "`eval.dataset_path` holds the data of one task. Name one."
    if models[0].is_cross_encoder and len(models) == 2:
        return "Of two models the first retrieves, so it cannot be a cross-encoder. Swap them."
    if models[0].is_cross_encoder and _OWN_CORPUS in tasks:
        return "A cross-encoder cannot search a corpus. Put an embedding model before it."
    if len(models) == 1 and asked.top_k != _Eval().top_k:
        return "`eval.top_k` is how many documents a second model reranks. Add one, or drop it."
    if any(model.is_cross_encoder and model.pooling_mode for model in models):
        return "A cross-encoder has no `pooling_mode`. Drop it."
    return None
