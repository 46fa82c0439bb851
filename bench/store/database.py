"""Opens run.db, checks its version, and turns SQLite's failures into messages."""

import shutil
import sqlite3
import threading
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import Literal

from sqlalchemy import Connection, StaticPool, create_engine
from sqlalchemy.exc import DBAPIError

from bench.core import locks
from bench.core.errors import BenchError, InputError
from bench.paths import temporary_folder
from bench.store import migrations, tables

_BUSY_SECONDS = 30
_LOG_BYTES = 64 << 20


class Database:
    """One connection, which threads take turns to use. Reading never changes the run."""

    def __init__(self, path: Path, mode: Literal["read", "write", "create"]) -> None:
        self.path = path
        self._lock = threading.RLock()
        with ExitStack() as stack, self._explained():
            raw = self._open_to_read(stack) if mode == "read" else self._open_to_write(stack, mode)
            self._raw = raw
            engine = create_engine("sqlite://", creator=lambda: raw, poolclass=StaticPool)
            self._connection = engine.connect()
            stack.callback(self._connection.close)
            self._cleanup = stack.pop_all()

    @contextmanager
    def transaction(self) -> Iterator[Connection]:
        with self._lock, self._explained():
            if self._connection.in_transaction():
                yield self._connection
            else:
                with self._connection.begin():
                    yield self._connection

    @contextmanager
    def snapshot(self) -> Iterator[Connection]:
        """The queries inside it see the same run, even while another process writes it."""
        with self.transaction() as connection:
            if not self._raw.in_transaction:
                connection.exec_driver_sql("BEGIN")  # The driver begins none for SELECT.
            yield connection

    @property
    def is_closed(self) -> bool:
        return self._connection.closed

    def create_tables(self) -> None:
        with self.transaction() as connection:
            connection.exec_driver_sql("BEGIN")  # The driver begins none for CREATE.
            tables.metadata.create_all(connection, checkfirst=False)
            connection.exec_driver_sql(tables.ATTEMPT_VIEW)
            connection.exec_driver_sql(f"PRAGMA user_version = {migrations.current_version()}")

    def close(self) -> None:
        with self._lock:
            self._cleanup.close()

    def _open_to_write(self, stack: ExitStack, mode: str) -> sqlite3.Connection:
        raw = _connect(self.path, "rwc", stack)
        if mode == "write" and self._is_outdated(raw):
            migrations.migrate(raw)
        # A commit then survives kill -9 without waiting for the disk.
        raw.execute("PRAGMA journal_mode = WAL")
        raw.execute("PRAGMA synchronous = NORMAL")
        # Or the log would stay as large as the first commit, which may hold gigabytes of tests.
        raw.execute(f"PRAGMA journal_size_limit = {_LOG_BYTES}")
        stack.callback(_fold_into_one_file, raw)
        return raw

    def _open_to_read(self, stack: ExitStack) -> sqlite3.Connection:
        # A copy is read where there are no locks, and of a killed run in a read-only folder.
        if not locks.are_missing(self.path.parent, "lockf"):
            with suppress(sqlite3.OperationalError):
                raw = _connect(self.path, "ro", stack)
                if not self._is_outdated(raw):
                    return raw
        folder = Path(stack.enter_context(temporary_folder()))
        for file in self.path.parent.glob(f"{self.path.name}*"):
            shutil.copyfile(file, folder / file.name)
        raw = _connect(folder / self.path.name, "rw", stack)
        if self._is_outdated(raw):
            raw.execute("PRAGMA synchronous = OFF")  # The copy is thrown away afterwards.
            raw.execute("PRAGMA journal_mode = MEMORY")
            migrations.migrate(raw)
        return raw

    def _is_outdated(self, raw: sqlite3.Connection) -> bool:
        version, ours = migrations.version_of(raw), migrations.current_version()
        if version > ours:
            raise InputError(
                f"{self.path} has format version {version}, and this bench reads up to {ours}. "
                "It was left as it is. Run: pip install --upgrade bench-eval"
            )
        if version < 1:
            raise InputError(f"{self.path} holds no run. Check the path, or start a new run.")
        return version < ours

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (DBAPIError, sqlite3.Error, OSError) as error:
            raise self._explain(getattr(error, "orig", error)) from error

    def _explain(self, error: Exception) -> BenchError:
        code = getattr(error, "sqlite_errorname", "")
        if code.startswith(("SQLITE_FULL", "SQLITE_IOERR")):
            return BenchError(
                f"{self.path} cannot be written: the disk is full or failing ({error}). "
                "Free some space, or move the run folder."
            )
        if code.startswith("SQLITE_BUSY"):
            return BenchError(f"Another program holds {self.path} open. Close it, and try again.")
        if code.startswith(("SQLITE_NOTADB", "SQLITE_CORRUPT")):
            return InputError(f"{self.path} is damaged ({error}). Copy the whole folder again.")
        return BenchError(f"{self.path} cannot be used: {error}. Check the folder's permissions.")


def _connect(path: Path, mode: str, stack: ExitStack) -> sqlite3.Connection:
    address = f"{path.absolute().as_uri()}?mode={mode}"
    raw = sqlite3.connect(address, timeout=_BUSY_SECONDS, check_same_thread=False, uri=True)
    return stack.enter_context(closing(raw))


def _fold_into_one_file(raw: sqlite3.Connection) -> None:
    """So that a run at rest can be copied, and opened read-only, as run.db alone."""
    with suppress(sqlite3.Error):  # A reader is attached, or the disk is full. The log stays valid.
        raw.execute("PRAGMA busy_timeout = 200")
        raw.execute("PRAGMA journal_mode = DELETE")
