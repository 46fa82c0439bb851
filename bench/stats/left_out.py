"""Scores with the problems that were left out counted as failed, as upstream's harnesses do."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from bench.core.records import LeftOut, Outcome, SampleScore, Score
from bench.core.results import Report
from bench.core.store import Planned, Scores
from bench.stats.tally import tally


def add_left_out(
    report: Report,
    store: Scores,
    benchmark: str,
    left_out: Mapping[LeftOut, int],
    ks: Sequence[int],
) -> None:
    """`left_out` gives the attempts that each problem would have had."""
    if not left_out:
        return
    report.left_out = list(left_out)
    counts = Counter(problem.subset for problem in left_out)
    as_failed = {row.subset: row for row in tally(_AsFailed(store, left_out), benchmark, ks)}
    for row in report.rows:
        row.left_out = counts.total() if row is report.overall else counts[row.subset]
        if row.left_out and report.overall.metrics and row.subset in as_failed:
            row.metrics_with_left_out = as_failed[row.subset].metrics


@dataclass
class _AsFailed:
    store: Scores
    left_out: Mapping[LeftOut, int]

    def planned(self, benchmark: str) -> dict[str, Planned]:
        return self.store.planned(benchmark)

    def scores(self, benchmark: str, *, whole: bool) -> Iterator[tuple[str, SampleScore]]:
        zeros: dict[str, float] = {}
        for subset, item in self.store.scores(benchmark, whole=whole):
            zeros |= dict.fromkeys(item.score.value, 0.0)
            yield subset, item
        for problem, repeats in self.left_out.items():
            for _ in range(repeats):
                failure = Score(zeros, outcome=Outcome.WRONG)
                yield problem.subset, SampleScore(failure, group_id=problem.problem_id)
