"""What a suite ends with: the table of its runs, and what to know about them."""

import shlex
from collections.abc import Iterator
from contextlib import ExitStack

from bench.core.results import RunResult, left_out_sentences
from bench.report.console import results_console
from bench.report.remarks import redo_advice
from bench.report.sides import sides_of
from bench.report.table import make_table
from bench.report.table_text import print_table
from bench.report.text import inert
from bench.store.reader import StoredRun


def print_suite_summary(results: list[RunResult]) -> None:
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
    for line in _footer(results):
        console.print(inert(line), soft_wrap=True)


def _footer(results: list[RunResult]) -> Iterator[str]:
    folder = results[0].run_dir.parent
    yield f"For a page with curves: bench table {shlex.quote(str(folder))} --output table.html"
    yield from redo_advice(folder, results)


def _remarks(result: RunResult) -> Iterator[str]:
    yield from result.all_notes
    for report in result.reports.values():
        yield from left_out_sentences(report)[:1]
    if result.status != "complete":
        resume = shlex.join(["bench", "run", "--use-cache", str(result.run_dir)])
        yield f"The run is {result.status}. To finish it alone: {resume}"
