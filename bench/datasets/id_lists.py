"""Reads a file that lists problems: ids in plain text or JSON, or a table with a column of them."""

import csv
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from bench.core.errors import InputError
from bench.core.rows import Row
from bench.datasets import limits
from bench.datasets.documents import read_json_document
from bench.datasets.files import SUFFIXES, stream_rows
from bench.datasets.tables import DECLARED_DELIMITER, FENCE, named_columns
from bench.datasets.text import open_text, suffix_of

_COMMENT = re.compile(r"(^|\s)#.*")
_ID_COLUMNS = ("problem_id", "task_id", "instance_id", "question_id", "id")


class Listed(NamedTuple):
    problem_id: str
    subset: str = ""
    benchmark: str = ""
    place: str = ""
    """Where it is written, for messages."""


def read_ids(path: Path) -> list[Listed]:
    if not (listed := [one for one in _listed(path) if one.problem_id]):
        raise InputError(f"{path} lists no problem. Write an id on each line.")
    return listed


def _listed(path: Path) -> Iterable[Listed]:
    suffix = suffix_of(path)
    if suffix == ".json" and _is_list_of_ids(path):
        return (_in_row(Row(id=name).at(str(path))) for name in read_json_document(path))
    if suffix == ".xlsx":
        first = next(stream_rows(path, _ID_COLUMNS), Row())
        has_no_header = len(first) <= 1 and not any(map(first.key, _ID_COLUMNS))
        return map(_in_row, stream_rows(path, _ID_COLUMNS, ["id"] if has_no_header else []))
    if suffix in SUFFIXES and (suffix not in (".csv", ".tsv") or _has_header(path)):
        return map(_in_row, stream_rows(path, _ID_COLUMNS))
    return _in_lines(path)


def _start_of(path: Path) -> str:
    with open_text(path) as file:
        return file.read(4096)


def _is_list_of_ids(path: Path) -> bool:
    return bool(re.match(r"\s*\[\s*[^\s{]", _start_of(path)))


def _has_header(path: Path) -> bool:
    return bool(named_columns(re.split(r'[;,|\t"\n]', _start_of(path)), _ID_COLUMNS))


def _in_row(row: Row) -> Listed:
    if not (column := next(filter(None, map(row.key, _ID_COLUMNS)), None)):
        raise InputError(f"{row.place}: there is no problem_id. Add it.")
    name, subset, benchmark = (row.text(key).strip() for key in (column, "subset", "benchmark"))
    return Listed(name, subset, benchmark, row.place)


def _in_lines(path: Path) -> Iterator[Listed]:
    """Commas part ids too, unless they are within quotes."""
    count = 0
    with open_text(path, by_line=True) as file:
        for number, line in enumerate(file, start=1):
            if FENCE.fullmatch(line) or DECLARED_DELIMITER.fullmatch(line):
                continue
            place = f"{path}, line {number}"
            if (count := count + 1 + line.count(",")) > limits.ROWS:
                raise limits.too_many(place, limits.ROWS, "ids")
            try:
                cells = next(csv.reader([_COMMENT.sub("", line).strip()], skipinitialspace=True))
            except csv.Error as error:
                raise InputError(f"{place} is no list of ids ({error}). Check the file.") from None
            is_heading = number == 1 and len(cells) == 1 and named_columns(cells, _ID_COLUMNS)
            if not is_heading:
                yield from (Listed(cell.strip(), place=place) for cell in cells)
