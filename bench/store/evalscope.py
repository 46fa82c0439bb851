"""The rows of predictions/ and reviews/, and the reports, with the fields of EvalScope 1.4."""

from collections.abc import Iterable, Iterator
from itertools import count, groupby
from statistics import fmean
from typing import NamedTuple

from bench.core.metric_names import split_metric
from bench.core.records import AggScore, Json, Sample, StoredAttempt, SubsetResult, TaskState
from bench.core.results import Report
from bench.store.export import json_line, tests_of

# EvalScope's rows repeat a problem's data twice for each attempt, and the reply up to four times.
# A value that is longer than this is not repeated, and says where it is.
_LONGEST_COPY = 10_000
_IN_DATABASE = "(in run.db)"
_IN_OUTPUT = "(in model_output)"
_STOP_REASONS = {"length": "max_tokens"}


class Numbered(NamedTuple):
    attempt: StoredAttempt
    sample_id: int
    group_id: int
    metadata: Json


def number(attempts: Iterable[StoredAttempt]) -> Iterator[Numbered]:
    """EvalScope counts attempts and problems from 0, where bench names them."""
    sample_ids = count()
    for group_id, (_, its) in enumerate(groupby(attempts, lambda attempt: attempt.key[:3])):
        metadata = None
        for attempt in its:
            metadata = _metadata(attempt.sample) if metadata is None else metadata
            yield Numbered(attempt, next(sample_ids), group_id, metadata)


def _metadata(sample: Sample) -> Json:
    return {
        name: value if len(json_line(value)) <= _LONGEST_COPY else _IN_DATABASE
        for name, value in sample.metadata.items()
    }


def _unless_long(value: object, stand_in: str) -> object:
    return stand_in if isinstance(value, str) and len(value) > _LONGEST_COPY else value


def _messages(state: TaskState) -> list[Json]:
    messages = [message.to_json() for message in state.messages]
    if messages and state.messages[-1] == state.output.message:
        messages[-1] = {key: _unless_long(text, _IN_OUTPUT) for key, text in messages[-1].items()}
    return messages


def prediction(numbered: Numbered) -> Json:
    state = numbered.attempt.state
    assert state
    output, usage = state.output, state.output.usage
    total = usage.input_tokens + usage.output_tokens if usage else 0
    choice = {
        "message": output.message.to_json(),
        "stop_reason": _STOP_REASONS.get(output.stop_reason, output.stop_reason),
        "logprobs": output.metadata.get("logprobs"),
    }
    return {
        "index": numbered.sample_id,
        **numbered.attempt.key._asdict(),
        "model": state.model,
        "model_output": {
            "model": state.model,
            "choices": [choice],
            "usage": usage and {**usage.to_json(), "total_tokens": total},
            "time": output.seconds,
            "metadata": {k: v for k, v in output.metadata.items() if k != "logprobs"},
            "error": None,
        },
        "messages": _messages(state),
        "metadata": numbered.metadata,
    }


def review(numbered: Numbered) -> Json:
    sample, score = numbered.attempt.sample, numbered.attempt.score
    assert score
    return {
        "index": numbered.sample_id,
        **numbered.attempt.key._asdict(),
        "outcome": score.outcome,
        **tests_of(score),
        "input": "\n\n".join(message.text for message in sample.input),
        "target": sample.target,
        "sample_score": {
            "score": {
                "value": score.value,
                "extracted_prediction": _unless_long(score.extracted_prediction, _IN_DATABASE),
                "prediction": _unless_long(score.prediction, _IN_DATABASE),
                "explanation": score.explanation,
                "metadata": score.metadata,
                "main_score_name": next(iter(score.value), None),
            },
            "sample_id": numbered.sample_id,
            "group_id": numbered.group_id,
            "sample_metadata": numbered.metadata,
        },
    }


def report(ours: Report, subsets: list[str]) -> Json:
    rows = {row.subset: row for row in ours.rows[:-1]} or dict.fromkeys(subsets, ours.overall)
    metrics = [_metric(metric, ours.overall, rows) for metric in ours.overall.metrics.values()]
    return {
        "name": f"{ours.model}@{ours.benchmark}",
        "dataset_name": ours.benchmark,
        "dataset_pretty_name": ours.pretty_name or ours.benchmark,
        "dataset_description": ours.description,
        "model_name": ours.model,
        "score": metrics[0]["score"] if metrics else None,
        "metrics": metrics,
        "analysis": ours.analysis or "N/A",
        "results": [row.to_json() for row in ours.rows],
        "left_out": [problem._asdict() for problem in ours.left_out],
    }


def _metric(metric: AggScore, overall: SubsetResult, rows: dict[str, SubsetResult]) -> Json:
    name = metric.metric
    values = {
        subset: row.metrics[name].value for subset, row in rows.items() if name in row.metrics
    }
    subsets = [
        {"name": subset, "score": round(value, 4), "num": _scored(rows[subset])}
        for subset, value in values.items()
    ]
    totals = {"num": _scored(overall), "score": round(metric.value, 4)}
    macro = round(fmean(values.values()) if values else metric.value, 4)
    main = next((own for own in overall.metrics if not split_metric(own)), "acc")
    return {
        "name": f"mean_{main}_{name}" if split_metric(name) else f"{metric.agg_method}_{name}",
        **totals,
        "macro_score": totals["score"],  # At this level it is the mean of the one category.
        "categories": [{"name": ["default"], **totals, "macro_score": macro, "subsets": subsets}],
    }


def _scored(row: SubsetResult) -> int:
    is_total = not (row.attempts or row.pending)
    return row.problems if is_total else row.attempts - row.outcomes["error"]
