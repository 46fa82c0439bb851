"""Results as small tables, for the terminal to draw and for a notebook to show."""

from collections.abc import Iterable, Sequence
from html import escape
from math import isclose
from typing import Protocol

from bench.core.metric_names import REPEAT_PREFIXES, split_metric
from bench.core.records import AggScore, SubsetResult

Table = list[list[str]]
"""The first row holds the headers."""

_METRICS_SHOWN = 24


class Scores(Protocol):
    """What is shown of a `Report`."""

    benchmark: str
    model: str
    headline: str
    rows: list[SubsetResult]

    @property
    def overall(self) -> SubsetResult: ...

    @property
    def has_attempts(self) -> bool: ...


def main_metrics(report: Scores) -> list[str]:
    """The headline, the benchmark's own scores, and the ends of the curves."""
    metrics = report.overall.metrics
    if not report.has_attempts:
        return list(metrics)
    own = [name for name in metrics if not split_metric(name)]
    ends = []
    for prefix in REPEAT_PREFIXES:
        curve = [name for name in metrics if name.startswith(prefix) and name not in own]
        if prefix == "pass@":
            ends += curve[:1]
        if curve and curve[-1] != f"{prefix}1":
            ends.append(curve[-1])
    names = list(dict.fromkeys([report.headline, *own, *ends]))
    has_both = "acc" in metrics and "pass@1" in names
    if has_both and isclose(metrics["acc"].value, metrics["pass@1"].value):
        names[names.index("acc")] = "pass@1"
    return [name for name in dict.fromkeys(names) if name in metrics]


def metric_table(report: Scores) -> Table:
    names = main_metrics(report)[:_METRICS_SHOWN]
    rows = [_cells(name, report.overall.metrics[name], report) for name in names]
    table = [["metric", "score", "95% interval", "problems"], *rows]
    return table if report.has_attempts else [row[:2] for row in table]


def subset_table(report: Scores) -> Table:
    name = main_metrics(report)[0]
    rows = [_cells(row.subset, row.metrics.get(name), report) for row in report.rows]
    table = [["subset", name, "95% interval", "problems"], *rows]
    if report.has_attempts:
        return table
    if all(row.problems for row in report.rows):
        return [[subset, score, problems] for subset, score, _, problems in table]
    return [row[:2] for row in table]


def closing_lines(report: Scores) -> list[str]:
    more = len(main_metrics(report)) - _METRICS_SHOWN
    lines = []
    if more > 0:
        lines.append(f"{more:,} more metrics are in the report and the JSON.")
    if report.has_attempts:
        lines.append(outcome_line(report.overall))
    return lines


def outcome_line(row: SubsetResult) -> str:
    counts = ", ".join(f"{count:,} {name}" for name, count in row.outcomes.items() if count)
    return f"Outcomes: {counts or 'none yet'}"


def _cells(label: str, metric: AggScore | None, report: Scores) -> list[str]:
    if metric is None:
        return [label, "", "", "0"]
    has_interval = metric.low is not None and metric.high is not None
    interval = f"{metric.low:.3f} to {metric.high:.3f}" if has_interval else ""
    bare = (one.value for one in report.overall.metrics.values() if one.low is None)
    among_shares = metric.value <= 1 and any(0 < value < 1 for value in bare)
    is_count = not has_interval and metric.value % 1 == 0 and not among_shares
    return [label, f"{metric.value:.{0 if is_count else 3}f}", interval, f"{metric.num_samples:,}"]


def run_html(reports: Iterable[Scores], closing: Sequence[str]) -> str:
    return "".join(report_html(report, ()) for report in reports) + _tags("p", closing)


def report_html(report: Scores, notes: Iterable[str]) -> str:
    tables = [metric_table(report)] if main_metrics(report) else []
    if tables and len(report.rows) > 1:
        tables.append(subset_table(report))
    html = _tags("h4", [f"{report.benchmark}, {report.model}"])
    return html + "".join(map(table_html, tables)) + _tags("p", [*closing_lines(report), *notes])


def table_html(table: Table) -> str:
    headers, *rows = table
    body = "".join(f"<tr>{_tags('td', row)}</tr>" for row in rows)
    return f"<table><thead><tr>{_tags('th', headers)}</tr></thead><tbody>{body}</tbody></table>"


def _tags(tag: str, texts: Iterable[str]) -> str:
    html = "".join(f"<{tag}>{escape(text)}</{tag}>" for text in texts)
    return html.encode(errors="backslashreplace").decode()
