"""Reads rows of which one field may hold hundreds of megabytes, and leaves that field on disk."""

import re
import tempfile
import threading
from collections.abc import Callable, Iterator
from functools import partial
from itertools import count
from pathlib import Path
from typing import NamedTuple

from bench.core.errors import InputError
from bench.core.rows import Row
from bench.datasets import limits
from bench.datasets.files import stream_rows
from bench.datasets.json_rows import row_in_line
from bench.datasets.text import open_bytes, suffix_of

# A smaller file goes to the usual reader, which also knows other encodings and line ends.
_SMALL_FILE_BYTES = 8 << 20
_JSON_LINES = re.compile(rb'(?:\xef\xbb\xbf)?\s*\{ *"')


class Span(NamedTuple):
    """Text on disk, as UTF-8."""

    source: Callable[[int, int], bytes]
    """From a position and a size to those bytes."""
    start: int
    size: int

    def read(self, offset: int, size: int) -> bytes:
        return self.source(self.start + offset, min(size, self.size - offset))


class Spool:
    """A temporary file, for text that cannot be read again from where it came."""

    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        self._lock = threading.Lock()

    def add(self, text: bytes) -> Span:
        try:
            with self._lock:
                start = self._file.seek(0, 2)
                self._file.write(text)
                self._file.flush()
        except OSError as error:
            raise InputError(
                f"The dataset cannot be unpacked in {tempfile.gettempdir()}: {error.strerror}. "
                "Free some space, or name another folder in TMPDIR."
            ) from None
        return Span(self._read, start, len(text))

    def _read(self, position: int, size: int) -> bytes:
        with self._lock:
            self._file.seek(position)
            return self._file.read(size)

    def close(self) -> None:
        self._file.close()


def stream_long_rows(path: Path, field: str) -> Iterator[Row]:
    """As `stream_rows`. In a large JSONL file, text in `field` that has no escapes is not decoded.

    It is then a Span or, if the file is gzipped, bytes.
    """
    if not _is_large_jsonl(path):
        yield from stream_rows(path)
        return
    opening = re.compile(rb'"%b"\s*:\s*"' % re.escape(field).encode())
    with open_bytes(path) as stream:
        source = None if _read_file(path, 0, 2) == b"\x1f\x8b" else partial(_read_file, path)
        for number in count(1):
            position, line = stream.tell(), stream.readline(limits.LONG_ROW_BYTES)
            if not line:
                return
            if len(line) == limits.LONG_ROW_BYTES:
                raise limits.too_long(f"{path}, line {number}", limits.LONG_ROW_BYTES)
            if position > limits.FILE_BYTES:
                raise limits.too_large(path, limits.FILE_BYTES)
            row, found = None, opening.search(line)
            start = found.end() if found else 0
            end = line.find(b'"', start)
            if found and end > start and line.find(b"\\", start, end) < 0:
                row = _row(line[:start] + line[end:], path, number)
            if row and row.get(field) == "":  # Or else what was cut out is an inner object's.
                row[field] = (
                    Span(source, position + start, end - start) if source else line[start:end]
                )
            else:
                row = _row(line, path, number)
            del line, found  # Or two lines would be held while the next is read.
            if row is not None:
                yield row


def _is_large_jsonl(path: Path) -> bool:
    if path.is_fifo() or suffix_of(path) == ".json":
        return False
    with open_bytes(path) as stream:
        start = stream.read(_SMALL_FILE_BYTES)
    return len(start) == _SMALL_FILE_BYTES and bool(_JSON_LINES.match(start))


def _row(line: bytes, path: Path, number: int) -> Row | None:
    try:
        return row_in_line(line.decode().rstrip("\r\n"), path, number)
    except UnicodeDecodeError:
        raise InputError(
            f"{path}, line {number}: this is not UTF-8 text. Copy or download the file again."
        ) from None


def _read_file(path: Path, position: int, size: int) -> bytes:
    try:
        with path.open("rb") as file:
            file.seek(position)
            return file.read(size)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check the path.") from None
