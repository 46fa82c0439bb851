"""A run's attempts in the formats that other programs read."""

import csv
import io
import re
import tempfile
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from html import escape
from itertools import chain, groupby

from bench.core.records import Json, Outcome, StoredAttempt, Usage
from bench.report.attempts import TESTS_OUTPUT, attempt_view
from bench.report.chat_rows import chat_rows
from bench.report.kept_files import as_tar
from bench.report.predictions import predictions
from bench.report.samples import samples
from bench.report.text import inert
from bench.report.totals import need_attempts, totals_rows
from bench.report.trajectories import trajectory
from bench.store.export import attempt_row, json_line
from bench.store.selection import Selection
from bench.store.tables import to_json_text

_FORMULA = re.compile(r"\s*[=+\-@＝＋－＠]|\t")
_NUMBER = re.compile(r"[+-]?\d+(\.\d+)?")


def _finished(selection: Selection) -> Iterator[StoredAttempt]:
    """Those with an outcome, or with a whole reply that awaits one."""
    return (item for item in selection if item.score or (item.state and item.state.completed))


def _rows(selection: Selection) -> Iterator[Json]:
    return chain(map(attempt_row, _finished(selection)), totals_rows(selection))


def _jsonl(selection: Selection) -> Iterator[str]:
    return (json_line(row).decode() for row in _rows(selection))


def _answered(selection: Selection, layout: str) -> Iterator[StoredAttempt]:
    need_attempts(selection, layout)
    return (attempt for attempt in selection if attempt.state and attempt.state.completed)


def _atif(selection: Selection) -> Iterator[str]:
    run = dict(selection.run.info())
    return (json_line(trajectory(one, run)).decode() for one in _answered(selection, "atif"))


def _messages(selection: Selection) -> Iterator[str]:
    rows = chain.from_iterable(map(chat_rows, _answered(selection, "messages")))
    return (json_line(row).decode() for row in rows)


def _csv(selection: Selection) -> Iterator[str]:
    scores = (selection.run.scores(name, whole=False) for name in selection.benchmarks)
    names = dict.fromkeys(name for _, item in chain(*scores) for name in item.score.value)
    names.update(dict.fromkeys(name for row in totals_rows(selection) for name in row["scores"]))
    leading = ("benchmark", "subset", "problem_id", "repeat", "outcome")
    trailing = ("extracted", "target", "explanation", "stop_reason", "reply")
    yield _csv_line([*leading, *(f"scores.{name}" for name in names), *trailing, *vars(Usage())])
    for row in _rows(selection):
        yield _csv_line(
            [
                *(row[column] for column in leading),
                *(row["scores"].get(name) for name in names),
                *(row.get(column) for column in trailing),
                *((row.get("usage") or {}).get(column) for column in vars(Usage())),
            ]
        )


def _csv_line(values: Iterable[object]) -> str:
    line = io.StringIO()
    csv.writer(line, quoting=csv.QUOTE_NONNUMERIC).writerow(map(_cell, values))
    return line.getvalue()


def _cell(value: object) -> object:
    """An apostrophe keeps a spreadsheet from reading text as a formula."""
    if value is None or isinstance(value, int | float):
        return value
    text = inert(value if isinstance(value, str) else to_json_text(value))
    return f"'{text}" if _FORMULA.match(text) and not _NUMBER.fullmatch(text) else text


def _junit(selection: Selection) -> Iterator[str]:
    need_attempts(selection, "junit")
    yield '<?xml version="1.0" encoding="UTF-8"?>\n'
    yield f'<testsuites name="{_attribute(selection.run.info()["model"])}">\n'
    for name, attempts in groupby(_finished(selection), lambda attempt: attempt.key.benchmark):
        # A suite's counts come before its cases, which may not fit in memory.
        with tempfile.TemporaryFile("w+", encoding="utf-8", newline="") as cases:
            kinds = Counter[str | None]()
            for attempt in attempts:
                kinds[_junit_kind(attempt)] += 1
                cases.write(_test_case(attempt))
            yield (
                f'<testsuite name="{_attribute(name)}" tests="{kinds.total()}" '
                f'failures="{kinds["failure"]}" errors="{kinds["error"]}" '
                f'skipped="{kinds["skipped"]}">\n'
            )
            cases.seek(0)
            yield from cases
        yield "</testsuite>\n"
    yield "</testsuites>\n"


def _junit_kind(attempt: StoredAttempt) -> str | None:
    kinds = {None: "skipped", Outcome.CORRECT: None, Outcome.ERROR: "error"}
    return kinds.get(attempt.score.outcome if attempt.score else None, "failure")


def _test_case(attempt: StoredAttempt) -> str:
    key, output = attempt.key, attempt.state and attempt.state.output
    opening = (
        f'<testcase classname="{_attribute(f"{key.benchmark}.{key.subset}")}" '
        f'name="{_attribute(key.attempt_id)}" time="{output.seconds if output else 0:.3f}"'
    )
    kind = _junit_kind(attempt)
    if kind is None:
        return f"{opening}/>\n"
    if kind == "skipped":
        why = _attribute(attempt.left_out or "not graded yet")
        return f'{opening}><skipped message="{why}"/></testcase>\n'
    view = attempt_view(attempt, is_code=False, most_tests=0)
    fields = (section.body for section in view["sections"] if section.kind == "fields")
    printed = [("output", s.body) for s in view["sections"] if s.title == TESTS_OUTPUT]
    details = "\n".join(f"{name}: {value}" for name, value in chain(*fields, printed))
    message = _attribute(view["explanation"] or view["outcome"])
    return (
        f'{opening}><{kind} type="{view["outcome"]}" message="{message}">{_xml(details)}</{kind}>'
        f"<system-out>{_xml(output.completion if output else '')}</system-out></testcase>\n"
    )


def _xml(text: str) -> str:
    return escape(inert(text)).replace("\ufffe", r"\ufffe").replace("\uffff", r"\uffff")


def _attribute(text: str) -> str:
    return _xml(text).replace("\n", "&#10;")


FORMATS: dict[str, Callable[[Selection], Iterator[str] | Iterator[bytes]]] = {
    "jsonl": _jsonl,
    "csv": _csv,
    "samples": samples,
    "junit": _junit,
    "atif": _atif,
    "messages": _messages,
    "files": as_tar,
    "predictions": predictions,
}
