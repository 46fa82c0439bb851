"""Pairs runs problem by problem. The first run is the baseline of all the others."""

import hashlib
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from itertools import groupby
from statistics import fmean
from typing import Literal, NamedTuple

from bench.core.display import main_metrics
from bench.core.errors import InputError, unknown
from bench.core.metric_names import split_metric
from bench.core.records import Json
from bench.report.settings import differing_settings
from bench.report.text import counted
from bench.report.totals import need_problems
from bench.stats.aggregation import condense
from bench.stats.paired import SIGNIFICANCE, difference_interval, holm, p_value
from bench.stats.perplexity import BITS
from bench.store import queries
from bench.store.reader import StoredRun

_Key = tuple[str, str]
"""A subset and a problem id."""


@dataclass
class Change:
    subset: str
    problem_id: str
    baseline: float
    candidate: float
    numbers: tuple[int, int]
    """The problem's number in each run."""


@dataclass
class Comparison:
    """One benchmark of one run against the baseline's."""

    benchmark: str
    run: int
    """The candidate's place among the runs compared."""
    metric: str
    problems: int
    baseline: float
    candidate: float
    difference: float
    low: float
    high: float
    p_value: float
    p_corrected: float
    exact: bool
    gained: list[Change]
    lost: list[Change]
    notes: list[str]

    @property
    def verdict(self) -> Literal["better", "worse", "unclear"]:
        if self.p_corrected >= SIGNIFICANCE:
            return "unclear"
        return "better" if self.difference * _direction(self.metric) > 0 else "worse"


def _direction(metric: str) -> int:
    return -1 if metric == BITS else 1


@dataclass
class Comparisons:
    runs: list[Json]
    comparisons: list[Comparison]
    settings: dict[str, list[object]]
    """Those that differ, with their value in each run."""
    notes: list[str]

    @property
    def has_regression(self) -> bool:
        return any(one.verdict == "worse" for one in self.comparisons)

    def sentence(self, one: Comparison) -> str:
        baseline, candidate = self.runs[0]["label"], self.runs[one.run]["label"]
        if one.verdict != "unclear":
            return f"{candidate} is {one.verdict} than {baseline}, by more than noise explains."
        if not (one.gained or one.lost):
            return f"{candidate} and {baseline} score the same on every problem compared."
        return f"The difference between {candidate} and {baseline} cannot be told from noise."

    def to_json(self, *, numbers: bool = False) -> Json:
        """`numbers` keeps what the viewer needs to open a problem."""
        comparisons = [
            {**asdict(one), "verdict": one.verdict, "sentence": self.sentence(one)}
            for one in self.comparisons
        ]
        for one in () if numbers else comparisons:
            for change in (*one["gained"], *one["lost"]):
                del change["numbers"]
        return {**vars(self), "comparisons": comparisons, "regression": self.has_regression}


class _Problem(NamedTuple):
    number: int
    question: bytes
    value: float | None
    """None if too few of its attempts were scored."""
    is_left_out: bool


class _Side:
    def __init__(self, run: StoredRun, letter: str) -> None:
        self.run = run
        self.result = run.result()
        self.label = f"{letter} ({self.result.model})"

    def to_json(self) -> Json:
        result = self.result
        about = {"run_id": result.run_id, "run_dir": str(result.run_dir), "model": result.model}
        return {"label": self.label, **about, "status": result.status}

    def metrics(self, benchmark: str) -> set[str]:
        """Those that have a value for each problem, unlike a benchmark's own aggregates."""
        scored = (item.score for _, item in self.run.scores(benchmark, whole=False))
        names = {name for score in scored for name in score.value}
        reported = self.result.reports[benchmark].overall.metrics
        return {"pass@1", *names, *filter(split_metric, reported)}

    def problems(self, benchmark: str, metric: str) -> dict[_Key, _Problem]:
        scores = self.run.scores(benchmark, whole=False)
        values = {
            key: condense(item.score for _, item in its).value(metric)
            for key, its in groupby(scores, lambda pair: (pair[0], pair[1].group_id))
        }
        return {
            (key := (row["subset"], row["problem_id"])): _Problem(
                row["id"], _digest(row["question"]), values.get(key), bool(row["left_out"])
            )
            for row in queries.questions(self.run, benchmark)
        }


def _digest(question: str) -> bytes:
    words = "".join(question.split()).encode(errors="surrogatepass")
    return hashlib.blake2b(words, digest_size=8).digest()


def compare(runs: Sequence[StoredRun], metric: str | None = None) -> Comparisons:
    sides = [_Side(run, _letter(place)) for place, run in enumerate(runs)]
    baseline, comparisons = sides[0], []
    notes = [
        f"{side.label} is {side.result.status}, so some of its attempts have no score."
        for side in sides
        if side.result.status != "complete"
    ]
    for place, side in enumerate(sides[1:], start=1):
        made, why_not = [], []
        for name in {**baseline.result.reports, **side.result.reports}:
            try:
                made.append(_compare(baseline, side, place, name, metric))
            except InputError as error:
                why_not.append(str(error))
        if not made:
            raise InputError(" ".join(["There is nothing to compare.", *why_not]))
        comparisons += made
        notes += why_not
    for one, p in zip(comparisons, holm([one.p_value for one in comparisons]), strict=True):
        one.p_corrected = p
    described = [side.to_json() for side in sides]
    return Comparisons(described, comparisons, differing_settings(runs), notes)


def _letter(place: int) -> str:
    return chr(ord("A") + place % 26) + str(place // 26 or "")


def _compare(baseline: _Side, side: _Side, place: int, name: str, asked: str | None) -> Comparison:
    for one, other in ((baseline, side), (side, baseline)):
        if name not in one.result.reports:
            raise InputError(f"{name} is in {other.label} and not in {one.label}.")
    need_problems([baseline.label, side.label], [s.result.reports[name] for s in (baseline, side)])
    metric = _metric(baseline, side, name, asked)
    before, after = baseline.problems(name, metric), side.problems(name, metric)
    if len({subset for subset, _ in before}) == len({subset for subset, _ in after}) == 1:
        # A lone subset is often named after its file, which may have been copied.
        subset = next(iter(before))[0]
        after = {(subset, problem_id): problem for (_, problem_id), problem in after.items()}

    pairs: list[Change] = []
    left_out: defaultdict[str, int] = defaultdict(int)
    for key in {**before, **after}:
        old, new = before.get(key), after.get(key)
        if old is None or new is None:
            left_out[f"only in {(baseline if old else side).label}"] += 1
        elif old.question != new.question:
            left_out["with the same id and another question"] += 1
        elif old.is_left_out or new.is_left_out:
            left_out["that could not be graded in one run or both"] += 1
        elif old.value is None or new.value is None:
            left_out[f"with no {metric} in one run or both"] += 1
        else:
            pairs.append(Change(*key, old.value, new.value, (old.number, new.number)))
    omitted = "; ".join(f"{count:,} {why}" for why, count in left_out.items())
    if not pairs:
        raise InputError(
            f"{baseline.label} and {side.label} share no scored problem of {name}: {omitted}."
        )
    shared = f"Compared on the {counted(len(pairs), 'problem')} that both runs share."
    notes = [f"{shared} Left out: {omitted}."] * bool(omitted)
    return _measure(name, place, metric, pairs, [*notes, *_errors(name, baseline, side)])


def _metric(baseline: _Side, side: _Side, name: str, asked: str | None) -> str:
    if asked and (parts := split_metric(asked)) and parts[1] > 0:
        return asked
    shared = baseline.metrics(name) & side.metrics(name)
    if asked and asked not in shared:
        raise unknown(f"metric of {name}:", asked, shared)
    preferred = main_metrics(baseline.result.reports[name])
    return asked or next((metric for metric in preferred if metric in shared), "pass@1")


def _errors(name: str, *sides: _Side) -> Iterator[str]:
    for side in sides:
        if errors := side.result.reports[name].overall.outcomes["error"]:
            yield f"Left out of {side.label}: {counted(errors, 'attempt')} that ended in an error."


def _measure(
    name: str, place: int, metric: str, pairs: list[Change], notes: list[str]
) -> Comparison:
    differences = [round(pair.candidate - pair.baseline, 12) for pair in pairs]
    by_size = sorted(zip(differences, pairs, strict=True), key=lambda item: -abs(item[0]))
    low, high = difference_interval(differences)
    p, exact = p_value(differences)
    return Comparison(
        benchmark=name,
        run=place,
        metric=metric,
        problems=len(pairs),
        baseline=fmean(pair.baseline for pair in pairs),
        candidate=fmean(pair.candidate for pair in pairs),
        difference=fmean(differences),
        low=low,
        high=high,
        p_value=p,
        p_corrected=p,
        exact=exact,
        gained=[pair for difference, pair in by_size if difference * _direction(metric) > 0],
        lost=[pair for difference, pair in by_size if difference * _direction(metric) < 0],
        notes=notes,
    )
