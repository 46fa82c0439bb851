"""What to show of a review's own list of tests."""

from collections import Counter

from bench.core.records import Json

_FAILURES = ("failed", "error", "timeout")
_WORDS = {
    "error": "ended in an error",
    "timeout": "timed out",
    "xfailed": "failed as expected",
    "xpassed": "passed unexpectedly",
    "not_run": "not run",
}
_WAYS = {
    "split": "the tests ran apart from the program",
    "one_process": "the tests ran in the program's process",
    "agents_container": "the tests ran in the agent's container",
    "copy": "the tests ran in a copy, away from the agent's processes",
}


def way_of_running(details: Json) -> str | None:
    return _WAYS.get(str(details.get("tests_ran")))


def tests_view(tests: list[Json], most: int | None) -> Json:
    """Failures come first and passes last, so that a list which is cut keeps what matters."""
    counts = Counter(test["status"] for test in tests)
    ordered = sorted(tests, key=lambda test: _rank(test["status"]))
    statuses = sorted(counts, key=_rank)
    return {
        "summary": ", ".join(f"{counts[one]:,} {_WORDS.get(one, one)}" for one in statuses),
        "rows": [(one["status"], one["name"], one.get("message", "")) for one in ordered[:most]],
        "total": len(tests),
    }


def _rank(status: str) -> int:
    return 0 if status in _FAILURES else 2 if status == "passed" else 1
