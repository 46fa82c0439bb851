"""Opens a pack's run.db. It may be a stranger's, so nothing in it is run or taken on trust."""

import sqlite3
from contextlib import closing
from pathlib import Path

from bench.core.errors import InputError
from bench.core.requirements import names_files
from bench.store import tables
from bench.store.copying import copy_run
from bench.store.folders import DATABASE
from bench.store.reader import StoredRun
from bench.store.writer import RunWriter

_OBJECTS = {
    tables.run: ("config", "model_identity", "versions", "tags", "selection", "derived_from"),
    tables.benchmark: ("dataset_hashes", "report"),
    tables.problem: ("details", "artifacts"),
    tables.reply: ("details", "provider_fields", "artifacts"),
    tables.grading: ("settings", "sandbox"),
    tables.review: ("scores", "details", "artifacts"),
}


def copy_checked(theirs: Path, folder: Path) -> None:
    """With only the current reviews. Raises InputError, whose text says what is wrong."""
    try:
        _refuse_code(theirs / DATABASE)
        with StoredRun(theirs) as run:
            copy_run(run, folder, RunWriter.drop_other_gradings)
        _refuse_odd_values(folder / DATABASE)
        with StoredRun(folder) as run:
            _read_all(run)
    except (sqlite3.Error, LookupError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"{type(error).__name__}: {error}") from None


def _refuse_code(database: Path) -> None:
    """A view, a trigger or a computed column could forge reviews, or never end."""
    with closing(sqlite3.connect(f"{database.as_uri()}?mode=ro", uri=True)) as raw:
        for kind, name, first_page in raw.execute("SELECT type, name, rootpage FROM sqlite_master"):
            if (kind, name) == ("view", "attempt"):  # It is never read.
                continue
            computed = "SELECT 1 FROM pragma_table_xinfo(?) WHERE hidden"
            if not first_page or raw.execute(computed, [name]).fetchone():
                raise InputError(f"{name!r:.60} is no plain table")


def _refuse_odd_values(database: Path) -> None:
    odd = {"reply": "finished AND text IS NULL"}
    for table, columns in _OBJECTS.items():
        tests = [f"substr({column}, 1, 1) != '{{'" for column in columns]
        odd[table.name] = " OR ".join(filter(None, [odd.get(table.name), *tests]))
    with closing(sqlite3.connect(database)) as raw:
        for name, condition in odd.items():
            if raw.execute(f"SELECT 1 FROM {name} WHERE {condition}").fetchone():
                raise InputError(f"a row of {name} is not as bench writes it")


def _read_all(run: StoredRun) -> None:
    for name in run.result().reports:
        for problem in run.problems(name):
            if names_files(problem.sample.metadata.get("packages") or []):
                raise InputError(f"the packages of problem {problem.sample.id} name a file")
        for _ in run.attempts(name):
            pass
