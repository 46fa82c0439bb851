"""`--eval-backend RAGEval` with `tool: clip_benchmark`: retrieval between images and texts."""

from typing import Annotated, Literal

from pydantic import Field

from bench.adapters.backends.corpus import cell, table_in
from bench.adapters.backends.job import (
    Job,
    Tool,
    ToolSettings,
    absolute_if_there,
    existing,
    refuse_twins,
    short_name,
)
from bench.core.config import Names, Place, Positive, Settings
from bench.core.errors import InputError
from bench.core.records import Json
from bench.datasets.files import read_rows, sha256
from bench.datasets.images import image_of

_PACKAGES = {"torch": "torch", "transformers": "transformers", "PIL": "pillow"}
TOOL = Tool("CLIP retrieval", "clip_benchmark", _PACKAGES, "local")


class _Model(Settings):
    model_name: Place
    revision: str | None = None
    hub: Literal["huggingface"] = "huggingface"


class _Eval(Settings):
    models: Annotated[list[_Model], Field(min_length=1)]
    dataset_name: Names = ["custom"]
    data_dir: Place | None = None
    split: Literal["test"] = "test"
    task: Literal["zeroshot_retrieval"] | None = None
    batch_size: Positive = 64
    limit: Positive | None = None
    output_dir: Place | None = None


class _Settings(ToolSettings):
    tool: str
    eval: _Eval


def plan(given: Json) -> Job:
    settings = _Settings.parse(given, "eval_config")
    asked = settings.eval
    if asked.dataset_name != ["custom"] or not asked.data_dir:
        raise InputError(
            "eval_config.eval: named datasets are not available. Set dataset_name to custom, "
            "and data_dir to a folder with image_queries.jsonl."
        )
    file = table_in(existing(asked.data_dir, "eval.data_dir"), "image_queries")
    texts: dict[str, list[str]] = {}
    names: dict[str, str] = {}
    for row in read_rows(file, ("image_path", "query")):
        image = str(image_of(row, cell(row, "image_path"), file.parent))
        queries = row.texts("query")
        if not queries or not all(queries):
            raise InputError(f"{row.place}: a query is empty. Fill it in, or remove it.")
        names.setdefault(image, cell(row, "image_path"))
        texts.setdefault(image, []).extend(queries)
    if len(texts) < 2:
        raise InputError(f"{file} has fewer than two images, so there is nothing to choose from.")
    labels = [short_name(model.model_name) for model in asked.models]
    refuse_twins(labels, "models", "Run them one at a time.")
    rows = [{"name": names[path], "path": path, "texts": its} for path, its in texts.items()]
    order = {
        "rows": rows[: asked.limit],
        "batch_size": asked.batch_size,
        "models": {
            label: {"name": absolute_if_there(model.model_name), "revision": model.revision}
            for label, model in zip(labels, asked.models, strict=True)
        },
    }
    hashes = {file.name: sha256(file)}
    return Job(TOOL, ", ".join(labels), order, settings.python, asked.output_dir, hashes)
