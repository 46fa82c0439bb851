"""The data behind each of the viewer's addresses. It only ever reads."""

import os
from contextlib import ExitStack
from pathlib import Path

from bench.core.display import main_metrics
from bench.core.errors import BenchError, InputError
from bench.core.records import Json
from bench.core.results import Report
from bench.report.attempts import attempt_view, code_benchmarks, problem_view
from bench.report.comparison import compare
from bench.report.overview import as_cells, overview
from bench.report.sides import sides_of
from bench.report.table import make_table
from bench.report.table_text import page_data
from bench.report.text import tag_list
from bench.store import queries
from bench.store.folders import DATABASE, is_being_written, places_of_runs
from bench.store.reader import StoredRun
from bench.store.rows import problem_from


class NotFound(InputError):
    pass


class Site:
    def __init__(self, work_dir: Path, also: Path | None = None) -> None:
        """`also` is a run to serve even if it is not in `work_dir`."""
        self._work_dir = work_dir
        self._also = also
        self._listed: dict[Path, tuple[object, Json]] = {}

    def folders(self) -> dict[str, Path]:
        """By their names in addresses. A request can reach no other path."""
        found = places_of_runs(self._work_dir)
        named: dict[str, Path] = {}
        for folder in dict.fromkeys(path.resolve() for path in filter(None, [self._also, *found])):
            name = os.fsencode(folder.name).decode(errors="replace")
            while name in named:
                name += "_"
            named[name] = folder
        return named

    def runs(self) -> Json:
        rows = [{"name": name, **self._row(folder)} for name, folder in self.folders().items()]
        rows.sort(key=lambda row: (row["created"], row["name"]), reverse=True)
        return {"page": "runs", "folder": str(self._work_dir), "runs": rows}

    def run(self, name: str) -> Json:
        with self._open(name) as run:
            return {"page": "run", "name": name, "run": overview(run, run.result())}

    def attempt(self, name: str, number: int, repeat: int) -> Json:
        with self._open(name) as run:
            row = queries.find_problem(run, number)
            if row is None:
                raise NotFound(f"The run {name} has no such problem. Load its page again.")
            is_code = row["benchmark"] in code_benchmarks(run)
            outcomes, wanted = dict.fromkeys(range(row["repeats"])), []
            for attempt in run.attempts(row["benchmark"], row["problem_id"]):
                if attempt.key.subset == row["subset"]:
                    outcomes[attempt.key.repeat] = attempt.score and attempt.score.outcome
                    if attempt.key.repeat == repeat:
                        wanted.append(attempt)
        return {
            "cells": as_cells(outcomes.values()),
            "problem": problem_view(problem_from(row).sample, is_code=is_code),
            "attempts": [attempt_view(attempt, is_code=is_code) for attempt in wanted],
        }

    def search(self, name: str, benchmark: str, text: str) -> Json:
        with self._open(name) as run:
            return {"numbers": queries.search(run, benchmark, text)}

    def comparison(self, names: list[str]) -> Json:
        if len(names) < 2:
            raise InputError("A comparison needs two runs or more. Choose them in the list.")
        with ExitStack() as stack:
            sides = sides_of([stack.enter_context(self._open(name)) for name in names])
            found, table = compare(sides), page_data(make_table(sides))
        return {"page": "compare", "names": names, "table": table, **found.to_json(numbers=True)}

    def _open(self, name: str) -> StoredRun:
        if folder := self.folders().get(name):
            return StoredRun(folder)
        raise NotFound(f"There is no run {name!r} in {self._work_dir}.")

    def _row(self, folder: Path) -> Json:
        """Read again only if the run has changed. A run that cannot be read says why."""
        try:
            files = [
                file.stat() for file in folder.glob(f"{DATABASE}*") if file.suffix != ".db-shm"
            ]
            state = [(file.st_mtime_ns, file.st_size) for file in files], is_being_written(folder)
            if folder not in self._listed or self._listed[folder][0] != state:
                self._listed[folder] = state, _summary(folder)
        except (BenchError, OSError) as error:
            unread = {"model": "", "created": "", "tags": "", "benchmarks": []}
            return {**unread, "status": "unreadable", "error": str(error)}
        return self._listed[folder][1]


def _summary(folder: Path) -> Json:
    with StoredRun(folder) as run:
        result = run.result()
        return {
            "model": result.model,
            "status": result.status,
            "created": run.info()["created_at"],
            "tags": tag_list(result.tags),
            "benchmarks": [
                {**_headline(report), "isSelection": name in result.selection}
                for name, report in result.reports.items()
            ],
        }


def _headline(report: Report) -> Json:
    overall, metric = report.overall.to_json(), next(iter(main_metrics(report)), "")
    counts = {name: overall[name] for name in ("attempts", "pending")}
    return {
        "name": report.benchmark,
        "metric": metric,
        "score": overall["metrics"].get(metric),
        **counts,
    }
