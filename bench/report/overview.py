"""The data of a run's page: everything but the text of its attempts."""

from collections.abc import Iterable, Iterator
from math import inf

from bench.core.display import main_metrics
from bench.core.records import Json, Outcome, SubsetResult
from bench.core.results import RunResult, left_out_sentences, notes_on
from bench.report.remarks import advice, redo_advice, spending
from bench.report.settings import run_settings
from bench.report.text import as_text
from bench.store import queries
from bench.store.reader import StoredRun

_CELLS: dict[str | None, str] = {None: ".", **{name: str(n) for n, name in enumerate(Outcome)}}
_BYTES_AROUND_A_ROW = 30
_LEFT_OUT_LISTED = 300

GridRow = tuple[int, int, str, str]
"""A problem's number, its subset's place, its id, and its outcomes as cells."""


def as_cells(outcomes: Iterable[str | None]) -> str:
    """A character for each repeat: the outcome's place in `Outcome`, or a dot for none yet."""
    return "".join(map(_CELLS.__getitem__, outcomes))


def overview(run: StoredRun, result: RunResult, grid_bytes: float = inf) -> Json:
    """The grids list problems from the first on, until they have taken `grid_bytes`."""
    share = grid_bytes / max(len(result.reports), 1)
    return {
        "id": result.run_id,
        "model": result.model,
        "status": result.status,
        "created": run.info()["created_at"],
        "spending": spending(result),
        "notes": result.notes,
        "settings": [(name, as_text(value)) for name, value in run_settings(run).items()],
        "benchmarks": [_benchmark(run, result, name, share) for name in result.reports],
    }


def _benchmark(run: StoredRun, result: RunResult, name: str, grid_bytes: float) -> Json:
    report, subsets = result.reports[name], list(run.planned(name))
    main, title = main_metrics(report), report.pretty_name or name
    redo = redo_advice(result.run_dir, [result]) if report.cut_off_at else ()
    return {
        "name": name,
        "title": f"{title} (a selection)" if name in result.selection else title,
        "description": report.description,
        "notes": notes_on(result, name),
        "analysis": report.analysis,
        "main": main,
        "overall": report.overall.to_json(),
        "rows": [_subset_row(row, main[:1]) for row in report.rows[:-1]],
        "advice": [*advice(report), *redo],
        "causes": [cause._asdict() for cause in queries.common_causes(run, name)],
        "leftOut": {
            "sentences": left_out_sentences(report),
            "problems": report.left_out[: None if grid_bytes == inf else _LEFT_OUT_LISTED],
        },
        "environments": list(
            map(dict, queries.environments(run, run.benchmarks()[name]["grading"]))
        ),
        "subsets": subsets,
        "grid": list(_grid(run, name, subsets, grid_bytes)),
    }


def _subset_row(row: SubsetResult, metrics: list[str]) -> Json:
    data = row.to_json()
    del data["metrics_with_left_out"]
    return {**data, "metrics": {name: data["metrics"].get(name) for name in metrics}}


def _grid(run: StoredRun, name: str, subsets: list[str], room: float) -> Iterator[GridRow]:
    places = {subset: place for place, subset in enumerate(subsets)}
    for number, subset, problem_id, outcomes in queries.problem_outcomes(run, name):
        room -= len(ascii(problem_id)) + len(outcomes) + _BYTES_AROUND_A_ROW
        if room < 0:
            return
        if subset in places:  # Or else the run was extended a moment ago.
            yield number, places[subset], problem_id, as_cells(outcomes)
