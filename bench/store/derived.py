"""The files beside run.db. All are made from it, and can be deleted."""

import hashlib
import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from itertools import chain
from pathlib import Path
from typing import TextIO

import yaml

from bench.core.errors import BenchError
from bench.core.records import StoredAttempt
from bench.core.results import REPORT_PAGE, RunResult
from bench.store import evalscope
from bench.store.export import json_line
from bench.store.folders import file_name
from bench.store.reader import StoredRun


@contextmanager
def replacing(path: Path) -> Iterator[TextIO]:
    """Write a file whole, or leave it as it was."""
    draft = path.with_name(f".{path.name}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with draft.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file:
                yield file
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise BenchError(
            f"{path} cannot be written: {error.strerror}. Check the path and the disk's space."
        ) from error


def write_config(run: StoredRun) -> None:
    text = yaml.safe_dump(run.info()["config"], sort_keys=False, allow_unicode=True)
    name = f"task_config_{hashlib.sha256(text.encode()).hexdigest()[:6]}.yaml"
    with replacing(run.folder / "configs" / name) as file:
        file.write(text)
    for outdated in (run.folder / "configs").glob("task_config_??????.yaml"):
        if outdated.name != name:
            outdated.unlink()


def result_files(run: StoredRun) -> list[Path]:
    """All that a finished run has, ending with the page, which is written last."""
    each = (_files_of(run, benchmark) for benchmark in run.benchmarks())
    return [*chain.from_iterable(each), run.folder / REPORT_PAGE]


def mark_outdated(run: StoredRun) -> None:
    """Remove the page, so that files left by a run that is cut short are not taken as current."""
    with suppress(OSError):  # Writing it will say what is wrong.
        (run.folder / REPORT_PAGE).unlink()


def _files_of(run: StoredRun, benchmark: str) -> tuple[Path, Path, Path]:
    name = Path(file_name(run.info()["model"]), file_name(benchmark))
    return (
        run.folder / "predictions" / f"{name}.jsonl",
        run.folder / "reviews" / f"{name}.jsonl",
        run.folder / "reports" / f"{name}.json",
    )


def write_results(
    run: StoredRun, result: RunResult, on_attempt: Callable[[StoredAttempt], None]
) -> None:
    """`on_attempt` sees each attempt too, so that all files cost one reading of the run."""
    for benchmark, report in result.reports.items():
        predictions_file, reviews_file, report_file = _files_of(run, benchmark)
        with replacing(predictions_file) as predictions, replacing(reviews_file) as reviews:
            for numbered in evalscope.number(run.attempts(benchmark)):
                attempt = numbered.attempt
                if attempt.state and attempt.state.completed:
                    predictions.buffer.write(json_line(evalscope.prediction(numbered)))
                if attempt.score:
                    reviews.buffer.write(json_line(evalscope.review(numbered)))
                on_attempt(attempt)
        with replacing(report_file) as file:
            json.dump(evalscope.report(report, list(run.planned(benchmark))), file, indent=2)
            file.write("\n")


def remove_results(run: StoredRun) -> None:
    """Call it before the model is renamed, or its files would stay under the old name."""
    for path in result_files(run):
        with suppress(OSError):
            path.unlink()
            path.parent.rmdir()
