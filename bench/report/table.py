"""The data of `bench table`: runs by benchmarks, with their average. The first is the baseline."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import NamedTuple

from bench.core.config import Prices
from bench.core.errors import unknown
from bench.core.records import Json, Usage
from bench.report.comparison import (
    Comparisons,
    Difference,
    Verdict,
    compare_where_possible,
    is_repeat_metric,
)
from bench.report.sides import Side, is_share, usual_metric, weights_of
from bench.stats.averages import weighted_average
from bench.stats.intervals import Estimate


class Column(NamedTuple):
    benchmark: str
    metric: str
    weight: float
    """0 if it is not in the average."""


@dataclass
class Cell:
    """One run on one benchmark, or on their average."""

    value: float | None = None
    low: float | None = None
    high: float | None = None
    problems: int = 0
    verdict: Verdict | None = None
    """None for the baseline, and where it could not be compared with that."""
    caveat: str | None = None
    """Why the value is not like the others of its column, or not the whole benchmark's."""
    usage: Json = field(default_factory=dict)
    cost: float | None = None


@dataclass
class Row:
    name: str
    """The model's, with the run's id if another row has that model and those tags too."""
    run_id: str
    run_dir: str
    model: str
    status: str
    tags: dict[str, str]
    scores: dict[str, Cell]
    average: Cell
    """Its usage and cost are those of the whole run."""


@dataclass
class Table:
    columns: list[Column]
    rows: list[Row]
    notes: list[str]

    @cached_property
    def _telling_names(self) -> list[str]:
        names = dict.fromkeys(name for row in self.rows for name in row.tags)
        is_alone = len(self.rows) == 1
        return [n for n in names if is_alone or len({row.tags.get(n) for row in self.rows}) > 1]

    def telling_tags(self, row: Row) -> dict[str, str]:
        """Those of its tags that are not the same for every run."""
        return {name: row.tags[name] for name in self._telling_names if name in row.tags}

    def to_json(self) -> Json:
        return {
            "benchmarks": [column._asdict() for column in self.columns],
            "runs": list(map(asdict, self.rows)),
            "notes": self.notes,
        }


def make_table(
    sides: Sequence[Side], metric: str | None = None, weights: Mapping[str, float] | None = None
) -> Table:
    given = weights_of(sides, weights or {})
    metrics = {name: _metric(_having(sides, name), name, metric) for name in given}
    if metric and metric not in metrics.values():
        known = (
            m for side in sides for one in side.result.reports.values() for m in one.overall.metrics
        )
        raise unknown("metric", metric, set(known))
    why_not_averaged = {name: _why_not_averaged(sides, name, metrics[name]) for name in given}
    columns = [
        Column(name, metrics[name], 0.0 if why_not_averaged[name] else weight)
        for name, weight in given.items()
    ]
    averaged = {column.benchmark: column.weight for column in columns}
    found, _ = compare_where_possible(sides, lambda _, name: metrics[name], averaged)
    rows = [_row(sides, place, columns, found) for place in range(len(sides))]
    _tell_apart(rows)
    notes = [
        f"{name} is not in the average: {why}." for name, why in why_not_averaged.items() if why
    ]
    return Table(columns, rows, [*notes, *_notes_on_rows(rows, columns)])


def _having(sides: Sequence[Side], benchmark: str) -> list[Side]:
    return [side for side in sides if benchmark in side.result.reports]


def _metric(sides: list[Side], name: str, asked: str | None) -> str:
    """The one that is asked for if the benchmark has it, or else the one that `compare` takes."""
    reports = [side.result.reports[name] for side in sides]
    is_reported = any(asked in report.overall.metrics for report in reports)
    if asked and (is_reported or (is_repeat_metric(asked) and sides[0].score(name, asked))):
        return asked
    if not reports[0].has_attempts:
        return reports[0].headline
    # A run that has scored nothing yet has no metrics, and must not narrow the choice.
    scored = [
        s for s, one in zip(sides, reports, strict=True) if one.has_attempts and one.overall.metrics
    ]
    return usual_metric(scored or sides[:1], name)


def _why_not_averaged(sides: Sequence[Side], name: str, metric: str) -> str | None:
    if name not in sides[0].result.reports:
        return "the baseline lacks it"
    scores = filter(None, (side.score(name, metric) for side in _having(sides, name)))
    return None if all(map(is_share, scores)) else f"{metric} is no score from 0 to 1"


def _row(sides: Sequence[Side], place: int, columns: list[Column], found: Comparisons) -> Row:
    side, result = sides[place], sides[place].result
    tested: dict[str, Difference] = {c.benchmark: c for c in found.comparisons if c.run == place}
    cells = {}
    for name, metric, _ in (column for column in columns if column.benchmark in result.reports):
        usage = side.run.usage(name)
        cells[name] = cell = Cell(usage=usage.to_json(), cost=_cost(usage, result.prices))
        if score := side.score(name, metric):
            cell.value, cell.low, cell.high = score.value, score.low, score.high
            cell.problems = score.num_samples
            cell.verdict = tested[name].verdict if name in tested else None
            cell.caveat = _caveat(_having(sides, name)[0], side, name, metric)

    average = _average(side, [column for column in columns if column.weight], cells)
    averaged = [cells.get(name, Cell()) for name, _, weight in columns if weight]
    if len(averaged) == 1:
        average.verdict = averaged[0].verdict
    for one in found.averages:
        if one.run == place and len(one.weights) == len(averaged):
            average.verdict = one.verdict
    about = (result.run_id, str(result.run_dir), result.model, result.status, result.tags)
    return Row(result.model, *about, cells, average)


def _average(side: Side, columns: list[Column], cells: dict[str, Cell]) -> Cell:
    average = Cell(usage=side.result.usage.to_json(), cost=side.result.cost)
    parts = [cells.get(column.benchmark, Cell()) for column in columns]
    scores = [Estimate(one.value, one.low, one.high) for one in parts if one.value is not None]
    if scores and len(scores) == len(columns):
        problems = [_scored(side, name, metric) for name, metric, _ in columns]
        weights = [column.weight for column in columns]
        average.value, average.low, average.high = weighted_average(scores, weights, problems)
        average.problems = sum(part.problems for part in parts)
        if any(part.caveat for part in parts):
            average.caveat = "some of its benchmarks have a caveat"
    return average


def _cost(usage: Usage, prices: Json | None) -> float | None:
    return Prices.parse(prices).cost(usage) if prices and usage != Usage() else None


def _scored(side: Side, name: str, metric: str) -> set[Hashable]:
    problems = side.problems(name, metric).values()
    return {problem.identity for problem in problems if problem.value is not None}


def _caveat(first: Side, side: Side, name: str, metric: str) -> str | None:
    overall = side.result.reports[name].overall
    if overall.pending or overall.outcomes.get("error"):
        return "some attempts have no score"
    if name in side.result.selection:
        return "a selection of the problems"
    if _scored(side, name, metric) != _scored(first, name, metric):
        return "other problems than in the first row"
    return None


def _tell_apart(rows: list[Row]) -> None:
    alike = Counter((row.model, *sorted(row.tags.items())) for row in rows)
    for row in rows:
        if alike[row.model, *sorted(row.tags.items())] > 1:
            row.name = f"{row.model} ({row.run_id})"


def _notes_on_rows(rows: list[Row], columns: list[Column]) -> Iterator[str]:
    """One for each thing to say, with all the runs of which it is true."""
    runs: defaultdict[str, list[str]] = defaultdict(list)
    for row in rows:
        by_caveat: defaultdict[str, list[str]] = defaultdict(list)
        for name, cell in row.scores.items():
            if cell.caveat:
                by_caveat[cell.caveat].append(name)
        for caveat, names in by_caveat.items():
            runs[f"* {', '.join(names)}: {caveat}"].append(row.name)
        scored = {name for name, cell in row.scores.items() if cell.value is not None}
        if lacking := [name for name, _, weight in columns if weight and name not in scored]:
            runs[f"No score for {', '.join(lacking)}, and so no average"].append(row.name)
    for remark, models in runs.items():
        yield f"{remark} ({'every run' if len(models) == len(rows) > 1 else ', '.join(models)})."
