"""CSV that a spreadsheet shows as it is."""

import csv
import io
import re
from collections.abc import Iterable

from bench.report.text import inert
from bench.store.tables import to_json_text

_FORMULA = re.compile(r"\s*[=+\-@＝＋－＠]|\t")
_NUMBER = re.compile(r"[+-]?\d+(\.\d+)?")


def csv_line(values: Iterable[object]) -> str:
    line = io.StringIO()
    csv.writer(line, quoting=csv.QUOTE_NONNUMERIC).writerow(map(_cell, values))
    return line.getvalue()


def _cell(value: object) -> object:
    """An apostrophe keeps a spreadsheet from reading text as a formula."""
    if value is None or isinstance(value, int | float):
        return value
    text = inert(value if isinstance(value, str) else to_json_text(value))
    return f"'{text}" if _FORMULA.match(text) and not _NUMBER.fullmatch(text) else text
