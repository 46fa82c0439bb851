"""Turns the stored scores of one benchmark into the rows of its report."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from itertools import groupby
from typing import TypeVar

from bench.core.records import OVERALL, AggScore, Outcome, SampleScore, SubsetResult
from bench.core.store import Scores
from bench.stats.aggregation import ProblemScore, aggregate_problems, condense

Kept = TypeVar("Kept")


def tally(store: Scores, benchmark: str, ks: Sequence[int]) -> list[SubsetResult]:
    """The usual metrics. They read no text, and hold one problem's attempts at a time."""

    def keep(attempts: list[SampleScore]) -> list[ProblemScore]:
        return [condense(attempt.score for attempt in attempts)]

    scores = store.scores(benchmark, whole=False)
    return _rows(store, benchmark, scores, keep, partial(aggregate_problems, ks=ks))


def tally_with(
    store: Scores, benchmark: str, aggregate: Callable[[list[SampleScore]], list[AggScore]]
) -> list[SubsetResult]:
    """A scorer's own metrics, for which it is given every score whole."""
    return _rows(store, benchmark, store.scores(benchmark, whole=True), list, aggregate)


def _rows(
    store: Scores,
    benchmark: str,
    scores: Iterable[tuple[str, SampleScore]],
    keep: Callable[[list[SampleScore]], list[Kept]],
    aggregate: Callable[[list[Kept]], list[AggScore]],
) -> list[SubsetResult]:
    """A row for each subset if there are several, then the overall row."""
    planned = store.planned(benchmark)
    kept: defaultdict[str, list[Kept]] = defaultdict(list)
    outcomes: defaultdict[str, Counter[Outcome | None]] = defaultdict(Counter)
    for (subset, problem), its in groupby(scores, lambda pair: (pair[0], pair[1].group_id)):
        attempts = [attempt for _, attempt in its]
        outcomes[subset].update(attempt.score.outcome for attempt in attempts)
        if len(planned) > 1:  # Two subsets may use the same problem ids.
            for attempt in attempts:
                attempt.group_id = f"{subset}/{problem}"
        if scored := [item for item in attempts if item.score.outcome is not Outcome.ERROR]:
            kept[subset] += keep(scored)

    def row(name: str, subsets: list[str]) -> SubsetResult:
        counts = sum((outcomes[subset] for subset in subsets), Counter[Outcome | None]())
        items = [item for subset in subsets for item in kept[subset]]
        metrics = aggregate(items) if items else []
        return SubsetResult(
            benchmark=benchmark,
            subset=name,
            problems=sum(planned[subset].problems for subset in subsets),
            attempts=counts.total(),
            metrics={metric.metric: replace(metric, subset=name) for metric in metrics},
            outcomes={outcome.value: counts[outcome] for outcome in Outcome},
            pending=sum(planned[subset].attempts for subset in subsets) - counts.total(),
        )

    each = [row(subset, [subset]) for subset in planned] if len(planned) > 1 else []
    return [*each, row(OVERALL, list(planned))]
