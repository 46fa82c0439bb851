"""What stands in for attempts where another tool gave only totals."""

from collections.abc import Iterator, Sequence

from bench.core.errors import InputError
from bench.core.records import Json
from bench.core.results import Report
from bench.store.selection import Selection


def totals_rows(selection: Selection) -> Iterator[Json]:
    """A row for each subset and for `overall`, with the fields of an attempt's."""
    blank = dict.fromkeys(("problem_id", "repeat", "outcome", "reply", "extracted"))
    for report in _without_attempts(selection):
        for row in report.rows:
            if row.metrics and selection.subset in (None, row.subset):
                scores = {name: metric.value for name, metric in row.metrics.items()}
                yield {"benchmark": row.benchmark, "subset": row.subset, **blank, "scores": scores}


def need_attempts(selection: Selection, layout: str) -> None:
    if report := next(iter(_without_attempts(selection)), None):
        raise InputError(
            f"The run has only totals of {report.benchmark}, and {layout} lists attempts. "
            "Use --format jsonl or csv."
        )


def _without_attempts(selection: Selection) -> list[Report]:
    names = [name for name in selection.benchmarks if not selection.run.planned(name)]
    reports = selection.run.result().reports if names else {}
    return [reports[name] for name in names]


def need_problems(labels: Sequence[str], reports: Sequence[Report]) -> None:
    if all(report.has_attempts for report in reports):
        return
    scores = [
        f"{label} has " + ("none" if one.score is None else f"{one.headline} {one.score:g}")
        for label, one in zip(labels, reports, strict=True)
    ]
    raise InputError(
        f"{reports[0].benchmark} has only totals, so a difference cannot be told from noise: "
        f"{', and '.join(scores)}."
    )
