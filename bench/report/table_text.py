"""`bench table` for a terminal, and as Markdown, CSV, JSON and a page."""

import io
import re
from collections.abc import Callable, Iterator, Sequence

from rich.cells import cell_len
from rich.console import Console

from bench.core.display import table_html
from bench.core.options import as_number
from bench.core.records import Json, Usage
from bench.report import page
from bench.report.comparison import AVERAGE
from bench.report.console import results_console, table
from bench.report.remarks import money
from bench.report.spreadsheets import csv_line
from bench.report.table import Cell, Row, Table
from bench.report.text import inert, tag_list
from bench.store.export import json_line

_MARKS = {"better": "▲", "worse": "▼"}
_GAP = 2
_WIDEST_NAME = 30
_FILE_WIDTH = 100

_Grid = list[list[str]]
"""The first row holds the headers, and the first column the runs."""


def print_table(made: Table, console: Console | None = None) -> None:
    console = console or results_console()
    for grid in _grids(made, "\n"):
        for headers, *rows in _blocks(grid, console.width):
            console.print(table(headers, rows, right=headers[1:]), "")
    console.print(inert("\n".join(_notes(made))))


def _blocks(grid: _Grid, width: int) -> Iterator[_Grid]:
    """As many columns as fit, each time with the first."""
    widths = [
        max(cell_len(line) for cell in column for line in inert(cell).split("\n"))
        for column in zip(*grid, strict=True)
    ]
    first = min(widths[0], _WIDEST_NAME)
    start, used = 1, first
    for place in range(1, len(widths)):
        used += _GAP + widths[place]
        if used > width and place > start:
            yield [[row[0], *row[start:place]] for row in grid]
            start, used = place, first + _GAP + widths[place]
    yield [[row[0], *row[start:]] for row in grid]


def _grids(made: Table, between: str) -> list[_Grid]:
    """`between` parts a cell's two lines."""
    return [grid for grid in (_scores(made, between), _spending(made)) if grid]


def _scores(made: Table, between: str) -> _Grid:
    is_weighted = len({column.weight for column in made.columns if column.weight}) > 1
    headers = [
        f"{name}{between}{metric}" + (f" ×{weight:g}" if is_weighted and weight else "")
        for name, metric, weight in made.columns
    ]
    grid = [["model", *headers, AVERAGE]]
    for row in made.rows:
        tags = tag_list(made.telling_tags(row))
        label = between.join(filter(None, (_one_line(row.name), _one_line(tags))))
        grid.append([label, *(_score(cell, between) for cell in _cells(made, row))])
    return grid


def _cells(made: Table, row: Row) -> list[Cell]:
    return [*(row.scores.get(column.benchmark, Cell()) for column in made.columns), row.average]


def _score(cell: Cell, between: str) -> str:
    if cell.value is None:
        return "–"
    marks = _MARKS.get(cell.verdict or "", "") + ("*" if cell.caveat else "")
    score = f"{marks} {cell.value:.3f}".lstrip()
    if cell.low is None or cell.high is None:
        return score
    ends = (f"{end:.3f}".removeprefix("0") for end in (cell.low, cell.high))
    return f"{score}{between}{'–'.join(ends)}"


def _spending(made: Table) -> _Grid:
    """Empty if no model counted its tokens."""
    if not any(_tokens(row.average) for row in made.rows):
        return []
    has_prices = any(row.average.cost is not None for row in made.rows)
    benchmarks = (column.benchmark for column in made.columns)
    rows = ([_one_line(row.name), *map(_spent, _cells(made, row))] for row in made.rows)
    return [["tokens, cost" if has_prices else "tokens", *benchmarks, "total"], *rows]


def _tokens(cell: Cell) -> int:
    usage = Usage(**cell.usage)
    return usage.input_tokens + usage.output_tokens


def _spent(cell: Cell) -> str:
    if not (tokens := _tokens(cell)):
        return "–"
    size, unit = float(f"{tokens:.3g}"), ""
    for larger in "kMG":
        if size >= 1000:
            size, unit = size / 1000, larger
    return f"{size:g}{unit}" + ("" if cell.cost is None else f" {money(cell.cost, digits=2)}")


def _notes(made: Table) -> list[str]:
    legend = "With 95% intervals."
    if len(made.rows) > 1:
        legend += f" ▲ better, ▼ worse than {_one_line(made.rows[0].name)}, by more than noise."
    return [legend, *map(_one_line, made.notes)]


def _one_line(text: str) -> str:
    return text.replace("\r", r"\r").replace("\n", r"\n")


def _text(made: Table) -> str:
    console = results_console(file=(written := io.StringIO()), width=_FILE_WIDTH)
    print_table(made, console)
    return written.getvalue()


def _markdown(made: Table) -> str:
    def escaped(text: str) -> str:
        # An underscore within a word is plain. A bare address would be made a link.
        marks = r"[\\`*\[\]<>|&~#$]|(?<![^\W_])_|_(?![^\W_])|:(?=//)|(?<=www)\.|@(?!\d)"
        return re.sub(marks, r"\\\g<0>", inert(text))

    def line(cells: Sequence[str]) -> str:
        return f"| {' | '.join(escaped(cell).replace(chr(10), '<br>') for cell in cells)} |\n"

    tables = [
        line(headers) + "|---|" + "--:|" * (len(headers) - 1) + "\n" + "".join(map(line, rows))
        for headers, *rows in _grids(made, "\n")
    ]
    return "\n".join([*tables, *(f"{escaped(note)}\n" for note in _notes(made))])


def _csv(made: Table) -> str:
    records = [_record(made, row) for row in made.rows]
    return "".join(map(csv_line, [records[0], *(record.values() for record in records)]))


def _record(made: Table, row: Row) -> Json:
    record: Json = {"run_id": row.run_id, "model": row.model, "status": row.status}
    record |= {f"tags.{name}": row.tags.get(name) for one in made.rows for name in one.tags}
    metrics = {column.benchmark: column.metric for column in made.columns}
    for name, cell in zip([*metrics, AVERAGE], _cells(made, row), strict=True):
        fields = {**vars(cell), **dict.fromkeys(vars(Usage())), **cell.usage}
        record[name] = fields.pop("value")
        if name in metrics:
            record[f"{name}.metric"] = metrics[name]
        record |= {f"{name}.{key}": value for key, value in fields.items() if key != "usage"}
    return record


def page_data(made: Table) -> Json:
    """With the tags that the page shows, and their values where they are numbers."""
    data = made.to_json()
    for run, row in zip(data["runs"], made.rows, strict=True):
        run["tags"] = made.telling_tags(row)
        run["numbers"] = {name: as_number(value) for name, value in run["tags"].items()}
    return data


def _html(made: Table) -> str:
    plain = "".join(map(table_html, _grids(made, " ")))
    return page.render("Runs by benchmarks", {"page": "table", "table": page_data(made)}, plain)


FORMATS: dict[str, Callable[[Table], str]] = {
    "text": _text,
    "markdown": _markdown,
    "csv": _csv,
    "json": lambda made: json_line(made.to_json()).decode(),
    "html": _html,
}
