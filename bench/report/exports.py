"""A run's attempts in the formats that other programs read."""

import tempfile
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from html import escape
from itertools import chain, groupby

from bench.core.errors import InputError
from bench.core.records import Outcome, StoredAttempt
from bench.report.attempt_rows import about_run, as_csv, as_parquet, finished, nested_rows
from bench.report.attempts import TESTS_OUTPUT, attempt_view
from bench.report.chat_rows import chat_rows
from bench.report.kept_files import as_tar
from bench.report.predictions import predictions
from bench.report.samples import samples
from bench.report.text import inert
from bench.report.totals import need_attempts
from bench.report.trajectories import trajectory
from bench.store.export import json_line
from bench.store.selection import Selection

_Parts = Iterator[str] | Iterator[bytes]


def export(layout: str, selections: Sequence[Selection]) -> _Parts:
    if layout in _OF_SEVERAL_RUNS:
        return _OF_SEVERAL_RUNS[layout](selections)
    if len(selections) > 1:
        raise InputError(
            f"A file of {layout} holds one run, and {len(selections)} are named. "
            f"Export each alone, or use one of: {', '.join(_OF_SEVERAL_RUNS)}."
        )
    return _OF_ONE_RUN[layout](selections[0])


def _jsonl(selections: Sequence[Selection]) -> Iterator[bytes]:
    return map(json_line, nested_rows(selections))


def _answered(selection: Selection, layout: str) -> Iterator[StoredAttempt]:
    need_attempts(selection, layout)
    return (attempt for attempt in selection if attempt.state and attempt.state.completed)


def _atif(selections: Sequence[Selection]) -> Iterator[bytes]:
    for selection in selections:
        run = dict(selection.run.info())
        yield from (json_line(trajectory(one, run)) for one in _answered(selection, "atif"))


def _messages(selections: Sequence[Selection]) -> Iterator[bytes]:
    for selection in selections:
        about = about_run(selection.run)
        for row in chain.from_iterable(map(chat_rows, _answered(selection, "messages"))):
            yield json_line({**row, **about})


def _junit(selection: Selection) -> Iterator[str]:
    need_attempts(selection, "junit")
    yield '<?xml version="1.0" encoding="UTF-8"?>\n'
    yield f'<testsuites name="{_attribute(selection.run.info()["model"])}">\n'
    for name, attempts in groupby(finished(selection), lambda attempt: attempt.key.benchmark):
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


_OF_SEVERAL_RUNS: dict[str, Callable[[Sequence[Selection]], _Parts]] = {
    "jsonl": _jsonl,
    "csv": as_csv,
    "parquet": as_parquet,
    "atif": _atif,
    "messages": _messages,
}
_OF_ONE_RUN: dict[str, Callable[[Selection], _Parts]] = {
    "samples": samples,
    "junit": _junit,
    "files": as_tar,
    "predictions": predictions,
}
