"""Reads a task config and its params file."""

import re
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from bench.adapters._foreign import parse_in
from bench.core.config import GenerationConfig, Positive, Settings
from bench.core.errors import InputError
from bench.core.records import Json
from bench.datasets.documents import read_document
from bench.datasets.source import MissingFile

# UltraEval's own params files, for a config that has been copied away from them.
_SHIPPED: dict[str, Json] = {
    "vllm_sample.json": {"temperature": 0.3, "top_p": 0.8, "max_tokens": 300},
    "vllm_sample_v1.json": {"temperature": 0.1, "top_p": 0.95, "max_tokens": 300},
    "vllm_sample_bbh.json": {"temperature": 0.3, "top_p": 0.8, "max_tokens": 1024},
    "vllm_logprobs.json": {},
}


class StepConfig(BaseModel):
    """An evaluation or an aggregation. Its other keys are its options."""

    model_config = ConfigDict(extra="allow")

    type: str


class MetricConfig(Settings):
    evaluation: StepConfig
    aggregation: StepConfig = StepConfig(type="mean")


class _Generate(Settings):
    method: Literal["generate", "loglikelihood"]
    params: str | None = None


class _Config(Settings):
    task_name: str
    path: str
    description: str | None = None
    transform: str
    fewshot: Annotated[int, Field(ge=0)] = 0
    generate: _Generate
    postprocess: str | None = None
    metric: Annotated[dict[str, MetricConfig], Field(min_length=1)]


class Params(GenerationConfig):
    sampling_num: Positive = 1
    use_beam_search: bool = False
    best_of: Positive | None = None
    early_stopping: bool | str = False
    # How UltraEval calls its own server, which changes no reply.
    batch_size: Any = None
    prompt_logprobs: Any = None
    request_id: Any = None

    @classmethod
    def _respell(cls, data: Json) -> Json:
        return {key: value for key, value in super()._respell(data).items() if value is not None}

    def generation(self) -> Json:
        given = self.given()
        settings = {key: given[key] for key in GenerationConfig.model_fields if key in given}
        beams = {
            k: v for k in ("use_beam_search", "best_of", "early_stopping") if (v := given.get(k))
        }
        return settings | ({"extra_body": self.extra_body | beams} if beams else {})


class TaskFile:
    def __init__(self, path: Path) -> None:
        self.path = path
        document = read_document(path)
        if not (isinstance(document, dict) and document.keys() & _Config.model_fields.keys()):
            raise InputError(
                f"{path} is not an UltraEval task config, which has keys such as task_name. "
                "For saved settings use --config FILE; for your own data, general_qa."
            )
        self.config = parse_in(path, _Config, document)
        self.by_likelihood = self.config.generate.method == "loglikelihood"

    @property
    def name(self) -> str:
        """`{dataset}_{task}_{gen|ppl}`, which transforms are given too."""
        task = re.sub(r"_(gen|ppl)$", "", self.path.stem).replace("_", "-")
        dataset = self.path.parent.parent.name if self.path.parent.name == "config" else task
        return f"{dataset}_{task}_{'ppl' if self.by_likelihood else 'gen'}"

    def locate(self, name: str) -> Path:
        """Paths are relative to the folder that holds `datasets/`, or else to the current one."""
        is_laid_out = self.path.parent.name == "config"
        root = self.path.parents[3:4] if is_laid_out else ()
        places = [folder / name for folder in (*root, Path.cwd(), self.path.parent)]
        return next(filter(Path.is_file, places), places[0])

    def file(self, key: str, name: str) -> Path:
        path = self.locate(name)
        if not path.is_file():
            advice = f"there is no file {path}. Put it there, or mend the path."
            raise MissingFile(str(self.fault(key, advice)))
        return path

    @cached_property
    def params(self) -> Params:
        name = self.config.generate.params
        if not name:
            return Params()
        if Path(name).name in _SHIPPED and not self.locate(name).is_file():
            return Params.parse(_SHIPPED[Path(name).name])
        path = self.file("generate.params", name)
        return parse_in(path, Params, read_document(path))

    def fault(self, key: str, message: object) -> InputError:
        return InputError(f"{self.path}: {key}: {message}")
