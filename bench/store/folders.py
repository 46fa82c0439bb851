"""Makes, finds and locks run folders."""

import os
import re
import sqlite3
import time
from contextlib import closing, suppress
from datetime import datetime
from itertools import count
from pathlib import Path
from typing import NamedTuple

from bench.core import locks
from bench.core.errors import BenchError, InputError

DATABASE = "run.db"

_LOCK = "run.lock"
_SUITE = ".suite"


def file_name(name: str) -> str:
    """`name` as one harmless part of a path."""
    harmless = re.sub(r"[^\w.+@-]+|^\.", "_", name)
    return harmless.encode()[:100].decode(errors="ignore") or "_"


def new_run_folder(work_dir: Path, *, timestamped: bool) -> tuple[str, Path]:
    """The id and the folder of a new run."""
    stamp = datetime.now().strftime("%Y%m%d_%H%M%S")
    try:
        work_dir.mkdir(parents=True, exist_ok=True)
        run_ids = (stamp if number == 1 else f"{stamp}_{number}" for number in count(1))
        if not timestamped:
            taken = _recent_ids(work_dir.absolute().parent)
            return next(run_id for run_id in run_ids if run_id not in taken), work_dir
        for run_id in run_ids:
            folder = work_dir / run_id
            try:
                folder.mkdir()
            except FileExistsError:
                continue
            break
    except OSError as error:
        raise InputError(
            f"No run folder can be made in {work_dir}: {error.strerror}. Name another --work-dir."
        ) from None
    return folder.name, folder


def _recent_ids(parent: Path) -> set[str]:
    """Several runs of a suite may begin within one second."""
    ids = set()
    for file in parent.glob(f"*/{DATABASE}"):
        with suppress(OSError):
            if time.time() - file.stat().st_mtime < 2 and (label := _label(file.parent)):
                ids.add(label.run_id)
    return ids


def holds_run(folder: Path) -> bool:
    return _label(folder) is not None


def refuse_to_overwrite(folder: Path) -> None:
    if holds_run(folder):
        raise InputError(
            f"{folder} already holds a run. "
            f"Go on with it by --use-cache {folder}, or name another --work-dir."
        )


def remove_database(folder: Path) -> None:
    for file in (*folder.glob(f"{DATABASE}*"), folder / _LOCK):
        file.unlink(missing_ok=True)


class _Label(NamedTuple):
    created: float
    run_id: str


def _label(folder: Path) -> _Label | None:
    """None if there is no run, as when one was killed before its first commit."""
    database = folder / DATABASE
    if not database.is_file():
        return None
    try:
        with closing(_look_at(database)) as connection:
            if not connection.execute("SELECT 1 FROM sqlite_master").fetchone():
                return None
            created_at, run_id = connection.execute("SELECT created_at, id FROM run").fetchone()
            return _Label(datetime.fromisoformat(created_at).timestamp(), run_id)
    except (sqlite3.Error, TypeError, ValueError):  # Opening it will say what is wrong.
        return _Label(database.stat().st_mtime, folder.name)


def _look_at(file: Path, wait_seconds: float = 1) -> sqlite3.Connection:
    return sqlite3.connect(f"{file.absolute().as_uri()}?mode=ro", wait_seconds, uri=True)


def mark_as_suite(folder: Path) -> None:
    """So that its runs are listed with those of the folder above."""
    with suppress(OSError):  # Making a run there will say what is wrong.
        folder.mkdir(parents=True, exist_ok=True)
        (folder / _SUITE).touch()


def places_of_runs(work_dir: Path) -> list[Path]:
    """The folders that have a database: within `work_dir` and its suites, and `work_dir` itself."""
    parents = [work_dir, *(mark.parent for mark in sorted(work_dir.glob(f"*/{_SUITE}")))]
    files = [file for parent in parents for file in sorted(parent.glob(f"*/{DATABASE}"))]
    return [file.parent for file in (*files, work_dir / DATABASE) if os.path.isfile(file)]


def _labelled_runs(work_dir: Path) -> list[tuple[_Label, Path]]:
    return sorted((label, one) for one in places_of_runs(work_dir) if (label := _label(one)))


def run_folders(work_dir: Path) -> list[Path]:
    """The runs in `work_dir`, oldest first."""
    return [folder for _, folder in _labelled_runs(work_dir)]


def find_run(reference: str, work_dir: Path) -> Path:
    """The folder that `reference` means: a folder, a run id, or `latest`."""
    named = Path(reference).expanduser()
    for folder in (named, work_dir / named, *([named.parent] if named.name == DATABASE else [])):
        if (folder / DATABASE).is_file():
            return folder
    runs = _labelled_runs(work_dir)
    matching = [folder for label, folder in runs if reference in ("latest", label.run_id)]
    if matching:
        return matching[-1]
    if named.is_dir():
        raise InputError(f"{named} is not a run folder: it has no {DATABASE}. See `bench runs`.")
    raise InputError(
        f"There is no run {reference!r} in {work_dir}. "
        "Give its folder or its --work-dir; `bench runs` lists the runs."
    )


class RunLock:
    """Held by the one process that writes a run.

    It is SQLite's own lock on an empty file, which is portable and ends with its process.
    """

    def __init__(self, folder: Path) -> None:
        try:
            self._connection = sqlite3.connect(folder / _LOCK, 0.5, check_same_thread=False)
            self._connection.execute("PRAGMA journal_mode = OFF")
            self._connection.execute("BEGIN EXCLUSIVE")
        except sqlite3.Error as error:
            if hasattr(self, "_connection"):
                self._connection.close()
            if locks.are_missing(folder, "lockf"):  # SQLite may report that as a lock that is held.
                cause = locks.explain(folder, "--work-dir")
                raise BenchError(f"{cause} To resume a run, copy it there.") from None
            if error.sqlite_errorname == "SQLITE_BUSY":
                raise BenchError(
                    f"Another process is already working on {folder}. Wait for it, or stop it."
                ) from None
            raise BenchError(
                f"{folder} cannot be written to ({error}). "
                "Copy the run to a folder that you can write to, on a disk with space."
            ) from None

    def release(self) -> None:
        self._connection.close()


def is_being_written(folder: Path) -> bool:
    try:
        with closing(_look_at(folder / _LOCK, wait_seconds=0)) as connection:
            connection.execute("PRAGMA user_version")
    except sqlite3.Error as error:
        return error.sqlite_errorname == "SQLITE_BUSY" and not locks.are_missing(folder, "lockf")
    return False
