"""Match, Includes, FuzzyMatch and JsonMatch."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Annotated

from pydantic import Field

from bench.adapters._foreign import sampling_with
from bench.adapters.openai_evals.registry import Eval, Registry
from bench.adapters.openai_evals.samples import (
    A,
    Args,
    EvalConfig,
    EvalSamples,
    ideals_of,
    prompt_of,
    question_of,
)
from bench.core.benchmark import Benchmark
from bench.core.config import Positive
from bench.core.context import Context
from bench.core.dataset import Dataset
from bench.core.errors import InputError
from bench.core.model import AttemptModel
from bench.core.records import ChatMessage, Json, ModelOutput, Sample, Score, TaskState, as_messages
from bench.datasets.files import read_rows
from bench.scorers import matchers
from bench.scorers.text import TextScorer
from bench.solvers.one_call import OneCall

Metrics = dict[str, Callable[[str, str], float]]


class _LimitedArgs(Args):
    max_tokens: Positive | None = None


class _MatchArgs(_LimitedArgs):
    num_few_shot: Annotated[int, Field(ge=0)] = 0
    few_shot_jsonl: str | None = None


class _IncludesArgs(_LimitedArgs):
    ignore_case: bool = False


def match(found: Eval, registry: Registry) -> Benchmark:
    config = EvalConfig(found, registry, _MatchArgs)
    metrics: Metrics = {"accuracy": matchers.match}
    shots = config.args.num_few_shot
    return _benchmark(config, _WithShots, metrics, {"temperature": 0}, few_shot_num=shots)


def includes(found: Eval, registry: Registry) -> Benchmark:
    config = EvalConfig(found, registry, _IncludesArgs)
    metric = partial(matchers.includes, ignore_case=config.args.ignore_case)
    return _benchmark(config, _Samples, {"accuracy": metric}, {})


def fuzzy_match(found: Eval, registry: Registry) -> Benchmark:
    config = EvalConfig(found, registry, _LimitedArgs)
    metrics: Metrics = {"accuracy": matchers.fuzzy_match, "f1_score": matchers.fuzzy_f1}
    return _benchmark(config, _Samples, metrics, {"temperature": 0, "max_tokens": 100})


def json_match(found: Eval, registry: Registry) -> Benchmark:
    config = EvalConfig(found, registry, _LimitedArgs)
    metrics: Metrics = {"accuracy": matchers.json_match}
    return _benchmark(config, _JsonSamples, metrics, {"temperature": 0, "max_tokens": 512})


def _benchmark(
    config: EvalConfig[_LimitedArgs],
    samples: Callable[..., Dataset],
    metrics: Metrics,
    generation: Json,
    few_shot_num: int = 0,
) -> Benchmark:
    limit = config.args.model_dump(include={"max_tokens"}, exclude_none=True)
    return Benchmark(
        config.meta(metric_list=list(metrics), few_shot_num=few_shot_num),
        dataset=partial(samples, config=config),
        solver=partial(_WithDefaults, generation={**generation, **limit}),
        scorer=partial(_IdealScorer, config=config, metrics=metrics),
    )


class _Samples(EvalSamples[A]):
    def record_to_sample(self, record: Json) -> Sample:
        prompt = prompt_of(record["input"])
        return Sample(prompt, ideals_of(record), question=question_of(prompt))


class _WithShots(_Samples[_MatchArgs]):
    def process_sample_input(self, sample: Sample, subset: str) -> list[ChatMessage]:
        if self.meta.few_shot_num and (
            self.config.args.few_shot_jsonl or self.config.args.num_few_shot
        ):
            text = self.format_prompt_template(sample) if isinstance(sample.input, str) else None
            *opening, question = as_messages(text or sample.input)
            sample = Sample([*opening, *self._shots, question])
        return super().process_sample_input(sample, subset)

    @cached_property
    def _shots(self) -> list[ChatMessage]:
        if not self.config.args.few_shot_jsonl:
            raise self.config.entry.fault(
                "args.few_shot_jsonl", "num_few_shot needs this key. Add it."
            )
        shots = []
        for row in read_rows(self.config.data_file("few_shot_jsonl"))[: self.meta.few_shot_num]:
            try:
                shots += as_messages(prompt_of(row.get("sample")))
            except ValueError as error:
                raise InputError(f"{row.place}: in `sample`, {error}. Mend it.") from None
        return shots


class _JsonSamples(_Samples[Args]):
    def record_to_sample(self, record: Json) -> Sample:
        sample = super().record_to_sample(record)
        for ideal in sample.target:
            if not matchers.json_match(ideal, ideal):
                raise ValueError(f"the ideal {ideal!r:.60} is not JSON")
        return sample


class _WithDefaults(OneCall):
    """The user's own sampling settings win over the eval's."""

    def __init__(self, context: Context, generation: Json) -> None:
        super().__init__(context)
        self._generation = generation

    def ask(self, model: AttemptModel, sample: Sample) -> ModelOutput:
        return sampling_with(model, self._generation, model.config.given()).generate(sample.input)


class _IdealScorer(TextScorer):
    def __init__(self, context: Context, config: EvalConfig[Args], metrics: Metrics) -> None:
        super().__init__(context)
        self._config = config
        self._metrics = metrics

    def settings(self) -> Json:
        return {**super().settings(), **self._config.grading_settings()}

    def extract(self, text: str, state: TaskState) -> str:
        """Nothing is stripped from a reply, except the gap that thinking or a filter leaves."""
        return text if text == state.output.completion else text.lstrip()

    def compare(self, answer: str, state: TaskState) -> Score:
        best = {
            name: max(metric(answer, ideal) for ideal in state.target)
            for name, metric in self._metrics.items()
        }
        return Score(best, vote=answer.strip())
