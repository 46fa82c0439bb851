"""The job that runs Python tests against a program, apart from it or in its process."""

from __future__ import annotations

from typing import Any, Callable

from . import import_scan, verdicts
from .remote import NeedsOneProcess, compile_source
from .sheet import Key, Sheet
from .split_tests import run_apart
from .watch import Ended, Spawn

_MOST_RESTARTS = 7
_CANNOT_BE_SPLIT = (
    "the tests pass the program what cannot be copied, so they cannot be split from it"
)

_Run = Callable[["dict[str, Any]", Spawn, "dict[Key, Ended]"], "tuple[dict[str, Any], Sheet]"]


def run(job: dict[str, Any], spawn: Spawn) -> dict[str, Any]:
    try:
        compile_source(job["tests"], import_scan.TESTS_FILE)
        for source in (job["setup"], job["tests"], job["files"].get("conftest.py", "")):
            import_scan.require_imports(source, tuple(job["files"]))
    except Exception as error:
        return verdicts.broken(error)
    if not job["one_process"]:
        try:
            return _run_all(job, spawn, run_apart, "split")
        except NeedsOneProcess:
            if not job["may_share"]:
                return {"status": "broken", "explanation": _CANNOT_BE_SPLIT}
            spawn = _afresh(spawn)
    from .shared_tests import run_in_one_process

    return _run_all(job, spawn, run_in_one_process, "one_process")


def _afresh(spawn: Spawn) -> Spawn:
    return lambda afresh=True: spawn(afresh=True)


def _run_all(job: dict[str, Any], spawn: Spawn, run_once: _Run, name: str) -> dict[str, Any]:
    """Under `partial`, a test that ends the candidate fails, and the others start again."""
    avoided: dict[Key, Ended] = {}
    verdict, sheet = run_once(job, spawn, avoided)
    while job["partial"] and sheet.ended and len(avoided) < _MOST_RESTARTS:
        if sheet.current is None or sheet.current in avoided:
            break
        avoided[sheet.current] = sheet.ended
        _, sheet = run_once(job, _afresh(spawn), avoided)
        verdict = {**verdict, "behaviour": None}
    if verdict["status"] in ("broken", "missing"):
        return verdict
    verdict["details"] = {**verdict.get("details", {}), "tests_ran": name}
    if job["lists_tests"]:
        verdict["tests"] = sheet.tests()
    if job["partial"]:
        verdict["score"] = sheet.score()
    if job["may_share"] and verdict["status"] == "passed":
        verdict["behaviour"] = "passes"  # Right programs vote together, whichever way they took.
    return verdict
