"""Reads records from Parquet files and Excel workbooks."""

import datetime
import logging
import re
import warnings
import zipfile
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from decimal import Decimal
from itertools import islice
from pathlib import Path
from typing import Any

from bench.core.errors import BenchError, InputError, missing_extra
from bench.core.rows import Row, as_text
from bench.datasets import limits
from bench.datasets.tables import HEAD_ROWS, Line, named_columns, records
from bench.datasets.text import in_memory, open_bytes

log = logging.getLogger(__name__)

_USUAL_BATCH_BYTES, _MOST_BATCH_BYTES, _BATCH_ROWS = 8 << 20, 1 << 30, 1 << 16
_PLAIN_FORMAT = re.compile(r"(0+)(?:\.(0+))?(%?)")
_ESCAPED = re.compile(r"_x([0-9A-F]{4})_")


def read_parquet(path: Path) -> Iterator[Row]:
    import pyarrow
    import pyarrow.parquet

    with open_bytes(path) as stream:
        try:
            file = pyarrow.parquet.ParquetFile(stream, buffer_size=_USUAL_BATCH_BYTES)
            number = size = 0
            for batch in file.iter_batches(_batch_rows(file.metadata, path), use_threads=False):
                if (size := size + _unpacked_bytes(batch)) > limits.FILE_BYTES:
                    raise limits.too_large(path, limits.FILE_BYTES)
                for item in batch.to_pylist():
                    number += 1
                    row = Row({name: _as_json(value) for name, value in item.items()})
                    yield row.at(f"{path}, row {number}")
        except MemoryError:  # Arrow's own is an ArrowException too.
            raise limits.out_of_memory(path) from None
        except (pyarrow.ArrowException, OSError, ValueError, OverflowError) as error:
            raise InputError(
                f"{path} is a damaged Parquet file ({error}). Copy or download it again."
            ) from None


def _unpacked_bytes(batch: Any) -> int:
    """A categorical column holds its whole dictionary in every batch, however little it uses."""
    from pyarrow.types import is_dictionary

    columns = (c.dictionary_decode() if is_dictionary(c.type) else c for c in batch.columns)
    return sum(column.nbytes for column in columns)


def _batch_rows(metadata: Any, path: Path) -> int:
    sizes = [metadata.row_group(n).total_byte_size for n in range(metadata.num_row_groups)]
    if sum(sizes) > limits.FILE_BYTES:
        raise limits.too_large(path, limits.FILE_BYTES)
    usual = _USUAL_BATCH_BYTES * metadata.num_rows // max(sum(sizes), 1)
    # A value that every row has is stored once, so each row may be as large as its whole group.
    safe = _MOST_BATCH_BYTES // max([*sizes, 1])
    return int(max(min(usual, safe, _BATCH_ROWS), 1))


def _as_json(value: object) -> object:
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        value = value.date()
    is_text = isinstance(value, Decimal | datetime.date | datetime.time | datetime.timedelta)
    return str(value) if is_text else value


def read_workbook(path: Path, expected: Collection[str], columns: Sequence[str]) -> Iterator[Row]:
    """The first visible sheet that has an expected column, or else the first with anything."""
    with _workbook(path) as book:
        visible = (sheet for sheet in book.worksheets if sheet.sheet_state == "visible")
        heads = [(one, head) for one in visible if (head := [*islice(_grid(one, path), HEAD_ROWS)])]
        if not heads:
            return
        fitting = (
            sheet
            for sheet, head in heads
            if any(named_columns(cells, expected) for _, cells in head)
        )
        chosen = next(fitting, heads[0][0])
        if len(heads) > 1:
            log.warning("%s has %d sheets, and only %r is read.", path, len(heads), chosen.title)
        yield from records(_grid(chosen, path), expected, columns)


@contextmanager
def _workbook(path: Path) -> Iterator[Any]:
    try:
        import openpyxl
    except ImportError:
        raise missing_extra(f"Reading {path}", "xlsx") from None

    with open_bytes(path) as stream:
        content = in_memory(stream, path)
    # They are about styles and such, which we skip.
    warnings.filterwarnings("ignore", module=r"openpyxl\.")
    try:
        if sum(p.file_size for p in zipfile.ZipFile(content).infolist()) > limits.DOCUMENT_BYTES:
            raise limits.too_large(path, limits.DOCUMENT_BYTES)
        yield openpyxl.load_workbook(content, read_only=True, data_only=True)
    except BenchError:
        raise
    except MemoryError:
        raise limits.out_of_memory(path) from None
    except Exception as error:  # The library lets through whatever its parsers raise.
        raise InputError(
            f"{path} is not an Excel workbook that can be read ({error}). Save it as .xlsx or CSV."
        ) from None


def _grid(sheet: Any, path: Path) -> Iterator[Line]:
    """A few bytes can name a cell far away, and the library fills in all those before it."""
    sheet.reset_dimensions()  # Some programs state them wrongly.
    count = 0
    for number, row in enumerate(sheet.iter_rows(), start=1):
        place = f"{path}, sheet {sheet.title}, row {number}"
        count += len(row)
        if number > limits.SHEET_ROWS or count > limits.CELLS:
            raise InputError(
                f"{place}: the sheet has more than the limit of {limits.SHEET_ROWS:,} rows or "
                f"{limits.CELLS:,} cells. Delete its unused rows and columns, or save it as CSV."
            )
        filled = {cell.column: _shown(cell) for cell in row if cell.value is not None}
        if "".join(filled.values()).strip():
            yield place, [filled.get(column, "") for column in range(1, max(filled) + 1)]


def _shown(cell: Any) -> str:
    """What the spreadsheet shows: 7 in the format `000` is 007, and 0.5 in `0%` is 50%."""
    value = cell.value
    if isinstance(value, str):
        return _ESCAPED.sub(lambda code: chr(int(code[1], 16)), value).replace("\r\n", "\n")
    if type(value) not in (int, float):
        return as_text(_as_json(value))
    style = _PLAIN_FORMAT.fullmatch(cell.number_format or "")
    digits, decimals, percent = style.groups("") if style else ("", "", "")
    number = Decimal(f"{value:.15g}" if isinstance(value, float) else value)
    whole, _, rest = f"{(number * 100 if percent else number):f}".partition(".")
    rest = rest.rstrip("0").ljust(len(decimals), "0")  # Padded, but never rounded.
    return f"{whole.zfill(len(digits))}{'.' if rest else ''}{rest}{percent}"
