"""Looks up the post-processor, metrics and aggregations that a config names, and checks them."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

from bench.adapters.ultraeval.metrics import LOSS_METRICS, PERCENTAGES, TEXT_METRICS
from bench.adapters.ultraeval.postprocess import LOSSES, POSTPROCESSORS
from bench.adapters.ultraeval.task import MetricConfig, StepConfig, TaskFile
from bench.core import registry
from bench.core.errors import InputError, unknown
from bench.core.model import Likelihood
from bench.core.records import Json
from bench.scorers.matchers import composed

RUNS_CODE = "function_execution"
ASKS_JUDGE = "gpt4_eval"


@dataclass
class Metric:
    name: str
    """The user's own."""
    type: str
    function: Callable[..., Any] | None
    """None for those that need the sandbox or the judge."""
    aggregate: Callable[[list[float]], float | Mapping[str, float]] | None
    """None for `mean` and `pass_k`, which every benchmark has."""

    @property
    def full_marks(self) -> float:
        return 100 if self.type in PERCENTAGES else 1

    def of_text(self, answer: str, reference: str | list[str], row: Json) -> dict[str, float]:
        """The best over the references, by name: a user's metric may give several values."""
        assert self.function
        is_one = isinstance(reference, str) or self.type == "gaokaobench_match"
        extra = _row_if_wanted(self.function, row)
        best: dict[str, float] = {}
        for gold in ["".join(reference)] if is_one else reference:
            result = self.function(composed(answer), composed(gold), **extra)
            for name, value in named(self.name, result).items():
                best[name] = max(value, best.get(name, value))
        return best


def named(name: str, result: float | Mapping[str, float]) -> dict[str, float]:
    values = result if isinstance(result, Mapping) else {name: result}
    return {key: float(value) for key, value in values.items()}


def _row_if_wanted(function: Callable[..., Any], row: Json) -> Json:
    return {"row": row} if "row" in inspect.signature(function).parameters else {}


def postprocessor(task: TaskFile) -> Callable[[str], str]:
    name = "general_torch" if task.by_likelihood else task.config.postprocess or "general_torch"
    if name in LOSSES:
        raise task.fault("postprocess", f"{name} needs generate.method to be loglikelihood.")
    if found := POSTPROCESSORS.get(name) or registry.filters.find(name):
        return found
    known = {*POSTPROCESSORS, *registry.filters.names()}
    raise task.fault("postprocess", unknown("post-processor", name, known))


def losses(task: TaskFile) -> Callable[[Sequence[Likelihood]], list[float]]:
    name = (task.by_likelihood and task.config.postprocess) or "general_torch_ppl"
    if name not in LOSSES:
        raise task.fault("postprocess", f"loglikelihood takes {' or '.join(LOSSES)}, not {name}.")
    return LOSSES[name]


def metrics_of(task: TaskFile) -> list[Metric]:
    """The main one comes first: that with `pass_k`, if any."""
    entries = sorted(task.config.metric.items(), key=lambda entry: not wants_pass_k(entry[1]))
    return [
        Metric(
            name,
            config.evaluation.type.lower(),
            _evaluation(task, f"metric.{name}.evaluation", config.evaluation),
            _aggregation(task, f"metric.{name}.aggregation", config.aggregation),
        )
        for name, config in entries
    ]


def wants_pass_k(config: MetricConfig) -> bool:
    return config.aggregation.type.lower() == "pass_k"


def _evaluation(task: TaskFile, key: str, step: StepConfig) -> Callable[..., Any] | None:
    kind = step.type.lower()
    own = {**TEXT_METRICS, **LOSS_METRICS, RUNS_CODE: None, ASKS_JUDGE: None}
    function = own[kind] if kind in own else registry.metrics.find(step.type)
    if not function and kind not in own:
        known = {*own, *registry.metrics.names()}
        raise task.fault(f"{key}.type", unknown("metric type", step.type, known))
    if (kind in LOSS_METRICS) != task.by_likelihood:
        method = "loglikelihood" if kind in LOSS_METRICS else "generate"
        raise task.fault(f"{key}.type", f"{step.type} needs generate.method to be {method}.")
    bound = _with_options(task, key, step, function, arguments=2)
    if bound and kind in TEXT_METRICS:
        try:
            bound("", "", **_row_if_wanted(bound, {}))
        except (InputError, TypeError, ValueError) as error:
            raise task.fault(key, error) from None
    return bound


def _aggregation(task: TaskFile, key: str, step: StepConfig) -> Callable[..., Any] | None:
    own = ("mean", "pass_k")
    function = None if step.type.lower() in own else registry.aggregations.find(step.type)
    if not function and step.type.lower() not in own:
        known = {*own, *registry.aggregations.names()}
        raise task.fault(f"{key}.type", unknown("aggregation", step.type, known))
    return _with_options(task, key, step, function, arguments=1)


def _with_options(
    task: TaskFile, key: str, step: StepConfig, function: Callable[..., Any] | None, arguments: int
) -> Callable[..., Any] | None:
    options = step.model_extra or {}
    try:
        taker = function or (lambda *_: None)
        with suppress(ValueError):  # Built-ins such as `min` do not tell their arguments.
            inspect.signature(taker).bind(*[""] * arguments, **options, **_row_if_wanted(taker, {}))
    except TypeError as error:
        raise task.fault(key, f"{step.type} {error}. Mend its keys.") from None
    return function and partial(function, **options)
