"""What a suite ends with: the table of its runs, and what to know about them."""

import json
import shlex
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

from bench.core.results import RunResult, left_out_sentences
from bench.report.console import results_console
from bench.report.sides import sides_of
from bench.report.table import make_table
from bench.report.table_text import print_table
from bench.report.text import inert
from bench.store.reader import StoredRun


def print_suite_summary(results: list[RunResult], file: Path) -> None:
    """`file` is the suite's."""
    with ExitStack() as stack:
        runs = [stack.enter_context(StoredRun(result.run_dir)) for result in results]
        print_table(make_table(sides_of(runs)))
    models: dict[str, list[str]] = {}
    for result in results:
        for remark in _remarks(result):
            models.setdefault(remark, []).append(result.model)
    console = results_console()
    for remark, names in models.items():
        whose = "" if len(names) == len(results) else f"{', '.join(names)}: "
        console.print(inert(whose + remark), soft_wrap=True)
    for line in _suite_footer(results, file):
        console.print(inert(line), soft_wrap=True)


def _suite_footer(results: list[RunResult], file: Path) -> Iterator[str]:
    folder = results[0].run_dir.parent
    yield f"The runs are in {folder}"
    place = [] if folder == Path("outputs", file.stem) else ["--work-dir", str(folder)]
    page = shlex.join(["bench", "table", str(file), *place, "--output", "table.html"])
    yield f"For a page with curves: {page}"
    limits: dict[str, int] = {}
    for name, report in (pair for result in results for pair in result.reports.items()):
        if report.cut_off_at:
            limits[name] = max(limits.get(name, 0), 2 * report.cut_off_at)
    if limits:
        args = {name: {"generation_config": {"max_tokens": most}} for name, most in limits.items()}
        words = ["bench", "run", "--config", str(file), "--redo-truncated", str(folder)]
        words += ["--work-dir", f"{folder.resolve()}_{max(limits.values())}"]
        words += ["--dataset-args", json.dumps(args, separators=(",", ":"))]
        yield f"To ask again only where a reply was cut off: {shlex.join(words)}"


def _remarks(result: RunResult) -> Iterator[str]:
    yield from result.all_notes
    for report in result.reports.values():
        yield from left_out_sentences(report)[:1]
