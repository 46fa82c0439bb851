"""Reads users' files. Every error names the file and, where there is one, the line."""

import hashlib
from collections.abc import Collection, Iterator, Sequence
from functools import lru_cache
from pathlib import Path

from bench.core.errors import InputError
from bench.core.rows import Row
from bench.datasets import limits
from bench.datasets.json_rows import read_json, read_jsonl
from bench.datasets.text import open_bytes, open_text, suffix_of

__all__ = ["SUFFIXES", "open_text", "read_rows", "sha256", "stream_rows"]

SUFFIXES = (".jsonl", ".parquet", ".json", ".csv", ".tsv", ".xlsx", ".ndjson")
"""In order of preference, where a folder holds the same table in several formats."""

_SLOW_TO_HASH_BYTES = 64 << 20


def read_rows(path: Path, expected: Collection[str] = (), columns: Sequence[str] = ()) -> list[Row]:
    rows: list[Row] = []
    try:
        rows += stream_rows(path, expected, columns)
    except MemoryError:
        rows.clear()
        raise limits.out_of_memory(path) from None
    return rows


def stream_rows(
    path: Path, expected: Collection[str] = (), columns: Sequence[str] = ()
) -> Iterator[Row]:
    """The records of a JSONL, JSON, CSV, TSV, Parquet or xlsx file, gzipped or not, as it is read.

    `expected` names some columns, which helps to find a table's header and separator.
    `columns` names all those of a table that has no header.
    """
    return _within_limits(_rows(path, expected, columns))


def _within_limits(rows: Iterator[Row]) -> Iterator[Row]:
    cells = 0
    for number, row in enumerate(rows, start=1):
        if number > limits.ROWS:
            raise limits.too_many(row.place, limits.ROWS, "rows")
        if (cells := cells + len(row)) > limits.CELLS:
            raise limits.too_many(row.place, limits.CELLS, "cells")
        yield row


def _rows(path: Path, expected: Collection[str], columns: Sequence[str]) -> Iterator[Row]:
    if path.is_fifo():
        raise InputError(f"{path} is a pipe, which cannot be hashed or read again. Save it first.")
    with open_bytes(path) as stream:
        start = stream.read(1024)
    if start.startswith((b"PAR1", b"PK\x03\x04")):
        from bench.datasets.binary import read_parquet, read_workbook

        is_parquet = start.startswith(b"PAR1")
        return read_parquet(path) if is_parquet else read_workbook(path, expected, columns)
    suffix = suffix_of(path)
    first = start.lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n")[:1]
    is_table = suffix in (".csv", ".tsv")
    if suffix == ".json" or (first == b"[" and not is_table):
        return read_json(path)
    if suffix in (".jsonl", ".ndjson") or (first == b"{" and not is_table):
        return read_jsonl(path)
    from bench.datasets.tables import read_delimited

    return read_delimited(path, expected, columns)


def sha256(path: Path) -> str:
    found = path.stat()
    if found.st_size < _SLOW_TO_HASH_BYTES:
        return _sha256(path)
    state = (found.st_dev, found.st_ino, found.st_size, found.st_mtime_ns, found.st_ctime_ns)
    return _remembered_sha256(path, state)


@lru_cache(maxsize=64)
def _remembered_sha256(path: Path, state: tuple[int, ...]) -> str:
    """Finding, checking and recording a file each ask for its hash."""
    return _sha256(path)


def _sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
