"""Reads records from CSV and TSV, and from any grid of cells that has a header."""

import csv
import re
from collections import Counter, deque
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import chain, islice, repeat
from pathlib import Path

from bench.core.errors import InputError
from bench.core.rows import Row, folded
from bench.datasets import limits
from bench.datasets.text import open_text

Line = tuple[str, list[str]]
"""A row's place and its cells."""

_DELIMITERS = ",\t;|"
DECLARED_DELIMITER = re.compile(r'"?sep=([^"\n])"?\s*', re.IGNORECASE)
FENCE = re.compile(r"\s*`{3,} ?\w*\s*")
HEAD_ROWS = 30
"""How many rows are searched for the header."""
_HEAD_CHARACTERS = 4 << 20


def read_delimited(path: Path, expected: Collection[str], columns: Sequence[str]) -> Iterator[Row]:
    csv.field_size_limit(max(csv.field_size_limit(), limits.ROW_BYTES))
    with open_text(path, by_line=True) as file:
        head = list(_cleaned(file.readlines(_HEAD_CHARACTERS)))
        is_fenced = _blank_opening_fence(head)
        if declared := head and DECLARED_DELIMITER.fullmatch(head[0]):
            delimiter, head[0] = declared[1], "\n"
        else:
            usual = "\t" if ".tsv" in path.name.lower() else ","
            delimiter = max(usual + _DELIMITERS, key=lambda mark: _fit(head, mark, expected))

        def lines() -> Iterator[str]:
            file.seek(0)
            every = chain(head, islice(_cleaned(file), len(head), None))
            return _without_closing_fence(every) if is_fenced else every

        split = partial(_split, delimiter=delimiter, spaced=_is_spaced(head, delimiter), path=path)
        quoted = True
        if delimiter == "\t":
            try:
                deque(split(lines()), maxlen=0)
            except InputError:
                # Many programs write TSV with no quoting at all.
                if len({line.count("\t") for line in lines() if "\t" in line}) != 1:
                    raise
                quoted = False
        yield from records(split(lines(), quoted=quoted), expected, columns)


def _cleaned(lines: Iterable[str]) -> Iterator[str]:
    """Without the marks that joining files leaves behind."""
    return (line.lstrip("\ufeff") for line in lines if line != "\x1a")


def _blank_opening_fence(lines: list[str]) -> bool:
    """A table that was copied from a chat may still be in its code block."""
    first = next((number for number, line in enumerate(lines) if line.strip()), None)
    if first is None or not FENCE.fullmatch(lines[first]):
        return False
    lines[first] = "\n"
    return True


def _without_closing_fence(lines: Iterable[str]) -> Iterator[str]:
    """A fence is held back, with the blank lines after it, until more text follows."""
    held: list[str] = []
    for line in lines:
        if line.strip():
            yield from held
            held = []
        if held or FENCE.fullmatch(line):
            held.append(line)
        else:
            yield line


def _is_spaced(head: list[str], delimiter: str) -> bool:
    """Whether a space follows each delimiter, as in `a, b, c`."""
    first = next((line for line in head if delimiter in line), "")
    return 0 < first.count(delimiter) == first.count(f"{delimiter} ")


def _split(
    lines: Iterable[str], delimiter: str, path: Path, *, spaced: bool, quoted: bool = True
) -> Iterator[Line]:
    place, row_size = f"{path}, line 1", 0

    def within_row_limit() -> Iterator[str]:
        nonlocal row_size
        for line in lines:
            if (row_size := row_size + len(line)) > limits.ROW_BYTES:
                raise limits.too_long(place)
            yield line

    reader = csv.reader(
        within_row_limit(),
        delimiter=delimiter,
        quoting=csv.QUOTE_MINIMAL if quoted else csv.QUOTE_NONE,
        skipinitialspace=spaced,
        strict=True,
    )
    try:
        for cells in reader:
            if "".join(cells).strip():
                yield place, cells
            place, row_size = f"{path}, line {reader.line_num + 1}", 0
    except csv.Error:
        raise InputError(
            f"{place}: a quote is not closed, or text follows it. Put the whole cell in double "
            'quotes, and write each quote inside it as "".'
        ) from None


def _fit(lines: list[str], delimiter: str, expected: Collection[str]) -> tuple[int, int]:
    """How well `delimiter` splits the first rows: into expected names, then into equal widths."""
    head: list[list[str]] = []
    with suppress(InputError):
        grid = _split(lines, delimiter, Path(), spaced=_is_spaced(lines, delimiter))
        for _, cells in islice(grid, HEAD_ROWS):
            head.append(cells)
    widths = Counter(len(cells) for cells in head if len(cells) > 1)
    named = max((named_columns(cells, expected) for cells in head), default=0)
    return named, max(widths.values(), default=0)


def named_columns(cells: list[str], expected: Collection[str]) -> int:
    return len({folded(cell[:100]) for cell in cells} & set(map(folded, expected)))


def records(
    grid: Iterable[Line], expected: Collection[str], columns: Sequence[str]
) -> Iterator[Row]:
    """The rows under the header, which may have a title above it. `columns` stand in for one."""
    lines = iter(grid)
    head = list(islice(lines, HEAD_ROWS))
    if not head:
        return
    if columns:
        start = int(named_columns(head[0][1], columns) == len(columns))
        names = list(columns)
    else:
        start = _header_position([cells for _, cells in head], expected) + 1
        names = _column_names(*head[start - 1])
    for place, cells in chain(head[start:], lines):
        if start and cells == head[start - 1][1]:
            continue  # Where two files were joined.
        if "".join(cells[len(names) :]).strip():
            raise InputError(
                f"{place}: the row has {len(cells)} cells, and the header {len(names)}. "
                "Name every column, and put a cell that holds the separator in double quotes."
            )
        yield Row(zip(names, chain(cells, repeat("")), strict=False)).at(place)


def _header_position(head: list[list[str]], expected: Collection[str]) -> int:
    filled = [sum(bool(cell.strip()) for cell in cells) for cells in head]
    named = [named_columns(cells, expected) for cells in head]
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
