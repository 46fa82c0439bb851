"""Pairs runs problem by problem. The first run is the baseline of all the others."""

from collections import Counter
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from statistics import fmean
from typing import Literal, NamedTuple

from bench.core.errors import InputError, unknown
from bench.core.metric_names import split_metric
from bench.core.records import Json
from bench.report.settings import differing_settings
from bench.report.sides import Side, direction, is_share, usual_metric, weights_of
from bench.report.text import counted
from bench.report.totals import need_problems
from bench.stats.averages import pooled_differences
from bench.stats.paired import SIGNIFICANCE, difference_interval, holm, p_value

Verdict = Literal["better", "worse", "unclear"]

AVERAGE = "average"


@dataclass
class Change:
    subset: str
    problem_id: str
    baseline: float
    candidate: float
    numbers: tuple[int, int]
    """The problem's number in each run."""


@dataclass
class Difference:
    """Between one run and the baseline."""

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

    @property
    def drop(self) -> float:
        return -self.difference * direction(self.metric)

    @property
    def verdict(self) -> Verdict:
        if self.p_corrected >= SIGNIFICANCE:
            return "unclear"
        return "better" if self.drop < 0 else "worse"

    @property
    def missable_drop(self) -> float | None:
        """For an unclear verdict: the largest drop that its interval allows."""
        largest = -self.low if direction(self.metric) > 0 else self.high
        return max(largest, 0.0) if self.verdict == "unclear" else None


@dataclass
class Comparison(Difference):
    """On one benchmark."""

    benchmark: str
    gained: list[Change]
    lost: list[Change]
    notes: list[str]


@dataclass
class Average(Difference):
    """On the weighted average of the benchmarks that were compared."""

    weights: dict[str, float]


class _NotInBaseline(InputError):
    """The baseline has no such score itself, so a candidate cannot lack it."""


class Gap(NamedTuple):
    """What the baseline has a score for, and a candidate could not be compared on."""

    run: int
    benchmark: str
    problems: int
    sentence: str


@dataclass
class Comparisons:
    runs: list[Json]
    comparisons: list[Comparison] = field(default_factory=list)
    averages: list[Average] = field(default_factory=list)
    missing: list[Gap] = field(default_factory=list)
    settings: dict[str, list[object]] = field(default_factory=dict)
    """Those that differ, with their value in each run."""
    notes: list[str] = field(default_factory=list)

    def regressions(self, tolerance: float = 0) -> list[Difference]:
        tested: list[Difference] = [*self.comparisons, *self.averages]
        return [one for one in tested if one.verdict == "worse" and round(one.drop, 9) > tolerance]

    def sentence(self, one: Difference) -> str:
        baseline, candidate = self.runs[0]["label"], self.runs[one.run]["label"]
        if (missable := one.missable_drop) is None:
            return f"{candidate} is {one.verdict} than {baseline}, by more than noise explains."
        blind_spot = f"A drop of up to {missable:.3f} could have been missed."
        if not round(missable, 3):
            blind_spot = "A drop is unlikely."
        if isinstance(one, Comparison) and not (one.gained or one.lost):
            return (
                f"{candidate} and {baseline} score the same on every problem compared. {blind_spot}"
            )
        unclear = f"The difference between {candidate} and {baseline} cannot be told from noise."
        return f"{unclear} {blind_spot}"

    def to_json(self, *, numbers: bool = False, tolerance: float = 0) -> Json:
        """`numbers` keeps what the viewer needs to open a problem."""

        def described(one: Difference) -> Json:
            verdict = {"verdict": one.verdict, "missable_drop": one.missable_drop}
            return {**asdict(one), **verdict, "sentence": self.sentence(one)}

        comparisons = list(map(described, self.comparisons))
        if not numbers:
            for change in (change for one in comparisons for change in one["gained"] + one["lost"]):
                del change["numbers"]
        return {
            **vars(self),
            "comparisons": comparisons,
            "averages": list(map(described, self.averages)),
            "missing": [gap._asdict() for gap in self.missing],
            "regression": bool(self.regressions(tolerance)),
        }


def compare(
    sides: Sequence[Side], metric: str | None = None, weights: Mapping[str, float] | None = None
) -> Comparisons:
    """Refuses a run that shares nothing with the baseline."""

    def metric_for(side: Side, name: str) -> str:
        if not metric:
            return usual_metric([sides[0], side], name)
        shared = sides[0].metrics(name) & side.metrics(name)
        if metric not in shared and not is_repeat_metric(metric):
            kind = InputError if metric in sides[0].metrics(name) else _NotInBaseline
            raise kind(str(unknown(f"metric of {name}:", metric, shared)))
        return metric

    found, why_not = compare_where_possible(sides, metric_for, weights_of(sides, weights or {}))
    for place, reasons in why_not.items():
        if not any(one.run == place for one in found.comparisons):
            raise InputError(" ".join(["There is nothing to compare.", *reasons]))
        found.notes += reasons
    found.settings = differing_settings([side.run for side in sides])
    return found


def is_repeat_metric(name: str) -> bool:
    return bool((parts := split_metric(name)) and parts[1] > 0)


def compare_where_possible(
    sides: Sequence[Side], metric_for: Callable[[Side, str], str], weights: Mapping[str, float]
) -> tuple[Comparisons, dict[int, list[str]]]:
    """Also gives, by each candidate's place, why any benchmark was not compared."""
    baseline, found = sides[0], Comparisons([side.to_json() for side in sides])
    found.notes += [
        f"{side.label} is {side.result.status}, so some of its attempts have no score."
        for side in sides
        if side.result.status != "complete"
    ]
    why_not: dict[int, list[str]] = {}
    for place, side in enumerate(sides[1:], start=1):
        shares: list[_Paired] = []
        why_not[place] = []
        for name in {**baseline.result.reports, **side.result.reports}:
            try:
                paired = _pair(baseline, side, name, metric_for)
            except InputError as error:
                why_not[place].append(str(error))
                report = baseline.result.reports.get(name)
                if report and not isinstance(error, _NotInBaseline):
                    found.missing.append(Gap(place, name, report.overall.problems, str(error)))
                continue
            found.comparisons.append(_on_benchmark(place, paired))
            if lacking := paired.scored_in_baseline - len(paired.pairs):
                total = counted(paired.scored_in_baseline, "problem")
                sentence = f"{side.label} lacks {lacking:,} of the baseline's {total} of {name}."
                found.missing.append(Gap(place, name, lacking, sentence))
            if weights[name] and all(
                is_share(s.score(name, paired.metric)) for s in (baseline, side)
            ):
                shares.append(paired)
        if len(shares) > 1:
            found.averages.append(_on_average(place, shares, weights))
    # Each family raises a false alarm of a drop at most half as often as its level, so both
    # together stay within it.
    for family in (found.comparisons, found.averages):
        for one, p in zip(family, holm([one.p_value for one in family]), strict=True):
            one.p_corrected = p
    return found, why_not


class _Paired(NamedTuple):
    benchmark: str
    metric: str
    pairs: dict[Hashable, Change]
    """By each problem's `identity`."""
    scored_in_baseline: int
    notes: list[str]


def _pair(baseline: Side, side: Side, name: str, metric_for: Callable[[Side, str], str]) -> _Paired:
    for one, other in ((baseline, side), (side, baseline)):
        if name not in one.result.reports:
            raise InputError(f"{name} is in {other.label} and not in {one.label}.")
    need_problems([baseline.label, side.label], [s.result.reports[name] for s in (baseline, side)])
    metric = metric_for(side, name)
    before, after = baseline.problems(name, metric), side.problems(name, metric)
    if len({subset for subset, _ in before}) == len({subset for subset, _ in after}) == 1:
        # A lone subset is often named after its file, which may have been copied.
        subset = next(iter(before))[0]
        after = {(subset, problem_id): problem for (_, problem_id), problem in after.items()}

    pairs, left_out = {}, Counter[str]()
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
            pairs[old.identity] = Change(*key, old.value, new.value, (old.number, new.number))
    omitted = "; ".join(f"{count:,} {why}" for why, count in left_out.items())
    scored = sum(problem.value is not None for problem in before.values())
    if not pairs:
        raise (InputError if scored else _NotInBaseline)(
            f"{baseline.label} and {side.label} share no scored problem of {name}: {omitted}."
        )
    shared = f"Compared on the {counted(len(pairs), 'problem')} that both runs share."
    notes = [f"{shared} Left out: {omitted}."] if omitted else []
    return _Paired(name, metric, pairs, scored, [*notes, *_errors(name, baseline, side)])


def _errors(name: str, *sides: Side) -> Iterator[str]:
    for side in sides:
        if errors := side.result.reports[name].overall.outcomes["error"]:
            yield f"Left out of {side.label}: {counted(errors, 'attempt')} that ended in an error."


def _change(pair: Change) -> float:
    return round(pair.candidate - pair.baseline, 12)


def _tested(differences: list[float]) -> Json:
    low, high = difference_interval(differences)
    p, exact = p_value(differences)
    size = {"problems": len(differences), "difference": fmean(differences)}
    return {**size, "low": low, "high": high, "p_value": p, "p_corrected": p, "exact": exact}


def _on_benchmark(place: int, paired: _Paired) -> Comparison:
    pairs, better = list(paired.pairs.values()), direction(paired.metric)
    by_size = sorted(pairs, key=lambda pair: -abs(_change(pair)))
    return Comparison(
        benchmark=paired.benchmark,
        run=place,
        metric=paired.metric,
        baseline=fmean(pair.baseline for pair in pairs),
        candidate=fmean(pair.candidate for pair in pairs),
        gained=[pair for pair in by_size if _change(pair) * better > 0],
        lost=[pair for pair in by_size if _change(pair) * better < 0],
        notes=paired.notes,
        **_tested(list(map(_change, pairs))),
    )


def _on_average(place: int, parts: list[_Paired], weights: Mapping[str, float]) -> Average:
    used = {part.benchmark: weights[part.benchmark] for part in parts}
    changes = [{key: _change(pair) for key, pair in part.pairs.items()} for part in parts]
    before = [fmean(pair.baseline for pair in part.pairs.values()) for part in parts]
    after = [fmean(pair.candidate for pair in part.pairs.values()) for part in parts]
    return Average(
        run=place,
        metric=AVERAGE,
        baseline=fmean(before, used.values()),
        candidate=fmean(after, used.values()),
        weights=used,
        **_tested(pooled_differences(changes, list(used.values()))),
    )
