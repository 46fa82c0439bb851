"""In a candidate: runs the tests with pytest, as a plugin of which it reports their results."""

from __future__ import annotations

import functools
import inspect
import os
import sys
from typing import Any, Generator, Optional, Tuple, Union

import pytest

from . import pytest_plugins
from .session import PROGRAM, TESTS, Session
from .under_unittest import finish_call
from .watch import MAX_OUTPUT_BYTES

# The tests come already rewritten, and their failures are described without pytest's help.
_OPTIONS = ("-qq", "--assert=plain", "--tb=no", "--no-header", "--no-summary")
_REHEARSED = """\
import pytest, unittest
@pytest.mark.parametrize("n", [0, 1])
def test_one(n, tmp_path, capsys, monkeypatch):
    assert n == pytest.approx(1)
class Case(unittest.TestCase):
    def test_two(self): pass
"""

_Result = Optional[Tuple[str, Union[BaseException, str]]]
"""A status and its cause. A set-up or a teardown that went well has none."""


def run(session: Session) -> None:
    plugin = _Plugin(session)
    nowhere = os.open(os.devnull, os.O_WRONLY)
    for stream in (1, 2):  # What the tests print is taken from their reports.
        os.dup2(nowhere, stream)
    os.close(nowhere)
    unused = pytest_plugins.options_without_unused(session.job)
    code = pytest.main([*_OPTIONS, *unused, f"--ignore={PROGRAM}"], plugins=[plugin])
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


def _name(node_id: str) -> str:
    file, _, test = node_id.partition("::")
    return test if test and file.rpartition("/")[2] == TESTS else node_id


def _is_the_programs(item: Any) -> bool:
    """Importing from the program can bring its own tests along."""
    if owner := getattr(item, "cls", None):
        return bool(owner.__module__ == "solution")
    program, name = sys.modules.get("solution"), getattr(item, "originalname", "")
    return bool(program and name) and vars(program).get(name) is item.function


class _Plugin:
    def __init__(self, session: Session) -> None:
        self._session = session
        self._printed = 0
        self._unlogged: dict[tuple[str, str], _Result] = {}

    @pytest.hookimpl(hookwrapper=True)
    def pytest_cmdline_main(self, config: Any) -> Generator[None, Any, None]:
        config.option.numprocesses = 0  # The workers of xdist would not find the tests.
        yield

    def pytest_plugin_registered(self) -> None:
        guard, frame = self._session.guard, inspect.currentframe()
        while frame := frame and frame.f_back:
            if guard.is_programs(frame):
                guard.cheat = guard.cheat or "the program added a plugin to pytest"

    def pytest_configure(self, config: Any) -> None:
        """The settings say where the other tests are, and cannot leave out the problem's own."""
        config.addinivalue_line("python_files", TESTS)
        own = self._session.path(TESTS)
        if {own, self._session.folder}.isdisjoint(map(os.path.abspath, config.args)):
            config.args.insert(0, own)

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

    @pytest.hookimpl(tryfirst=True)
    def pytest_collection_finish(self, session: Any) -> None:
        job = self._session.job
        files = {self._session.path(name) for name in (TESTS, *job["files"])}
        items = [
            item
            for item in session.items
            if self._session.path(item.nodeid.partition("::")[0]) in files
            and not _is_the_programs(item)
        ]
        self._session.send("plan", [_name(item.nodeid) for item in items])
        session.items[:] = [item for item in items if _name(item.nodeid) not in job["avoided"]]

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
        error = call.excinfo and call.excinfo.value
        if report.failed and isinstance(error, pytest.FixtureLookupError):
            self._session.send("doubt", f"there is no fixture {error.argname!r}")
        self._unlogged[report.nodeid, report.when] = _result(report, error)

    def pytest_runtest_logreport(self, report: Any) -> None:
        """Only now is it known whether a plugin gives the test another try."""
        result = self._unlogged.pop((report.nodeid, report.when), None)
        if result and report.outcome != "rerun":
            self._session.report(_name(report.nodeid), *result)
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


def _result(report: Any, error: BaseException | None) -> _Result:
    is_expected = hasattr(report, "wasxfail")
    if report.failed:
        cause = AssertionError(str(report.longrepr)) if error is None else error
        return "failed" if report.when == "call" else "error", cause
    if report.skipped:
        return ("xfailed", report.wasxfail) if is_expected else ("skipped", _reason(report))
    return ("xpassed" if is_expected else "passed", "") if report.when == "call" else None


def _reason(report: Any) -> str:
    reason = report.longrepr[2] if isinstance(report.longrepr, tuple) else report.longrepr
    return str(reason).replace("Skipped: ", "", 1)
