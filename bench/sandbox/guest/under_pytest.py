"""In a candidate: runs the tests with pytest, as a plugin of which it reports their results."""

from __future__ import annotations

import fnmatch
import functools
import inspect
import os
import sys
from typing import Any, Generator

import pytest

from . import pytest_plugins
from .session import TESTS, Session
from .under_unittest import finish_call
from .watch import MAX_OUTPUT_BYTES

# The tests come already rewritten, and their failures are described without pytest's help.
_OPTIONS = ("-qq", "--assert=plain", "--tb=no", "--no-header", "--no-summary")
_TEST_FILES = ("test_*.py", "*_test.py")
_REHEARSED = """\
import pytest, unittest
@pytest.mark.parametrize("n", [0, 1])
def test_one(n, tmp_path, capsys, monkeypatch):
    assert n == pytest.approx(1)
class Case(unittest.TestCase):
    def test_two(self): pass
"""


def run(session: Session) -> None:
    files = [name for name in session.job["files"] if _is_test_file(name)]
    plugin = _Plugin(session)
    nowhere = os.open(os.devnull, os.O_WRONLY)
    for stream in (1, 2):  # What the tests print is taken from their reports.
        os.dup2(nowhere, stream)
    os.close(nowhere)
    paths = [session.path(name) for name in (TESTS, *files)]
    options = [*_OPTIONS, *pytest_plugins.options_without_unused(session.job)]
    code = pytest.main([*options, *paths], plugins=[plugin])
    session.send("exit", int(code))


def rehearse() -> None:
    """In a fork server: a first run imports pytest's plugins, and fills many a cache."""
    name = "test_rehearsal"
    with open(f"{name}.py", "w") as file:
        file.write(_REHEARSED)
    path = list(sys.path)
    pytest_plugins.has_others()
    pytest.main([*_OPTIONS, f"{name}.py"])
    sys.path[:] = path
    sys.modules.pop(name, None)
    for left in ("last_exc", "last_type", "last_value", "last_traceback"):
        vars(sys).pop(left, None)


def _is_test_file(name: str) -> bool:
    return any(fnmatch.fnmatch(os.path.basename(name), pattern) for pattern in _TEST_FILES)


def _name(node_id: str) -> str:
    file, _, test = node_id.partition("::")
    return test if test and file.rpartition("/")[2] == TESTS else node_id


class _Plugin:
    def __init__(self, session: Session) -> None:
        self._session = session
        self._printed = 0

    def pytest_plugin_registered(self) -> None:
        guard, frame = self._session.guard, inspect.currentframe()
        while frame := frame and frame.f_back:
            if guard.is_programs(frame):
                guard.cheat = guard.cheat or "the program added a plugin to pytest"

    def pytest_collectreport(self, report: Any) -> None:
        self._print(report)
        if report.skipped:
            self._session.report(_name(report.nodeid), "skipped", _reason(report))

    def pytest_exception_interact(self, node: Any, call: Any, report: Any) -> None:
        if report.when == "collect":
            error = call.excinfo.value
            is_wrapped = isinstance(error, pytest.Collector.CollectError) and error.__cause__
            self._session.report(None, "error", is_wrapped or error)

    def pytest_internalerror(self, excinfo: Any) -> None:
        self._session.report(None, "error", excinfo.value)

    @pytest.hookimpl(trylast=True)
    def pytest_collection_modifyitems(self, items: list[Any]) -> None:
        """`from solution import *` brings the program's own tests along."""
        items[:] = [
            item
            for item in items
            if getattr(getattr(item, "function", None), "__module__", "") != "solution"
            or item.module.__name__ in (getattr(item.cls, "__module__", ""), "solution")
            or hasattr(item.function, "__wrapped__")
        ]
        self._session.send("plan", [_name(item.nodeid) for item in items])
        items[:] = [
            item for item in items if _name(item.nodeid) not in self._session.job["avoided"]
        ]

    def pytest_runtest_logstart(self, nodeid: str) -> None:
        self._session.start(_name(nodeid))

    @pytest.hookimpl(hookwrapper=True, trylast=True)
    def pytest_pyfunc_call(self, pyfuncitem: Any) -> Generator[None, Any, None]:
        test = pyfuncitem.obj
        has_a_loop = "anyio_backend" in pyfuncitem.funcargs or pyfuncitem.get_closest_marker("trio")
        if not (has_a_loop or inspect.isasyncgenfunction(test)):
            pyfuncitem.obj = functools.wraps(test)(lambda **given: finish_call(test(**given)))
        yield
        pyfuncitem.obj = test

    @pytest.hookimpl(hookwrapper=True, tryfirst=True)
    def pytest_runtest_makereport(self, item: Any, call: Any) -> Generator[None, Any, None]:
        report = (yield).get_result()
        name, error = _name(item.nodeid), call.excinfo and call.excinfo.value
        is_expected = hasattr(report, "wasxfail")
        if report.failed:
            if isinstance(error, pytest.FixtureLookupError):
                self._session.send("doubt", f"there is no fixture {error.argname!r}")
            status = "failed" if report.when == "call" else "error"
            cause = AssertionError(str(report.longrepr)) if error is None else error
            self._session.report(name, status, cause)
        elif report.skipped:
            reason = report.wasxfail if is_expected else _reason(report)
            self._session.report(name, "xfailed" if is_expected else "skipped", reason)
        elif report.when == "call":
            self._session.report(name, "xpassed" if is_expected else "passed")
        if report.when == "teardown":
            self._print(report)

    @pytest.hookimpl(hookwrapper=True)
    def pytest_report_teststatus(self) -> Generator[None, Any, None]:
        """A subtest's mark of progress would be captured as if the program had printed it."""
        outcome = yield
        if status := outcome.get_result():
            outcome.force_result((status[0], "", ""))

    @pytest.hookimpl(tryfirst=True)
    def pytest_sessionfinish(self) -> None:
        self._session.guard.check_for_tampering()  # Later, pytest undoes patches of its own.

    def _print(self, report: Any) -> None:
        text = (report.capstdout + report.capstderr)[: MAX_OUTPUT_BYTES - self._printed]
        if text:
            self._printed += len(text)
            self._session.send("printed", text)


def _reason(report: Any) -> str:
    reason = report.longrepr[2] if isinstance(report.longrepr, tuple) else report.longrepr
    return str(reason).replace("Skipped: ", "", 1)
