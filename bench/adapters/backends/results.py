"""Checks what a driver returned, and stores it as the benchmarks of a run."""

from collections.abc import Iterator
from math import isclose
from typing import Annotated

from pydantic import Field, Strict

from bench.core.config import Settings
from bench.core.errors import BenchError, InputError
from bench.core.model import new_state
from bench.core.records import (
    OVERALL,
    AggScore,
    AttemptKey,
    Json,
    ModelOutput,
    Outcome,
    Sample,
    Score,
    SubsetResult,
    as_messages,
)
from bench.core.results import Report
from bench.core.store import Problem, Reply, Review
from bench.stats.intervals import estimate
from bench.store.writer import RunWriter

_SUBSET = "default"
_ROUNDING = 1e-4  # Tools round their totals, MTEB to five places.

_Name = Annotated[str, Field(min_length=1, pattern=r"\S")]
_Metrics = Annotated[dict[_Name, Annotated[float, Strict()]], Field(min_length=1)]


class _Totals(Settings):
    metrics: _Metrics
    """The first is the headline."""
    problems: Annotated[int, Field(ge=0)] = 0


class _Attempt(Settings):
    id: _Name
    scores: _Metrics
    question: str = ""
    reply: str = ""
    target: str | list[str] = ""


class Result(_Totals):
    benchmark: _Name
    model: str = ""
    subsets: dict[_Name, _Totals] = {}
    attempts: list[_Attempt] = []
    notes: list[str] = []


def parse_results(returned: object, tool: str) -> list[Result]:
    listed = returned if isinstance(returned, list) else [returned]
    try:
        if not returned:
            raise InputError("it returned nothing")
        results = [Result.parse(item, f"result {n}") for n, item in enumerate(listed, start=1)]
        if len({result.benchmark for result in results}) < len(results):
            raise InputError("two results have the same `benchmark`")
        for result in results:
            if len({attempt.id for attempt in result.attempts}) < len(result.attempts):
                raise InputError(f"two attempts at {result.benchmark} have the same `id`")
            if result.attempts and result.subsets:
                raise InputError(f"{result.benchmark} has both `attempts` and `subsets`")
    except InputError as error:
        raise BenchError(
            f"{tool} gave results that cannot be used, so there is no score: {error}. "
            'A result is like {"benchmark": "name", "metrics": {"accuracy": 0.5}}.'
        ) from None
    return results


def store_result(run: RunWriter, result: Result, tool: str, hashes: dict[str, str]) -> None:
    name = result.benchmark
    run.update_benchmark(name, aggregation="mean", dataset_hashes=hashes, notes=result.notes)
    overall = _row(name, OVERALL, result)
    if result.attempts:
        _store_attempts(run, result, overall, tool)
        source = f"The scores are {tool}'s own. The intervals are from its score of each problem."
    else:
        source = f"{tool} gave only totals, on its own scale, so there are no intervals."
    rows = [_row(name, subset, totals) for subset, totals in result.subsets.items()]
    model = result.model or run.info()["model"]
    headline = next(iter(result.metrics))
    report = Report(name, model, headline, [*rows, overall], [source, *result.notes])
    run.update_benchmark(name, report=report.to_json())


def _row(benchmark: str, subset: str, totals: _Totals) -> SubsetResult:
    metrics = {
        name: AggScore(name, value, subset, totals.problems)
        for name, value in totals.metrics.items()
    }
    outcomes = {outcome.value: 0 for outcome in Outcome}
    return SubsetResult(benchmark, subset, totals.problems, 0, metrics, outcomes)


def _store_attempts(run: RunWriter, result: Result, overall: SubsetResult, tool: str) -> None:
    name, model = result.benchmark, run.info()["model"]
    problems, replies, reviews = [], [], []
    for attempt, score in zip(result.attempts, _scores(result), strict=True):
        question, output = attempt.question, ModelOutput(attempt.reply)
        sample = Sample(as_messages(question), attempt.target, id=attempt.id, question=question)
        key = AttemptKey(name, _SUBSET, attempt.id, 0)
        state = new_state(model, key, sample, [*sample.input, output.message], output)
        problems.append(Problem(_SUBSET, sample, 1))
        replies.append(Reply(key, 0, state))
        reviews.append(Review(key, score))
        overall.outcomes[str(score.outcome)] += 1
    run.plan(name, problems)
    settings: Json = {"tool": tool}
    run.update_benchmark(name, grading=run.use_grading(name, None, settings, "1", None))
    run.save(replies, reviews)

    overall.problems = overall.attempts = len(problems)
    for metric in overall.metrics.values():
        values = [a.scores[metric.metric] for a in result.attempts if metric.metric in a.scores]
        metric.num_samples = len(values) or len(problems)
        mean = estimate(values) if values else None
        # An interval of the mean says nothing about a total that is some other statistic.
        if mean and isclose(mean.value, metric.value, abs_tol=_ROUNDING):
            metric.low, metric.high = mean.low, mean.high


def _scores(result: Result) -> Iterator[Score]:
    headline = next(iter(result.metrics))
    for attempt in result.attempts:
        main = attempt.scores.get(headline, next(iter(attempt.scores.values())))
        outcome = Outcome.CORRECT if main >= 1 or isclose(main, 1) else Outcome.WRONG
        yield Score(attempt.scores, outcome=outcome, vote=attempt.reply)
