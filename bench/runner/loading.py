"""Finds the runs that a user names, several at a time. `load_runs` reads them into pandas."""

import os
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import Any, Literal

from bench.core.errors import InputError, missing_extra, unknown
from bench.core.records import Json
from bench.report.attempt_rows import about_run, as_arrow, attempts_as_arrow, tag_columns
from bench.store.folders import find_run, holds_run, run_folders
from bench.store.reader import StoredRun
from bench.store.selection import Selection

Reference = str | os.PathLike[str]

_SCORE_COLUMNS = {
    **dict.fromkeys(("run_id", "model", "benchmark", "subset", "metric"), str),
    **dict.fromkeys(("value", "low", "high"), float),
    "problems": int,
}


@contextmanager
def opened_runs(references: Iterable[Reference], work_dir: Path) -> Iterator[list[StoredRun]]:
    """Each is a run, a folder of runs or a suite's file. A run that is named twice comes once."""
    folders: dict[Path, Path] = {}
    for reference in references:
        for folder in _folders(os.fspath(reference), work_dir):
            folders.setdefault(folder.resolve(), folder)
    with ExitStack() as stack:
        yield [stack.enter_context(StoredRun(folder)) for folder in folders.values()]


def _folders(reference: str, work_dir: Path) -> list[Path]:
    path = Path(reference).expanduser()
    if path.is_file() and path.suffix.lower() in (".yaml", ".yml", ".json"):
        return _of_suite(path, work_dir)
    try:
        return [find_run(reference, work_dir)]
    except InputError:
        if within := run_folders(path) or run_folders(work_dir / path):
            return within
        raise


def _of_suite(file: Path, work_dir: Path) -> list[Path]:
    from bench.runner.settings import read_settings
    from bench.runner.suite import Suite

    settings = read_settings(file)
    if "models" not in settings:
        raise InputError(f"{file} lists no `models`, so it is no suite. Name the runs themselves.")
    given = {} if work_dir == Path("outputs") else {"work_dir": str(work_dir)}
    # A training loop lists no models, and names each as it comes.
    folders = list(
        Suite.of({**settings, "models": settings["models"] or ["mock"]}, given, file).configs
    )
    home = folders[0].parent
    if not (made := list(filter(holds_run, folders)) if settings["models"] else run_folders(home)):
        raise InputError(f"{home} has no run of {file}. Run: bench run --config {file}")
    return made


def load_runs(
    runs: Reference | Iterable[Reference],
    *,
    rows: Literal["attempts", "scores"] = "attempts",
    work_dir: Reference = "outputs",
) -> Any:
    """A pandas DataFrame of stored runs, with each row's `run_id`, `model` and `tags.NAME`.

    Args:
        runs: One or more of: a run's folder or id, `latest`, a folder of runs, a suite's file.
        rows: A row for each attempt, as `bench export` writes Parquet; or for each metric of each
            subset, with its interval.
    """
    if rows not in ("attempts", "scores"):
        raise unknown("kind of rows", rows, ("attempts", "scores"))
    if not find_spec("pandas"):
        raise missing_extra("load_runs", "pandas")
    references = [runs] if isinstance(runs, str | os.PathLike) else runs
    with opened_runs(references, Path(work_dir)) as opened:
        if rows == "attempts":
            return attempts_as_arrow(list(map(Selection, opened))).read_pandas()
        return as_arrow(_SCORE_COLUMNS | tag_columns(opened), _score_rows(opened)).read_pandas()


def _score_rows(runs: list[StoredRun]) -> Iterator[Json]:
    for run in runs:
        about = about_run(run)
        for row in run.result().results:
            for metric, score in row.to_json()["metrics"].items():
                place = {"benchmark": row.benchmark, "subset": row.subset, "metric": metric}
                yield {**about, **place, **score}
