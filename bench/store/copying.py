"""Copies a run's rows into a new database."""

from collections.abc import Callable
from pathlib import Path

from bench.store import tables
from bench.store.folders import DATABASE
from bench.store.reader import StoredRun
from bench.store.writer import RunWriter

_ROOM_TO_GROW = 4
_LEAST_BYTES = 64 << 20


def copy_run(
    source: StoredRun, folder: Path, change: Callable[[RunWriter], None] = lambda run: None
) -> None:
    """`change` is part of the copy's first transaction, so the copy never exists without it.

    Only rows are taken over. The source's deleted pages, triggers and views stay behind.
    """

    def fill(run: RunWriter) -> None:
        with source.snapshot() as reading, run.transaction() as writing:
            held, new = reading.connection.cursor(), writing.connection.cursor()
            # A view or a computed column could yield rows without end.
            size = sum(file.stat().st_size for file in source.folder.glob(f"{DATABASE}*"))
            page = writing.exec_driver_sql("PRAGMA page_size").scalar_one()
            new.execute(f"PRAGMA max_page_count = {(_ROOM_TO_GROW * size + _LEAST_BYTES) // page}")
            writing.execute(tables.run.delete())
            for table in tables.metadata.sorted_tables:
                names = ", ".join(f'"{column.name}"' for column in table.c)
                held.execute(f'SELECT {names} FROM "{table.name}"')
                marks = ", ".join("?" * len(table.c))
                insert = f'INSERT INTO "{table.name}" ({names}) VALUES ({marks})'
                new.executemany(insert, iter(held.fetchone, None))  # type: ignore[arg-type]
        change(run)

    RunWriter.create(folder, "", fill).close()
