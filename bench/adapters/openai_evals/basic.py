"""Match, Includes, FuzzyMatch and JsonMatch."""

import json
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, ClassVar

from pydantic import Field

from bench.adapters._foreign import bound, parse_in, sampling_with, to_problems
from bench.adapters.openai_evals.registry import Entry, Eval, Registry
from bench.core.adapter import DefaultDataAdapter
from bench.core.config import Positive, Settings
from bench.core.dataset import DatasetDict, Row, as_text
from bench.core.errors import InputError
from bench.core.meta import BenchmarkMeta, Tags
from bench.core.model import AttemptModel
from bench.core.records import ChatMessage, Json, ModelOutput, Sample, Score, TaskState, as_messages
from bench.datasets.files import read_rows
from bench.datasets.source import MissingFile
from bench.scorers import matchers


class Args(Settings):
    samples_jsonl: str


class Template(DefaultDataAdapter):
    """An eval class. `configured` makes the benchmark for one entry of a registry."""

    args_kind: ClassVar[type[Args]] = Args
    entry: Entry
    registry: Registry
    args: Args

    @classmethod
    def configured(cls, found: Eval, registry: Registry) -> type[DefaultDataAdapter]:
        entry = found.entry
        given = entry.value.get("args") or {}
        args = parse_in(entry.path, cls.args_kind, given, f"{entry.key}.args")
        meta = BenchmarkMeta(
            name=found.name,
            description=found.description,
            tags=[Tags.CUSTOM],
            dataset_id=str(registry.data_file(entry, args.samples_jsonl)),
            **cls.meta_fields(args),
        )
        return bound(cls, meta=meta, entry=entry, registry=registry, args=args)

    @classmethod
    def meta_fields(cls, args: Any) -> Json:
        return {"metric_list": ["accuracy"]}

    def load(self) -> DatasetDict:
        if not self.user_args.dataset_id:
            self.data_file("samples_jsonl")
        return super().load()

    def load_subset(self, subset: str) -> list[Sample]:
        records = list(self.load_records(subset, self.meta.eval_split))
        return to_problems(records, self.record_to_sample)

    def data_file(self, key: str) -> Path:
        path = self.registry.data_file(self.entry, getattr(self.args, key))
        if not path.is_file():
            advice = f"there is no file {path}. Put it there, or mend the path."
            raise MissingFile(str(self.entry.fault(f"args.{key}", advice)))
        return path

    def grading_settings(self) -> Json:
        args = self.args.model_dump(exclude={"samples_jsonl", "few_shot_jsonl"})
        return {**super().grading_settings(), "class": type(self).__name__, "args": args}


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
    has_parts = isinstance(value, list) and all(isinstance(part, dict) for part in value)
    return value if has_parts and isinstance(value, list) else as_text(value)


def ideals_of(record: Json) -> list[str]:
    ideal = ((record.written if isinstance(record, Row) else None) or record)["ideal"]
    if ideal in (None, []):
        raise ValueError("ideal is empty")
    return [
        json.dumps(item, ensure_ascii=False) if isinstance(item, dict | list) else as_text(item)
        for item in (ideal if isinstance(ideal, list) else [ideal])
    ]


class _LimitedArgs(Args):
    max_tokens: Positive | None = None


class _Basic(Template):
    args_kind: ClassVar[type[Args]] = _LimitedArgs
    generation: ClassVar[Json] = {"temperature": 0}

    def record_to_sample(self, record: Json) -> Sample:
        prompt = prompt_of(record["input"])
        return Sample(prompt, ideals_of(record), question=question_of(prompt))

    def _on_inference(self, model: AttemptModel, sample: Sample) -> ModelOutput:
        limit = self.args.model_dump(include={"max_tokens"}, exclude_none=True)
        model = sampling_with(model, self.generation, limit, model.config.given())
        return model.generate(sample.input)

    def extract_answer(self, prediction: str, task_state: TaskState) -> str:
        """Nothing is stripped from a reply, except the gap that thinking or a filter leaves."""
        return prediction if prediction == task_state.output.completion else prediction.lstrip()

    def match_score(
        self,
        original_prediction: str,
        filtered_prediction: str,
        reference: str | list[str],
        task_state: TaskState,
    ) -> Score:
        each = [self.compare(filtered_prediction, ideal) for ideal in reference]
        best = {name: max(values[name] for values in each) for name in each[0]}
        return Score(best, vote=filtered_prediction.strip())

    def compare(self, reply: str, ideal: str) -> dict[str, float]:
        raise NotImplementedError


def question_of(prompt: str | list[ChatMessage]) -> str:
    """Many samples put their question in a system message."""
    return as_messages(prompt)[-1].text


class _MatchArgs(_LimitedArgs):
    num_few_shot: Annotated[int, Field(ge=0)] = 0
    few_shot_jsonl: str | None = None


class Match(_Basic):
    args_kind = _MatchArgs
    args: _MatchArgs

    @classmethod
    def meta_fields(cls, args: _MatchArgs) -> Json:
        return {**super().meta_fields(args), "few_shot_num": args.num_few_shot}

    def process_sample_input(self, sample: Sample, subset: str) -> list[ChatMessage]:
        if self.meta.few_shot_num and (self.args.few_shot_jsonl or self.args.num_few_shot):
            text = self.format_prompt_template(sample) if isinstance(sample.input, str) else None
            *opening, question = as_messages(text or sample.input)
            sample = Sample([*opening, *self._shots, question])
        return super().process_sample_input(sample, subset)

    @cached_property
    def _shots(self) -> list[ChatMessage]:
        if not self.args.few_shot_jsonl:
            raise self.entry.fault("args.few_shot_jsonl", "num_few_shot needs this key. Add it.")
        shots = []
        for row in read_rows(self.data_file("few_shot_jsonl"))[: self.meta.few_shot_num]:
            try:
                shots += as_messages(prompt_of(row.get("sample")))
            except ValueError as error:
                raise InputError(f"{row.place}: in `sample`, {error}. Mend it.") from None
        return shots

    def compare(self, reply: str, ideal: str) -> dict[str, float]:
        return {"accuracy": matchers.match(reply, ideal)}


class _IncludesArgs(_LimitedArgs):
    ignore_case: bool = False


class Includes(_Basic):
    args_kind = _IncludesArgs
    args: _IncludesArgs
    generation: ClassVar[Json] = {}

    def compare(self, reply: str, ideal: str) -> dict[str, float]:
        return {"accuracy": matchers.includes(reply, ideal, self.args.ignore_case)}


class FuzzyMatch(_Basic):
    generation: ClassVar[Json] = {"temperature": 0, "max_tokens": 100}

    @classmethod
    def meta_fields(cls, args: Args) -> Json:
        return {"metric_list": ["accuracy", "f1_score"]}

    def compare(self, reply: str, ideal: str) -> dict[str, float]:
        return {
            "accuracy": matchers.fuzzy_match(reply, ideal),
            "f1_score": matchers.fuzzy_f1(reply, ideal),
        }


class JsonMatch(_Basic):
    generation: ClassVar[Json] = {"temperature": 0, "max_tokens": 512}

    def record_to_sample(self, record: Json) -> Sample:
        sample = super().record_to_sample(record)
        for ideal in sample.target:
            if not matchers.json_match(ideal, ideal):
                raise ValueError(f"the ideal {ideal!r:.60} is not JSON")
        return sample

    def compare(self, reply: str, ideal: str) -> dict[str, float]:
        return {"accuracy": matchers.json_match(reply, ideal)}
