"""Reads a file that lists problems: ids in plain text or JSON, or a table with a column of them."""

import csv
import re
from pathlib import Path
from typing import NamedTuple

from bench.core.errors import InputError
from bench.core.rows import Row
from bench.datasets.documents import read_document
from bench.datasets.files import SUFFIXES, stream_rows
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
    suffix = suffix_of(path)
    if suffix == ".json" and _are_ids(document := read_document(path)):
        listed = [Listed(str(name).strip(), place=str(path)) for name in document]
    elif suffix in SUFFIXES and (suffix not in (".csv", ".tsv") or _has_header(path)):
        listed = list(map(_in_row, stream_rows(path, _ID_COLUMNS)))
    else:
        listed = _in_lines(path)
    if not (listed := [one for one in listed if one.problem_id]):
        raise InputError(f"{path} lists no problem. Write an id on each line.")
    return listed


def _are_ids(document: object) -> bool:
    return isinstance(document, list) and all(isinstance(one, str | int) for one in document)


def _has_header(path: Path) -> bool:
    with open_text(path) as file:
        start = file.read(4096).lower()
    cells = start.translate(str.maketrans(';,\t"', "\n\n\n\n")).splitlines()
    return any(cell.strip().replace(" ", "_") in _ID_COLUMNS for cell in cells)


def _in_row(row: Row) -> Listed:
    if not (column := next(filter(None, map(row.key, _ID_COLUMNS)), None)):
        raise InputError(f"{row.place}: there is no problem_id. Add it.")
    name, subset, benchmark = (row.text(key).strip() for key in (column, "subset", "benchmark"))
    return Listed(name, subset, benchmark, row.place)


def _in_lines(path: Path) -> list[Listed]:
    """Commas part ids too, unless they are within quotes."""
    listed = []
    with open_text(path) as file:
        for number, line in enumerate(file, start=1):
            place = f"{path}, line {number}"
            try:
                cells = next(csv.reader([_COMMENT.sub("", line).strip()], skipinitialspace=True))
            except csv.Error as error:
                raise InputError(f"{place} is no list of ids ({error}). Check the file.") from None
            listed += [Listed(cell.strip(), place=place) for cell in cells]
    return listed
