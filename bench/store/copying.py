"""Copies a run's rows into a new database."""

import sqlite3
from collections.abc import Callable
from pathlib import Path
from shutil import disk_usage

from bench.core.errors import InputError
from bench.store import tables
from bench.store.folders import DATABASE
from bench.store.reader import StoredRun
from bench.store.writer import RunWriter

_ROOM_TO_GROW = 4
_LEAST_BYTES = 64 << 20


def copy_run(source: StoredRun, folder: Path, change: Callable[[RunWriter], None]) -> None:
    """`change` is part of the copy's first transaction, so the copy never exists without it.

    Only rows are taken over. The source's deleted pages, triggers and views stay behind.
    """

    def fill(run: RunWriter) -> None:
        with source.snapshot() as reading, run.transaction() as writing:
            held, new = reading.connection.cursor(), writing.connection.cursor()
            # A column's default counts once in the source, and for each row here.
            size = sum(file.stat().st_size for file in source.folder.glob(f"{DATABASE}*"))
            most = _ROOM_TO_GROW * size + _LEAST_BYTES
            page = writing.exec_driver_sql("PRAGMA page_size").scalar_one()
            new.execute(f"PRAGMA max_page_count = {most // page}")
            writing.execute(tables.run.delete())
            for table in tables.metadata.sorted_tables:
                names = ", ".join(f'"{column.name}"' for column in table.c)
                held.execute(f'SELECT {names} FROM "{table.name}"')
                marks = ", ".join("?" * len(table.c))
                insert = f'INSERT INTO "{table.name}" ({names}) VALUES ({marks})'
                try:
                    new.executemany(insert, iter(held.fetchone, None))  # type: ignore[arg-type]
                except sqlite3.OperationalError as error:
                    if error.sqlite_errorname != "SQLITE_FULL" or disk_usage(folder).free < most:
                        raise
                    raise InputError("It yields rows of many times its file's size.") from None
        change(run)

    RunWriter.create(folder, "", fill).close()
