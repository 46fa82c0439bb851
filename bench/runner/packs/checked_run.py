"""Opens a pack's run.db. It may be a stranger's, so nothing in it is run or taken on trust."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Any, get_args

from pydantic import TypeAdapter, ValidationError
from sqlalchemy import Boolean, Column, Float, Integer, LargeBinary, select

from bench.core.errors import InputError
from bench.core.records import ChatMessage, Json, Outcome
from bench.core.requirements import names_files
from bench.core.results import Report, Status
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
_MISREADINGS = (
    *(sqlite3.Error, LookupError, TypeError, ValueError),
    *(AttributeError, ArithmeticError, RecursionError),
)
_WORDS = {"outcome": tuple(map(str, Outcome)), "status": get_args(Status)}
_COUNTS = ("repeat", "repeats", "try_number")
_MOST_REPEATS = 1_000_000
_SHAPES: list[tuple[Column[Any], Any]] = [
    (tables.run.c.notes, list[str]),
    (tables.run.c.tags, dict[str, str] | None),
    (tables.benchmark.c.notes, list[str]),
    (tables.benchmark.c.report, Report | None),
    (tables.problem.c.tools, list[Json] | None),
    (tables.review.c.scores, dict[str, float | None]),
    (tables.review.c.tests, list[Json] | None),
]


def copy_checked(theirs: Path, folder: Path) -> None:
    """With only the current reviews. Raises InputError, whose text says what is wrong."""
    try:
        _refuse_code(theirs / DATABASE)
        with StoredRun(theirs) as run:
            copy_run(run, folder, RunWriter.drop_other_gradings)
        _refuse_odd_values(folder / DATABASE)
        with StoredRun(folder) as run:
            _refuse_odd_shapes(run)
            _read_all(run)
    except _MISREADINGS as error:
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
    """SQLite lets any column hold any value."""
    with closing(sqlite3.connect(database)) as raw:
        for table in tables.metadata.sorted_tables:
            for column in table.c:
                condition = " OR ".join(_signs_of_forgery(column))
                if raw.execute(f'SELECT 1 FROM "{table.name}" WHERE {condition}').fetchone():
                    raise _odd(column)
        if raw.execute("SELECT 1 FROM reply WHERE finished AND text IS NULL").fetchone():
            raise InputError("a row of reply is finished, and has no text")


def _signs_of_forgery(column: Column[Any]) -> Iterator[str]:
    """Conditions in SQL."""
    name = f'"{column.name}"'
    if column.name in _COUNTS:
        yield f"typeof({name}) != 'integer' OR {name} NOT BETWEEN 0 AND {_MOST_REPEATS}"
    elif isinstance(column.type, Integer | Float | Boolean):
        yield f"typeof({name}) IN ('text', 'blob') OR {name} NOT BETWEEN -1e19 AND 1e19"
    elif isinstance(column.type, LargeBinary):
        yield f"typeof({name}) != 'blob'"
    elif isinstance(column.type, tables.AnyText):
        yield f"typeof({name}) IN ('integer', 'real')"
    else:
        yield f"typeof({name}) NOT IN ('null', 'text')"
    if column.name in _OBJECTS.get(column.table, ()):
        yield f"substr({name}, 1, 1) != '{{'"
    if words := _WORDS.get(column.name):
        yield f"{name} NOT IN {words}"


def _refuse_odd_shapes(run: StoredRun) -> None:
    for column, shape in _SHAPES:
        adapter: TypeAdapter[Any] = TypeAdapter(shape)
        for row in run.query(select(column).distinct()):
            try:
                adapter.validate_python(row[column.name])
            except ValidationError:
                raise _odd(column) from None


def _read_all(run: StoredRun) -> None:
    result = run.result()
    metrics = [metric for row in result.results for metric in row.metrics.values()]
    if not all(isinstance(metric.value, int | float) for metric in metrics):
        raise _odd(tables.benchmark.c.report)
    for name in result.reports:
        if not (problems := run.problems(name)):
            raise InputError(f"{name!r:.60} has no problems")
        for problem in problems:
            _refuse_odd_messages(problem.sample.input)
            if names_files(problem.sample.metadata.get("packages") or []):
                raise InputError(f"the packages of problem {problem.sample.id} name a file")
        for attempt in run.attempts(name):
            if attempt.state:
                _refuse_odd_messages([*attempt.state.messages, attempt.state.output.message])


def _refuse_odd_messages(messages: list[ChatMessage]) -> None:
    for message in messages:
        if not (isinstance(message.content, str | list) and isinstance(message.text, str)):
            raise InputError("a message's content is neither text nor a list of parts")


def _odd(column: Column[Any]) -> InputError:
    return InputError(f"`{column.name}` in a row of {column.table.name} is not as bench writes it")
