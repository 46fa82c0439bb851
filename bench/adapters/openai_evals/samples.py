"""What all classes of eval share: their `args`, and their file of samples."""

import json
from pathlib import Path
from typing import Any, Generic, TypeVar

from bench.adapters._foreign import parse_in, to_problems
from bench.adapters.openai_evals.registry import Eval, Registry
from bench.core.config import Settings
from bench.core.context import Context
from bench.core.dataset import Dataset
from bench.core.meta import BenchmarkMeta, Tags
from bench.core.records import ChatMessage, Json, Sample, as_messages
from bench.core.rows import Row, as_text
from bench.core.subsets import DatasetDict
from bench.datasets.source import MissingFile


class Args(Settings):
    samples_jsonl: str


A = TypeVar("A", bound=Args, covariant=True)


class EvalConfig(Generic[A]):
    """One entry of a registry, with its `args` checked."""

    def __init__(self, found: Eval, registry: Registry, args_class: type[A]) -> None:
        self.entry = entry = found.entry
        self.registry = registry
        self.args = parse_in(
            entry.path, args_class, entry.value.get("args") or {}, f"{entry.key}.args"
        )
        self._found = found

    def meta(self, **fields: Any) -> BenchmarkMeta:
        return BenchmarkMeta(
            name=self._found.name,
            description=self._found.description,
            tags=[Tags.CUSTOM],
            dataset_id=str(self.registry.data_file(self.entry, self.args.samples_jsonl)),
            **fields,
        )

    def data_file(self, key: str) -> Path:
        path = self.registry.data_file(self.entry, getattr(self.args, key))
        if not path.is_file():
            advice = f"there is no file {path}. Put it there, or mend the path."
            raise MissingFile(str(self.entry.fault(f"args.{key}", advice)))
        return path

    def grading_settings(self) -> Json:
        eval_class = str(self.entry.value.get("class") or self.entry.value.get("cls"))
        args = self.args.model_dump(exclude={"samples_jsonl", "few_shot_jsonl"})
        return {"class": eval_class.rpartition(":")[2], "args": args}


class EvalSamples(Dataset, Generic[A]):
    def __init__(self, context: Context, config: EvalConfig[A]) -> None:
        super().__init__(context)
        self.config = config

    def load(self) -> DatasetDict:
        if not self.user_args.dataset_id:
            self.config.data_file("samples_jsonl")
        return super().load()

    def load_subset(self, subset: str) -> list[Sample]:
        records = list(self.load_records(subset, self.meta.eval_split))
        return to_problems(records, self.record_to_sample)


def prompt_of(value: object) -> str | list[ChatMessage]:
    """An `input` of a sample: text, or a list of messages."""
    if isinstance(value, str):
        return value
    if not (value and isinstance(value, list) and all(map(_is_message, value))):
        raise ValueError('a prompt must be text, or a list of {"role": ..., "content": ...}')
    return [
        ChatMessage(item["role"], _content(item["content"]), name=item.get("name"))
        for item in value
    ]


def _is_message(item: object) -> bool:
    return isinstance(item, dict) and isinstance(item.get("role"), str) and "content" in item


def _content(value: object) -> str | list[Json]:
    if isinstance(value, list) and all(isinstance(part, dict) for part in value):
        return value
    return as_text(value)


def ideals_of(record: Json) -> list[str]:
    ideal = ((record.written if isinstance(record, Row) else None) or record)["ideal"]
    if ideal in (None, []):
        raise ValueError("ideal is empty")
    return [
        json.dumps(item, ensure_ascii=False) if isinstance(item, dict | list) else as_text(item)
        for item in (ideal if isinstance(ideal, list) else [ideal])
    ]


def question_of(prompt: str | list[ChatMessage]) -> str:
    """Many samples put their question in a system message."""
    return as_messages(prompt)[-1].text
