"""The results of a run as a table that fits 80 columns, with what to know about them."""

import shlex
from collections import Counter
from collections.abc import Iterator

from rich.console import RenderableType
from rich.text import Text

from bench.core.display import closing_lines, metric_table, subset_table
from bench.core.metric_names import split_metric
from bench.core.records import AggScore, SubsetResult
from bench.core.results import Flip, Report, RunResult, left_out_sentences
from bench.report.console import results_console, table
from bench.report.remarks import advice, redo_advice, spending
from bench.report.text import counted, inert, tag_list
from bench.stats.aggregation import REPEAT_METRICS

_KS_PER_TABLE = 10
_FLIPS_SHOWN = 10
_LEFT_OUT_SHOWN = 10


def print_summary(result: RunResult) -> None:
    console = results_console()
    for report in result.reports.values():
        for part in _report(report, is_selection=report.benchmark in result.selection):
            console.print(part)
            console.print()
    for line in [*result.all_notes, *_flips(result.flips)]:
        console.print(inert(line))
    for line in filter(None, _footer(result)):
        console.print(inert(line), soft_wrap=True)  # A path or command must stay in one piece.


def _report(report: Report, *, is_selection: bool) -> Iterator[RenderableType]:
    overall = report.overall
    size = f"{counted(overall.problems, 'problem')}, {counted(overall.attempts, 'attempt')}"
    if not report.has_attempts:
        size = "totals only" if overall.metrics else "no scores"
        size = f"{counted(overall.problems, 'problem')}, {size}" if overall.problems else size
    name = f"{report.benchmark} (a selection)" if is_selection else report.benchmark
    yield Text(inert(f"{name}, {report.model}: {size}"), style="bold")
    if overall.metrics:
        headers, *rows = metric_table(report)
        yield table(headers, rows, right=(headers[1], "problems"))
        if report.has_attempts:
            yield from _curves(overall)
    if overall.metrics and len(report.rows) > 1:
        headers, *rows = subset_table(report)
        yield table(headers, rows, right=(headers[1], "problems"))
    if lines := [*closing_lines(report), *advice(report)]:
        yield Text("\n".join(lines))
    if report.left_out:
        yield Text(inert(" ".join(left_out_sentences(report))))
        yield from _left_out(report)
    if report.analysis:
        yield Text.assemble(("The judge's analysis\n", "bold"), inert(report.analysis.strip()))


def _left_out(report: Report) -> Iterator[RenderableType]:
    skipped = 0 if len(report.rows) > 1 else 1
    shown = [problem[skipped:] for problem in report.left_out[:_LEFT_OUT_SHOWN]]
    yield table(("subset", "left out", "why")[skipped:], shown)
    if more := len(report.left_out) - len(shown):
        yield Text(f"and {more:,} more, which the report and --json list")


def _curves(row: SubsetResult) -> Iterator[RenderableType]:
    ks = sorted({parts[1] for name in row.metrics if (parts := split_metric(name))})
    if len(ks) < 2:
        return
    for start in range(0, len(ks), _KS_PER_TABLE):
        shown = [str(k) for k in ks[start : start + _KS_PER_TABLE]]
        rows = [
            [f"{prefix}k", *(_value(row.metrics.get(prefix + k)) for k in shown)]
            for prefix in REPEAT_METRICS
        ]
        problems = [getattr(row.metrics.get(f"pass@{k}"), "num_samples", 0) for k in shown]
        if any(count != row.problems for count in problems):
            rows.append(["problems", *map(str, problems)])
        yield table(["k", *shown], rows, right=shown)


def _value(metric: AggScore | None) -> str:
    return f"{metric.value:.3f}" if metric else ""


def _flips(flips: list[Flip] | None) -> Iterator[str]:
    if flips is None:
        return
    yield f"{counted(len(flips), 'verdict')} flipped since the earlier review, which is kept."
    for key, before, after in flips[:_FLIPS_SHOWN]:
        yield f"  {key.benchmark} {key.problem_id}, repeat {key.repeat}: {before} -> {after}"
    if len(flips) > _FLIPS_SHOWN:
        yield f"  and {len(flips) - _FLIPS_SHOWN:,} more, which --json lists"


def _footer(result: RunResult) -> Iterator[str]:
    folder = shlex.quote(str(result.run_dir))
    yield spending(result)
    if result.tags:
        yield f"Its tags are {tag_list(result.tags)}."
    yield f"The run is {result.status}, in {result.run_dir}"
    # The page of a run that was extended and then stopped is that of its earlier state.
    if result.status in ("complete", "incomplete") and result.report_file.is_file():
        yield f"Its report is {result.report_file}"
    lost = Counter[str]()
    for report in result.reports.values():
        lost.update(report.overall.outcomes)
    del lost["correct"]
    if lost.total():
        yield f"To see why: bench show {folder} --outcome {lost.most_common(1)[0][0]} --limit 5"
    yield from redo_advice(result.run_dir, [result])
    if result.status not in ("complete", "running"):
        yield f"To finish it: bench run --use-cache {folder}"
