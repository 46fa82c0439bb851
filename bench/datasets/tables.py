"""Reads records from CSV and TSV, and from any grid of cells that has a header."""

import csv
import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import chain, islice
from pathlib import Path

from bench.core.errors import InputError
from bench.core.rows import Row, folded
from bench.datasets import limits
from bench.datasets.text import open_text

Line = tuple[str, list[str]]
"""A row's place and its cells."""

_DELIMITERS = ",\t;|"
_DECLARED = re.compile(r'"?sep=(.)"?\s*', re.IGNORECASE)
_FENCE = re.compile(r"\s*`{3,} ?\w*\s*")
_HEAD = 30


def read_delimited(path: Path, expected: Collection[str], columns: Sequence[str]) -> list[Row]:
    csv.field_size_limit(max(csv.field_size_limit(), limits.ROW_BYTES))
    with open_text(path, by_line=True) as file:
        lines = [line.lstrip("\ufeff") for line in file if line != "\x1a"]
    _blank_fence(lines)
    if declared := lines and _DECLARED.fullmatch(lines[0]):
        delimiter, lines[0] = declared[1], "\n"
    else:
        usual = "\t" if ".tsv" in path.name.lower() else ","
        delimiter = max(usual + _DELIMITERS, key=lambda mark: _fit(lines, mark, expected))
    try:
        grid = list(_split(lines, delimiter, path))
    except InputError:
        # Many programs write TSV with no quoting at all.
        widths = {line.count("\t") for line in lines if "\t" in line}
        if delimiter != "\t" or len(widths) != 1:
            raise
        grid = list(_split(lines, delimiter, path, quoted=False))
    return records(grid, expected, columns)


def _blank_fence(lines: list[str]) -> None:
    """A table that was copied from a chat may still be in its code block."""
    filled = [number for number, line in enumerate(lines) if line.strip()]
    ends = filled[:1] + filled[-1:]
    if all(_FENCE.fullmatch(lines[number]) for number in ends):
        for number in ends:
            lines[number] = "\n"


def _split(lines: list[str], delimiter: str, path: Path, *, quoted: bool = True) -> Iterator[Line]:
    first = next((line for line in lines if delimiter in line), "")
    reader = csv.reader(
        lines,
        delimiter=delimiter,
        quoting=csv.QUOTE_MINIMAL if quoted else csv.QUOTE_NONE,
        skipinitialspace=0 < first.count(delimiter) == first.count(f"{delimiter} "),
        strict=True,
    )
    place = f"{path}, line 1"
    try:
        for cells in reader:
            if "".join(cells).strip():
                yield place, cells
            place = f"{path}, line {reader.line_num + 1}"
    except csv.Error as error:
        if "field limit" in str(error):
            raise limits.too_long(place) from None
        raise InputError(
            f"{place}: a quote is not closed, or text follows it. Put the whole cell in double "
            'quotes, and write each quote inside it as "".'
        ) from None


def _fit(lines: list[str], delimiter: str, expected: Collection[str]) -> tuple[int, int]:
    """How well `delimiter` splits the first rows: into expected names, then into equal widths."""
    head: list[list[str]] = []
    with suppress(InputError):
        for _, cells in islice(_split(lines, delimiter, Path()), _HEAD):
            head.append(cells)
    widths = Counter(len(cells) for cells in head if len(cells) > 1)
    named = max((_named(cells, expected) for cells in head), default=0)
    return named, max(widths.values(), default=0)


def _named(cells: list[str], expected: Collection[str]) -> int:
    return len({folded(cell[:100]) for cell in cells} & set(map(folded, expected)))


def records(grid: Iterable[Line], expected: Collection[str], columns: Sequence[str]) -> list[Row]:
    """The rows under the header, which may have a title above it. `columns` stand in for one."""
    lines = iter(grid)
    head = list(islice(lines, _HEAD))
    if not head:
        return []
    if columns:
        start = int(_named(head[0][1], columns) == len(columns))
        names = list(columns)
    else:
        start = _header_position([cells for _, cells in head], expected) + 1
        names = _column_names(*head[start - 1])
    rows = []
    for place, cells in chain(head[start:], lines):
        if start and cells == head[start - 1][1]:
            continue  # Where two files were joined.
        if "".join(cells[len(names) :]).strip():
            raise InputError(
                f"{place}: the row has {len(cells)} cells, and the header {len(names)}. "
                "Name every column, and put a cell that holds the separator in double quotes."
            )
        rows.append(Row(zip(names, chain(cells, [""] * len(names)), strict=False)).at(place))
    return rows


def _header_position(head: list[list[str]], expected: Collection[str]) -> int:
    filled = [sum(bool(cell.strip()) for cell in cells) for cells in head]
    named = [_named(cells, expected) for cells in head]
    if max(named) > 1:
        return named.index(max(named))
    usual = Counter(filled).most_common(1)[0][0]
    wide = next(row for row, count in enumerate(filled) if count > usual / 2)
    return named.index(1) if 1 in named[: wide + 2] else wide


def _column_names(place: str, cells: list[str]) -> list[str]:
    names = [cell.strip() for cell in cells]
    while not names[-1]:
        names.pop()
    for name, count in Counter(folded(name) for name in names if name).most_common(1):
        if count > 1:
            raise InputError(
                f"{place}: {count} columns are called {name!r}. Rename one or, if this is not "
                "the header, add a header."
            )
    return [name or f"column {number}" for number, name in enumerate(names, start=1)]
