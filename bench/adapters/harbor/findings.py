"""Finds each test's result in what a task's tests have left: a CTRF report, or their output."""

import json
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress

from bench.core.records import Json
from bench.report.text import without_colours

_MOST_TESTS = 1000
_LONGEST_TEXT = 300
_PYTEST = re.compile(r"(PASSED|FAILED|ERROR) (\S+\.py\b.*)")
_UNITTEST = re.compile(r"(FAIL|ERROR): (\w+) \(")
_STATUSES = {"FAIL": "failed", "pending": "not_run", "other": "error"}


def tests_in(output: str, logs: Mapping[str, bytes]) -> list[Json]:
    """Failures come first."""
    printed = list(_printed(without_colours(output)))
    reported = [test for name in logs if name.endswith(".json") for test in _ctrf(logs[name])]
    # pytest's own summary says why a test failed, and its CTRF report only that it did.
    tests = printed if len(printed) >= len(reported) else _with_messages(reported, printed)
    return sorted(tests, key=lambda test: not has_failed(test))[:_MOST_TESTS]


def has_failed(test: Json) -> bool:
    return test["status"] in ("failed", "error")


def cause(tests: list[Json], output: str) -> str:
    """One sentence, or none."""
    if failed := list(filter(has_failed, tests)):
        name, message = failed[0]["name"].rpartition("::")[2], failed[0].get("message")
        others = f" and {len(failed) - 1} more" if len(failed) > 1 else ""
        return f"{name}{others} failed" + (f": {message}" if message else ".")
    last_line = without_colours(output).strip().rpartition("\n")[2].strip()
    return f"Their output ends: {last_line[-_LONGEST_TEXT:]}" if last_line else ""


def _test(name: object, status: str, message: object = "") -> Json:
    said = without_colours(str(message or "")).strip().partition("\n")[0][:_LONGEST_TEXT]
    test = {"name": str(name)[:_LONGEST_TEXT], "status": _STATUSES.get(status, status.lower())}
    return {**test, "message": said} if said else test


def _printed(output: str) -> Iterator[Json]:
    for line in output.split("\n"):
        if found := _PYTEST.match(line):
            name, _, message = found[2].partition(" - ")
            yield _test(name, found[1], message)
        elif found := _UNITTEST.match(line):
            yield _test(found[2], found[1])


def _ctrf(content: bytes) -> list[Json]:
    with suppress(ValueError, TypeError, LookupError, AttributeError, RecursionError):
        tests = json.loads(content)["results"]["tests"]
        return [_test(one["name"], one["status"], one.get("message")) for one in tests]
    return []


def _with_messages(reported: list[Json], printed: list[Json]) -> list[Json]:
    by_name = {test["name"].rpartition("::")[2]: test for test in printed if "message" in test}
    return [by_name.get(test["name"].rpartition("::")[2], test) for test in reported]
